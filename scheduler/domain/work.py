"""What a job does when it runs, other than a command or a callable."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, slots=True)
class Transfer:
    """One file, from a path under the root of processor `a` to a path under the root of `b`."""

    source: str
    destination: str
    size: int
    folder_modes: str = ""  # For the last folders of the destination, should they have to be made: "755/700".
    folder: bool = False  # An empty folder, not a file.
    unlisted: str | None = None  # Why this folder could not be listed. Its job fails, so that the gap is seen.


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

    def __post_init__(self) -> None:
        for name in ("include", "exclude"):  # One pattern may stand alone.
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str) else tuple(given))
