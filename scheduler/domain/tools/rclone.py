"""rclone's command line."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise

from scheduler.domain.errors import InputError
from scheduler.domain.tools.tool import UNANSWERED, End, Tool, line_with, names_a_stream

_COMMANDS = ("copy", "copyto", "sync", "move", "moveto")
# The usual ones of the hundreds of flags that take no value.
_SWITCH = re.compile(
    r"-[cniIMPquvLlx]+|--(?:checksum|dry-run|progress|quiet|update|verbose|(?:copy-|skip-)?links|metadata|fast-list"
    r"|immutable|inplace|size-only|check-first|one-file-system|track-renames|stats-one-line|(?:\w+-)?no-[\w-]+"
    r"|delete-[\w-]+|ignore-[\w-]+|use-[\w-]+|create-empty-src-dirs|server-side-across-configs|s3-env-auth)"
)
_AMOUNT = re.compile(r"[0-9.]+[A-Za-z]{0,3}")  # After an unknown flag, that is its value sooner than a path.
_ONLY_ONCE = {"--backup-dir", "--suffix", "--max-delete", "--max-transfer", "--max-duration", "--error-on-no-transfer"}
_ONLY_ONCE |= {"--ignore-existing", "--update", "-u", "--immutable"}  # Before 1.63, half a file has the final name.
_REMOTE = re.compile(r"(:?)([\w.+@][\w.+@ -]*)((?:,(?:'[^']*'|\"[^\"]*\"|[^:'\"])*)?):")
_RATE = re.compile(r"([0-9]*\.?[0-9]+)([bkmgt]?)(?:i|ib)?", re.IGNORECASE)
_SIZE = re.compile(r'"totalBytes": ?([0-9]+)')
_LOST = re.compile(r"i/o timeout|connection (?:reset|lost)|network is unreachable|no route to host")


class Rclone(Tool):
    """A line of rclone that copies, syncs or moves."""

    def __init__(self, words: Sequence[str], environment: Mapping[str, str]) -> None:
        self._given, self._end = list(words), words.index("--") if "--" in words else len(words)
        flagged = [(word, before) for before, word in pairwise(words[: self._end]) if not word.startswith("-")]
        sure = [word for word, before in flagged if before[:1] != "-" or "=" in before or _SWITCH.fullmatch(before)]
        likely = [word for word, _ in flagged if word in sure or not _AMOUNT.fullmatch(word)]
        guesses = [found + self._given[self._end + 1 :] for found in (sure, likely, [word for word, _ in flagged])]
        operands = next((guess for guess in guesses if len(guess) == 3), guesses[-1])
        if not set(_COMMANDS).intersection(operands[:1] if len(operands) == 3 else operands):
            raise InputError(f"this rclone line is none of {', '.join(_COMMANDS)}")
        if len(operands) != 3:
            raise InputError("the two ends of this rclone line are unclear; write each flag's value as --flag=value")
        self.source, self.destination = map(_end, operands[1:])
        self._flags = {word.partition("=")[0] for word in words if word.startswith("--")}
        self._flags |= {f"-{letter}" for word in words if re.match(r"-\w", word) for letter in word.partition("=")[0]}
        self._flags |= {f"-{name[6:].lower().replace('_', '-')}" for name in environment if name.startswith("RCLONE_")}
        last = words[self._end - 1]
        self._may_lack_a_value = last.startswith("-") and "=" not in last and not _SWITCH.fullmatch(last)
        values = [word.partition("=")[2] if word.startswith("--") else word for word in words[1:]]
        self.reads_a_stream = names_a_stream(set(values) - set(operands))
        self.repeatable = not (operands[0].startswith("move") or self._flags & _ONLY_ONCE or self.reads_a_stream)
        self.has_timeout = bool(self._flags & {"--timeout", "--max-duration"})
        limits = re.findall(r"\0--bwlimit[=\0]([^\0]*)", "\0".join(words))
        self._limit = limits[-1] if limits else environment.get("RCLONE_BWLIMIT", "")

    def words(self, max_rate: float | None = None) -> list[str]:
        if max_rate is None or max_rate >= _bytes_a_second(self._limit):
            return self._given
        return self._with(f"--bwlimit={max(int(max_rate), 1)}B")

    def dry_run(self) -> list[str] | None:
        if self.reads_a_stream or self._flags & {"--rc", "--syslog", "--interactive", "-i", "--dry-run"}:
            return None
        statistics = "--use-json-log", "--stats=1h", "--stats-log-level=ERROR"
        program, *rest = self._with("--progress=false", "--log-file=", "--retries=1", *statistics)
        return [program, "--dry-run", *rest]

    def size_in(self, output: str) -> int | None:
        return next(map(int, reversed(_SIZE.findall(output))), None)

    def why_cut_off(self, status: int, errors: str) -> str | None:
        last = "\n".join(errors.splitlines()[-3:])  # It may have got over earlier trouble.
        return line_with(UNANSWERED, last) or line_with(_LOST, last)

    def _with(self, *more: str) -> list[str]:
        """The later of two flags counts. But a flag at the end might take ours for its value."""
        place = 1 if self._may_lack_a_value else self._end
        return [*self._given[:place], *more, *self._given[place:]]


def _end(operand: str) -> End:
    """A remote that the line itself defines is named by its host or its type. Its other settings may be secret."""
    if not (remote := _REMOTE.match(operand)) or remote[1] + remote[2] == ":local":
        return End("file")
    settings = dict(re.findall(r",(host|port)=['\"]?([\w.-]+)", remote[3]))
    if remote[1] and remote[2] == "sftp" and "host" in settings:
        return End("ssh", settings["host"], int(port) if (port := settings.get("port", "")).isdecimal() else None)
    return End("rclone", remote[2])


def _bytes_a_second(limit: str) -> float:
    """What --bwlimit allows. A timetable counts as the lowest, so that it is left alone."""
    if not (found := _RATE.fullmatch("0" if limit in ("", "off") else limit)):
        return 0
    return float(found[1]) * 1024 ** "bkmgt".index(found[2].lower() or "k") or float("inf")
