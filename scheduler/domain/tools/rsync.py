"""rsync's command line."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence

from scheduler.domain.errors import InputError
from scheduler.domain.tools.tool import UNANSWERED, End, Tool, line_with, reads_a_stream

_TAKE_A_VALUE = """
    address backup-dir block-size bwlimit cc checksum-choice checksum-seed chmod chown compare-dest compress-choice
    compress-level compress-threads config confine-root contimeout copy-as copy-dest debug dparam early-input exclude
    exclude-from files-from filter groupmap iconv include include-from info link-dest log-file log-file-format
    log-format max-alloc max-delete max-size min-size modify-window only-write-batch out-format outbuf partial-dir
    password-file port protocol read-batch remote-option rsh rsync-path skip-compress sockopts stderr stop-after
    stop-at suffix temp-dir time-limit timeout usermap write-batch zc zl zt
""".split()  # noqa: SIM905
_SHORT = {"e": "rsh", "B": "block-size", "f": "filter", "T": "temp-dir", "M": "remote-option", "@": "modify-window"}
_SHORT |= {"b": "backup", "u": "update", "P": "partial", "n": "dry-run"}
_READ_FILES = ("exclude-from", "include-from", "files-from", "password-file", "early-input")
# A second run would back up its own partial files, delete what the first had moved, or count a limit afresh.
_ONLY_ONCE = {"backup", "backup-dir", "remove-source-files", "remove-sent-files", "max-delete", "stop-after"}
_ONLY_ONCE |= {"time-limit", "write-batch", "only-write-batch", "remote-option"}
# With one of each, a second run would take half a file for a whole one.
_KEEP_HALVES = {"partial", "inplace", "append", "append-verify", "write-devices"}
_SKIP_HALVES = {"update", "ignore-existing", "size-only"}
_URL = re.compile(r"rsync://(?:([^/]*)@)?(\[[^\]/]+\]|[^:/]+)(?::([0-9]+))?(?:/.*)?", re.IGNORECASE | re.DOTALL)
_REMOTE = re.compile(r"(?:([^/:]*)@)?(\[[^\]/]+\]|[^:/]*)(::?)(.*)", re.DOTALL)
_SSH_PORT = re.compile(r"(?:^| )(?:-[46AaCfgKkMNnqTtvXxYy]*p ?|-o ?['\"]?(?i:port)[= ]+)([0-9]+)")
_RATE = re.compile(r"([0-9]*\.?[0-9]+)([bkmgt]?)(i?b)?", re.IGNORECASE)
_SIZE = re.compile(r"^Total transferred file size: ([0-9,.]+) bytes", re.MULTILINE)
# ssh may end in silence when its connection does. A refusal, or a missing rsync, comes before the first byte.
_BROKEN = re.compile(
    r"Connection (?:reset|timed out)|closed by remote host|Timeout, server|send disconnect|io timeout|timeout waiting"
    r"|unexpectedly closed \([1-9]|write error: Broken pipe"
)
_OWN_FAULT = re.compile(
    r"^rsync: .*(?:No space left|quota exceeded|Permission denied|Read-only|too large)", re.MULTILINE
)
_NOWHERE = "/.bisched-nowhere/"
_QUIET = re.compile(r"\A--quiet\Z|\A(-[^-eBfTM@]*)q")


class Rsync(Tool):
    """A line of rsync 3.1 or later."""

    broken_statuses = (10, 12, 30, 35, 255)

    def __init__(self, words: Sequence[str], environment: Mapping[str, str]) -> None:
        self._given = list(words)
        self._options, self._operands, self._values = _split(words[1:])
        if len(self._operands) < 2 or self._values.keys() & {"daemon", "server", "read-batch", "list-only"}:
            raise InputError("this rsync line does not copy from a source to a destination")
        self.remote_shell = self._last("rsh") or environment.get("RSYNC_RSH")
        self.source, self.destination = self._end(self._operands[0]), self._end(self._operands[-1])
        given = self._values.keys()
        self._reads_a_stream = reads_a_stream(
            v for name in (*_READ_FILES, "filter") for v in self._values.get(name, ())
        )
        self._runs_more = bool(re.search(r"[;&|`\n]|\$\(", self._last("rsync-path")))
        skips_halves = given & _KEEP_HALVES and given & _SKIP_HALVES
        self.repeatable = not (given & _ONLY_ONCE or skips_halves or self._reads_a_stream or self._runs_more)
        self.has_timeout = bool(self._last("timeout").strip("0")) or "--timeout" in str(
            self._values.get("remote-option")
        )
        # A daemon may have a timeout of its own. After one, only a line that is repeatable can be started again.
        self.has_timeout |= not self.repeatable and "rsync" in (self.source.scheme, self.destination.scheme)
        if "file" not in (self.source.scheme, self.destination.scheme):
            self._move_to_an_end()

    def words(self, max_rate: float | None = None) -> list[str]:
        if max_rate is None or max_rate >= _bytes_a_second(self._last("bwlimit")):
            return self._with() if self.runs_on else self._given
        return self._with(f"--bwlimit={max(int(max_rate / 1024), 1)}")

    def dry_run(self) -> list[str] | None:
        # A daemon runs its scripts around a dry run too.
        risky = self._values.keys() & {"write-batch", "only-write-batch", "remote-option"}
        if risky or self._reads_a_stream or self._runs_more or "rsync" in (self.source.scheme, self.destination.scheme):
            return None
        unlogged = ["--log-file=/dev/null"] * ("log-file" in self._values)
        words = self._with("--dry-run", "--stats", "--no-human-readable", "--no-checksum", *unlogged)
        end = len(words) - len(self._operands)
        # Nothing undoes -q, which would hide the size.
        return [*(_QUIET.sub(lambda found: f"{found[1] or '-'}n", word) for word in words[:end]), *words[end:]]

    def source_listing(self) -> list[str] | None:
        """On the source host it spares a login to the other."""
        words = self.dry_run() if self.runs_on is self.source else None
        return words and [*words[:-1], _NOWHERE]

    def size_in(self, output: str) -> int | None:
        found = _SIZE.search(output)
        return int(re.sub("[,.]", "", found[1])) if found else None

    def why_cut_off(self, status: int, errors: str) -> str | None:
        is_local = self.source.scheme == self.destination.scheme == "file"
        if is_local or status not in (5, *self.broken_statuses) or _OWN_FAULT.search(errors):
            return None
        return line_with(UNANSWERED, errors) or line_with(_BROKEN, errors)

    def use_remote_shell(self, words: Sequence[str]) -> None:
        self._options += ["-e", shlex.join(words)]

    def _with(self, *more: str) -> list[str]:
        """Of two options that clash, the later counts."""
        return [self._given[0], *self._options, *more, "--", *self._operands]

    def _last(self, option: str) -> str:
        return self._values.get(option, [""])[-1]

    def _end(self, operand: str) -> End:
        if url := _URL.fullmatch(operand):
            return End("rsync", url[2].strip("[]"), self._daemon_port(url[3]), url[1])
        if not (remote := _REMOTE.fullmatch(operand)):
            return End("file")
        if not remote[2]:
            raise InputError(f"{operand!r} names no host")
        if remote[3] == "::":
            return End("rsync", remote[2].strip("[]"), self._daemon_port(None), remote[1])
        port = _SSH_PORT.search(self.remote_shell or "")
        return End("ssh", remote[2].strip("[]"), int(port[1]) if port else None, remote[1])

    def _daemon_port(self, in_url: str | None) -> int | None:
        port = in_url or self._last("port")
        return int(port) if port.isdecimal() else None

    def _move_to_an_end(self) -> None:
        """The source sends, unless it is a daemon. That end's operands lose their host."""
        sends = self.source.scheme == "ssh"
        self.runs_on = self.source if sends else self.destination
        if self.runs_on.scheme != "ssh":
            raise InputError("rsync cannot copy from one daemon to another, and neither end is an SSH host")
        for name in _READ_FILES:
            if self._reads_a_stream or any(not path.startswith(("/", ":")) for path in self._values.get(name, ())):
                raise InputError(f"a line with two remote ends reads its lists on {self.runs_on.host}, by full paths")
        for place in range(len(self._operands) - 1) if sends else [-1]:
            remote = _REMOTE.fullmatch(self._operands[place])
            if not remote or remote[2].strip("[]") not in ("", self.runs_on.host) or re.search(r"[*?\[]", remote[4]):
                raise InputError("a line with two remote ends takes its sources from one host, with no wildcard")
            path = re.sub(r"\A~(?:/+|\Z)", "", remote[4])  # It starts in the home folder.
            self._operands[place] = path if path.startswith("/") else f"./{path}" if ":" in path else path or "."


def _split(words: Sequence[str]) -> tuple[list[str], list[str], dict[str, list[str]]]:
    """The words that are options, the operands, and the values of each option by its long name."""
    options, operands, values = list[str](), list[str](), defaultdict[str, list[str]](list)
    rest = iter(words)
    for word in rest:
        if word == "--":
            operands += rest
        elif word == "-" or not word.startswith("-"):
            operands.append(word)
        else:
            options.append(word)
            for name, value in [_long(word)] if word.startswith("--") else _short(word):
                if value is None:
                    options.append(value := next(rest, ""))
                values[name].append(value)
    return options, operands, dict(values)


def _long(word: str) -> tuple[str, str | None]:
    """The value is None if it is the next word."""
    name, has_value, value = word[2:].partition("=")
    return name, value if has_value or name not in _TAKE_A_VALUE else None


def _short(word: str) -> list[tuple[str, str | None]]:
    found: list[tuple[str, str | None]] = []
    for place, letter in enumerate(word[1:], 2):
        if (name := _SHORT.get(letter, letter)) in _TAKE_A_VALUE:
            return [*found, (name, word[place:].removeprefix("=") or None)]
        found.append((name, ""))
    return found


def _bytes_a_second(limit: str) -> float:
    """What --bwlimit allows. One that cannot be read counts as the lowest, so that it is left alone.

    >>> _bytes_a_second("100"), _bytes_a_second("1.5mb"), _bytes_a_second("0")
    (102400.0, 1500000.0, inf)
    """
    if not (found := _RATE.fullmatch(limit or "0")):
        return 0
    base = 1000 if (found[3] or "").lower() == "b" else 1024
    return float(found[1]) * base ** "bkmgt".index(found[2].lower() or "k") or float("inf")
