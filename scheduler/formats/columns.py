"""Which column of a header is which, however it is spelled."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from scheduler.domain.errors import InputError
from scheduler.domain.units import BYTES_IN, SECONDS_IN

_MACHINES = ("processor", "proc", "host", "node", "machine", "server", "endpoint", "end")
_ORIGINS, _TARGETS = ("from", "source", "src"), ("to", "destination", "dest", "dst", "target")

# Names that always mean processors, and names that may mean either processors or the paths of a copy.
_ENDS = [
    ("a", "b"),
    *((f"{machine}{one}", f"{machine}{two}") for machine in _MACHINES for one, two in ("ab", "12")),
    *((f"{one}{noun}", f"{two}{noun}") for noun in (*_MACHINES, "ip") for one in _ORIGINS for two in _TARGETS),
    *(("u", "v"), ("p1", "p2"), ("sender", "receiver"), ("client", "server"), ("origin", "destination")),
]
_ENDS_OR_PATHS = [("from", "to"), ("source", "destination"), ("src", "dst"), *product(_ORIGINS, _TARGETS)]
_PATHS = [(f"{one}{noun}", f"{two}{noun}") for noun in ("path", "file") for one, two in _ENDS_OR_PATHS]

# In each list, a name earlier than a "|" wins over one after it; two names of one rank are ambiguous.
NAMES = {
    "id": "id | jobid taskid identifier | job task | name jobname taskname",
    "duration": "duration | dur runtime processingtime transfertime demand"
    " estimatedduration estduration expectedduration estimatedtime | time length",
    "weight": "weight | weights weighting wt",
    "release": "release | releasetime releasedate releaseat notbefore earlieststart | arrival arrivaltime readytime",
    "deadline": "deadline | deadlinetime deadlinedate finishby doneby",
    "job_group": "jobgroup | coflow coflowid",
    "preemptible": "preemptible | preemptable preemptive preempt splittable interruptible",
    "timeout": "timeout | timelimit",
    "command": "command | cmd commandline | commanda",
    "include": "include",
    "exclude": "exclude",
    "exclude_from": "excludefrom",
    "max_delete": "maxdelete",
    "after": "after | dependson",
    "size": "size | bytes filesize datasize transfersize",
    "unit": "unit | units | durationunit durationunits timeunit",
    "enabled": "enabled | disabled",
    "shell": "shell",
    "command_b": "commandb",
    "ready": "ready",
    "cwd": "cwd | workdir workingdirectory",
    "env": "env",
    "pipe": "pipe",
    "retries": "retries | maxretries",
    "archive": "archive",
    "checksum": "checksum",
    "delete": "delete",
    "allow_empty": "allowempty",
    "route": "route",
    "each_file": "eachfile",
}
TIMES = ("duration", "release", "deadline", "timeout")
COPY_FLAGS = ("archive", "checksum", "delete", "allow_empty", "each_file")
COPY_OPTIONS = ("include", "exclude", "exclude_from", "max_delete", "route", *COPY_FLAGS)

# Words that show a header by themselves. The rest could as well be names of processors, such as archive.
TELLING = ("id", *TIMES, "weight", "preemptible", "command", "include", "exclude")

_ROLES = {
    name: (role, rank)
    for role, names in NAMES.items()
    for rank, group in enumerate(names.split("|"))
    for name in group.split()
}
_END_NAMES = {name for pair in (*_ENDS, *_ENDS_OR_PATHS, *_PATHS) for name in pair}
_SIZED = re.compile(rf"(?:file|data|transfer)?size(?:in)?({'|'.join(BYTES_IN)})")
_REMARK = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


class Column(NamedTuple):
    """A column of a header, with its title taken apart."""

    position: int
    title: str  # As typed.
    name: str  # In lower case, without spaces, punctuation or remark.
    remark: str  # What the title adds, such as the unit in "Duration (min)" or "duration_min".

    @property
    def rank(self) -> int:
        """Of two columns for one role, the lower wins."""
        return _ROLES.get(self.name, ("", 0))[1]

    @property
    def is_vague(self) -> bool:
        return self.name in ("name", "time", "length") and not self.remark


class Layout(NamedTuple):
    """The role of each column of a header."""

    columns: dict[str, Column]  # By role: "a", "b", "source", "destination", or a key of NAMES.
    ends_may_be_paths: bool
    ignored: list[Column]
    spares: list[tuple[str, Column]]  # Other titles for a role, where each row has its own titles.


def column(position: int, title: str) -> Column:
    title = " ".join(title.split())
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title[:200])).lower()
    remark = " ".join(_REMARK.findall(text)).strip()
    words = re.findall(r"[^\W_]+", _REMARK.sub(" ", text))
    if words and words[-1] in SECONDS_IN.keys() | {"utc"}:
        stem = "".join(words[:-2] if words[-2:-1] == ["in"] else words[:-1])
        if _ROLES.get(stem, ("",))[0] in TIMES:
            return Column(position, title, stem, words[-1])
        if not stem and words[-1] in ("seconds", "secs", "minutes", "mins", "hours"):
            return Column(position, title, "time", words[-1])
    if sized := _SIZED.fullmatch("".join(words)):
        return Column(position, title, "size", sized[1])
    if (words, remark) == (["command"], "b"):
        return Column(position, title, "commandb", "")
    return Column(position, title, "".join(words), remark)


@lru_cache(maxsize=256)
def is_end(title: str) -> bool:
    return column(0, title).name in _END_NAMES


def is_command(title: str) -> bool:
    return _ROLES.get(column(0, title).name, ("",))[0] == "command"


def header_score(titles: Iterable[object]) -> tuple[bool, int, int]:
    """How much a row looks like a header.

    It gives whether the row names both ends; 2 if it names a duration, or 1 for a size; and how many columns in all.
    """
    names = {column(0, title).name for title in {each for each in titles if isinstance(each, str)}}
    has_ends = any(names.issuperset(pair) for pair in (*_ENDS, *_ENDS_OR_PATHS, *_PATHS))
    is_sure = has_ends or "command" in names  # A command may tell its own ends.
    roles = [_ROLES[name][0] for name in names if name in _ROLES and (is_sure or _ROLES[name][0] in TELLING)]
    return has_ends, 2 if "duration" in roles else int("size" in roles), len(names & _END_NAMES) + len(roles)


def layout(header: Sequence[str], own_titles: bool = False, *, needs_ends: bool = False) -> Layout:
    """The role of each column. `a` and `b` are found, unless the commands may tell the ends themselves."""
    every = [column(position, title) for position, title in enumerate(header)]
    free = list(every)

    def take(pairs: list[tuple[str, str]]) -> tuple[Column, Column] | None:
        names = {each.name for each in free}
        for pair in pairs:
            if names.issuperset(pair):
                one, two = (_only([each for each in free if each.name == name]) for name in pair)
                free.remove(one)
                free.remove(two)
                return one, two
        return None

    certain = take(_ENDS)
    if not (ends := certain or take(_ENDS_OR_PATHS) or take(_PATHS)):
        names = {each.name for each in every}
        half = next((pair for pair in (*_ENDS, *_ENDS_OR_PATHS) if names.intersection(pair)), ("a", "b"))
        if needs_ends or names.intersection(half) or not any(map(is_command, header)):
            raise missing([name for name in half if name not in names], header)
    columns = dict(zip("ab", ends or (), strict=False))
    # Beside a and b, From and To could as well be times, so they are not taken for paths.
    if paths := take(_PATHS) or take([pair for pair in _ENDS_OR_PATHS if pair[0] != "from"]):
        columns["source"], columns["destination"] = paths
    spares: list[tuple[str, Column]] = []
    while own_titles and (others := take([*_ENDS, ("from", "to")])):
        spares += zip("ab", others, strict=True)
    for role in NAMES:
        found = sorted((each for each in free if _role(each, columns) == role), key=lambda each: each.rank)
        if found:
            # A size may well be given twice, in two units.
            rivals = found[:1] if own_titles or role == "size" else found
            columns[role] = _only([each for each in rivals if each.rank == found[0].rank])
            spares += [(role, each) for each in found[1:] if own_titles and not each.is_vague]
    taken = {*columns.values(), *(each for _, each in spares)}
    return Layout(
        columns, bool(ends) and not certain and not paths, [each for each in free if each not in taken], spares
    )


def _role(column: Column, found: dict[str, Column]) -> str | None:
    role = _ROLES.get(column.name, (None,))[0]
    # "Delete (source)" asks for something else, and a file with no command_b is ready in another sense.
    if (role == "delete" and column.remark) or (role in ("ready", "pipe") and "command_b" not in found):
        return None
    return None if role in ("cwd", "env") and "command" not in found else role


def missing(roles: Sequence[str], header: Sequence[str]) -> InputError:
    found = ", ".join(repr(title.strip()[:40]) for title in header[:12] if title.strip())
    return InputError(
        f"there is no column {' or '.join(map(repr, roles))} among {found}; "
        "add or rename one, so that the header has a, b and duration"
    )


def _only(rivals: list[Column]) -> Column:
    if len(rivals) > 1:
        first, second = rivals[:2]
        raise InputError(
            f"columns {first.position + 1} ({first.title!r}) and {second.position + 1} ({second.title!r}) "
            "mean the same; rename or remove one"
        )
    return rivals[0]
