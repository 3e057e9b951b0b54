"""rsync's command line."""

import re
import shlex
from collections import defaultdict
from collections.abc import Mapping, Sequence

from scheduler.domain.errors import InputError
from scheduler.domain.tools.tool import UNANSWERED, End, Tool, line_with, names_a_stream

_TAKE_A_VALUE = """
    address backup-dir block-size bwlimit cc checksum-choice checksum-seed chmod chown compare-dest compress-choice
    compress-level compress-threads config confine-root contimeout copy-as copy-dest debug dparam early-input exclude
    exclude-from files-from filter groupmap iconv include include-from info link-dest log-file log-file-format
    log-format max-alloc max-delete max-size min-size modify-window only-write-batch out-format outbuf partial-dir
    password-file port protocol read-batch remote-option rsh rsync-path skip-compress sockopts stderr stop-after
    stop-at suffix temp-dir time-limit timeout usermap write-batch zc zl zt
""".split()  # noqa: SIM905
_SHORT = {"e": "rsh", "B": "block-size", "f": "filter", "T": "temp-dir", "M": "remote-option", "@": "modify-window"}
_SHORT |= {"b": "backup", "u": "update", "P": "partial", "R": "relative", "q": "quiet", "c": "checksum"}
_SHORT |= {"h": "human-readable"}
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
_UNDONE_IN_A_DRY_RUN = {
    "checksum": "--no-checksum",
    "human-readable": "--no-human-readable",
    "log-file": "--log-file=/dev/null",
}
_NOWHERE = "/.bisched-nowhere/"
_QUIET = re.compile(r"\A--quiet\Z|\A(-[^-eBfTM@]*)q")


class Rsync(Tool):
    """A line of rsync 3.1 or later."""

    broken_statuses = (10, 12, 30, 35, 255)

    def __init__(self, words: Sequence[str], environment: Mapping[str, str]) -> None:
        self._words = list(words)
        self._places, self._values, self._ends = _split(words)
        given = self._values.keys()
        if len(self._places) < 2 or given & {"daemon", "server", "read-batch", "list-only"}:
            raise InputError("this rsync line does not copy from a source to a destination")
        self.remote_shell = self._last("rsh") or environment.get("RSYNC_RSH")
        self.source, self.destination = self._end(words[self._places[0]]), self._end(words[self._places[-1]])
        self._schemes = {self.source.scheme, self.destination.scheme}
        self.local_sources = [words[place] for place in self._places[:-1] if self.source.scheme == "file"]
        lists = [value for name in (*_READ_FILES, "filter") for value in self._values.get(name, ())]
        self.reads_a_stream = names_a_stream(lists)
        self._runs_more = bool(re.search(r"[;&|`\n]|\$\(", self._last("rsync-path")))
        skips_halves = given & _KEEP_HALVES and given & _SKIP_HALVES
        self.repeatable = not (given & _ONLY_ONCE or skips_halves or self.reads_a_stream or self._runs_more)
        self.has_timeout = bool(self._last("timeout").strip("0") or given & {"stop-after", "time-limit"})
        # The far end may have a timeout of its own. After one, only a line that is repeatable can be started again.
        self.has_timeout |= not self.repeatable and ("rsync" in self._schemes or "remote-option" in given)
        if "file" not in self._schemes:
            self._move_to_an_end()

    def words(self, max_rate: float | None = None) -> list[str]:
        if max_rate is None or max_rate >= _bytes_a_second(self._last("bwlimit")):
            return self._words
        return self._with(self._words, {"bwlimit": f"--bwlimit={max(int(max_rate / 1024), 1)}"})

    def dry_run(self) -> list[str] | None:
        return self._as_dry_run(self._words)

    def source_listing(self) -> list[str] | None:
        """On the source host it spares a login to the other."""
        words = self._words.copy()
        words[self._places[-1]] = _NOWHERE
        return self._as_dry_run(words) if self.runs_on is self.source else None

    def size_in(self, output: str) -> int | None:
        found = _SIZE.search(output)
        return int(re.sub("[,.]", "", found[1])) if found else None

    def why_cut_off(self, status: int, errors: str) -> str | None:
        if self._schemes == {"file"} or status not in (5, *self.broken_statuses) or _OWN_FAULT.search(errors):
            return None
        return line_with(UNANSWERED, errors) or line_with(_BROKEN, errors)

    def use_remote_shell(self, words: Sequence[str]) -> None:
        """For a line that names none."""
        self._words.insert(1, f"--rsh={shlex.join(words)}")
        self._places, self._values, self._ends = _split(self._words)

    def _as_dry_run(self, words: Sequence[str]) -> list[str] | None:
        # A daemon runs its scripts around a dry run too.
        risky = self._values.keys() & {"write-batch", "only-write-batch", "remote-option"} or "rsync" in self._schemes
        if risky or self.reads_a_stream or self._runs_more:
            return None
        loud = list(words)
        if end := self._ends.get("quiet"):  # Nothing undoes it, and it would hide the size.
            loud[end - 1] = _QUIET.sub(lambda found: f"{found[1] or '-'}n", loud[end - 1])
        undoing = {name: word for name, word in _UNDONE_IN_A_DRY_RUN.items() if name in self._values}
        return self._with(loud, {"": "--dry-run", "stats": "--stats", **undoing})

    def _with(self, words: Sequence[str], added: Mapping[str, str]) -> list[str]:
        """Each goes first, or after the option of that name. So none can be taken for another option's value."""
        result = list(words)
        for place, word in sorted(((self._ends.get(name, 1), word) for name, word in added.items()), reverse=True):
            result.insert(place, word)
        return result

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
            if self.reads_a_stream or any(not path.startswith(("/", ":")) for path in self._values.get(name, ())):
                raise InputError(f"a line with two remote ends reads its lists on {self.runs_on.host}, by full paths")
        for place in self._places[:-1] if sends else self._places[-1:]:
            remote = _REMOTE.fullmatch(self._words[place])
            if not remote or remote[2].strip("[]") not in ("", self.runs_on.host) or re.search(r"[*?\[]", remote[4]):
                raise InputError("a line with two remote ends takes its sources from one host, with no wildcard")
            # It starts in the home folder. But without a slash, or with -R, the name of that folder matters too.
            path = remote[4] if "relative" in self._values else re.sub(r"\A~/+", "", remote[4])
            if path.startswith("~"):
                raise InputError(f"a line with two remote ends cannot use {path!r}; write the full path")
            self._words[place] = f"./{path}" if re.match("-|[^/]*:", path) else path or "."


def _split(words: Sequence[str]) -> tuple[list[int], dict[str, list[str]], dict[str, int]]:
    """The places of the operands; and by its long name, the values of each option and the place after its last."""
    places, values, ends = list[int](), defaultdict[str, list[str]](list), dict[str, int]()
    rest = iter(range(1, len(words)))
    for place in rest:
        if (word := words[place]) == "--":
            places += rest
        elif word == "-" or not word.startswith("-"):
            places.append(place)
        else:
            options = [_long(word)] if word.startswith("--") else _short(word)
            if (last := place if options[-1][1] is not None else next(rest, None)) is None:
                raise InputError(f"the option {word} of this rsync line has no value")
            for name, value in options:
                values[name].append(words[last] if value is None else value)
                ends[name] = place + 1 if name == "quiet" else last + 1
    return places, dict(values), ends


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
