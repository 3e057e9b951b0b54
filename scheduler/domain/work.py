"""What a job does when it runs, other than a command or a callable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

Route = Literal["auto", "direct", "relay"]


@dataclass(frozen=True, slots=True)
class Work:
    """What a job of any kind does that has no field of its own in `Job`. Only that kind reads the options, in JSON."""

    kind: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Transfer:
    """One file, from a path under the root of processor `a` to a path under the root of `b`."""

    source: str
    destination: str
    size: int
    folder_modes: str = ""  # For the last folders of the destination, should they have to be made: "755/700".
    folder: bool = False  # An empty folder, not a file.
    unlisted: str | None = None  # Why this folder could not be listed. Its job fails, so that the gap is seen.
    copy: str | None = None  # Names the copy that it is planned with, as one job.
    route: Route | None = None


@dataclass(frozen=True, slots=True)
class Probe:
    """One test of a diagnostic campaign. The options are JSON values, which only the diagnostics read."""

    campaign: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Copy:
    """A request to copy a file or a folder's contents. It expands into one transfer job a file."""

    a: str
    source: str
    b: str
    destination: str
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id: str = ""  # Names the job of a single file, and prefixes those of a folder.
    weight: float = 1
    release: float | datetime = 0
    preemptible: bool = True
    retries: int | None = None
    after: Sequence[str] = ()
    archive: bool = False
    checksum: bool = False
    delete: bool = False
    allow_empty: bool = False  # Whether `delete` may act on a source that holds nothing.
    route: Route | None = None  # In place of the configuration's.
    each_file: bool = False  # Plan each file as a job of its own.

    def __post_init__(self) -> None:
        for name in ("include", "exclude", "after"):  # One may stand alone.
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
