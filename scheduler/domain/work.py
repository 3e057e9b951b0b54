"""What a job does when it runs, other than a command or a callable."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from scheduler.domain.deadlines import Deadline

Route = Literal["auto", "direct", "relay"]

# Kinds of `Work`: a command line that the dispatcher runs, and one that a waiting `exec` runs by itself.
LINE, ATTACHED = "line", "attached"


@dataclass(frozen=True, slots=True)
class Work:
    """What a job does, for a kind that has no field of its own in `Job`. Only that kind reads the JSON options."""

    kind: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Transfer:
    """One file, from a path under the root of processor `a` to a path under the root of `b`; or a folder, or a link."""

    source: str
    destination: str
    size: int
    folder_modes: str = ""  # For the last folders of the destination, should they have to be made: "755/700".
    folder: bool = False  # It makes a folder. With `archive`, it also sets the folder's mode, owner and time.
    unlisted: str | None = None  # Why this could not be listed. Its job fails, so that the gap is seen.
    copy: str | None = None  # The id of the copy that it is a part of.
    route: Route | None = None
    depth: int = 0  # So many last names of both paths lie within the copy's two top folders. 0 for a single file.
    archive: bool = False  # Keeps owners and holes too.
    checksum: bool = False  # Only its content can show that the file is there already.
    afresh: bool = False  # What is there is also another name's file, so it is replaced even if it is the same.
    lookalike: str = ""  # How its path differs from another that some disks take it for: in "case" or "accents".
    link: bool = False  # The source is a symbolic link, which is copied as one.
    hard_links: Sequence[str] = ()  # The file's other names, from the top folders.
    delete: bool = False  # It removes the destination, unless the source has that name by then.
    inside: Sequence[str] = ()  # What goes with a folder that is removed, from that folder, deepest first.
    no_op: bool = False  # It only removes the partial files of the file, or with `folder` of all in the folder.
    withheld: int = 0  # Permission bits that the copy does not get, since only an ACL made them safe.

    def __post_init__(self) -> None:
        if self.hard_links != () or self.inside != ():  # JSON gives lists.
            object.__setattr__(self, "hard_links", tuple(self.hard_links))
            object.__setattr__(self, "inside", tuple(self.inside))

    @property
    def is_file(self) -> bool:
        """Whether it copies a regular file."""
        return not (self.folder or self.link or self.delete or self.unlisted or self.no_op)

    @property
    def tops(self) -> tuple[str, str]:
        """The copy's two top folders, at the source and at the destination.

        >>> transfer = Transfer("logs/may/1.txt", "may/1.txt", 0, depth=2)
        >>> transfer.tops, transfer.within
        (('logs', ''), 'may/1.txt')
        """
        within = self.within
        return self.source.removesuffix(within).rstrip("/"), self.destination.removesuffix(within).rstrip("/")

    @property
    def within(self) -> str:
        """Its path from the top folders."""
        return "/".join(self.destination.split("/")[-self.depth :]) if self.depth else ""


@dataclass(frozen=True, slots=True)
class Probe:
    """One test of a diagnostic campaign. The options are JSON values, which only the diagnostics read."""

    campaign: str
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Copy:
    """A request to copy a file or a folder's contents. It is stored as one job, and listed when it starts."""

    a: str
    source: str
    b: str
    destination: str
    include: Sequence[str] = ()
    exclude: Sequence[str] = ()
    id: str = ""  # Names the job, and begins the ids of a folder's files.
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
    job_group: str | None = None
    deadline: Deadline | None = None
    exclude_from: Sequence[str] = ()  # Files of rsync's patterns on this machine, read each time that it is listed.
    max_delete: int | None = None  # If `delete` would remove more names, it removes none, and the copy fails.
    # Further destinations, each a processor and a path. Any such processor, and `b`, may be a host list.
    to: Sequence[tuple[str, str]] = ()

    def __post_init__(self) -> None:
        for name in ("include", "exclude", "exclude_from", "after"):  # One may stand alone.
            given = getattr(self, name)
            object.__setattr__(self, name, (given,) if isinstance(given, str | os.PathLike) else tuple(given))
        files = (os.path.abspath(os.path.expanduser(path)) for path in self.exclude_from)  # It may run elsewhere.
        object.__setattr__(self, "exclude_from", tuple(files))
        if self.deadline is not None:
            from scheduler.domain.jobs import checked_deadline  # That module imports this one.

            object.__setattr__(self, "deadline", checked_deadline(self.deadline))
        object.__setattr__(self, "to", tuple(map(tuple, self.to)))
