"""What a copy has to do, name by name, and how far it has come.

The items are kept in compressed pages, in memory as in the database, and only one page is unpacked at a time. A stored
manifest is a record, and never an order: whoever takes the copy up lists it again.
"""

import json
import zlib
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, field
from enum import IntEnum
from typing import Any, Literal, Self

from scheduler.domain.ends import written
from scheduler.domain.specs import copy_from, copy_spec
from scheduler.domain.work import Copy, Transfer
from scheduler.work.transfers.paths import job_id, join

PAGE_ITEMS = 2500
_KEPT_OF_AN_ID = 500  # Characters. A longer or unprintable id ends in a tilde and a fingerprint.
_PAGE_BYTES = 256 << 20  # If the destination cannot resume a file, the copy makes way only between pages.


class Step(IntEnum):
    """The steps of a copy, in their order."""

    OBSTACLES = 0  # What stands where the source has another sort of thing.
    FILES = 1  # With links and empty folders.
    LEFTOVERS = 2  # The partial files of earlier attempts.
    DELETIONS = 3
    FOLDERS = 4  # Their modes, owners and times.


@dataclass(slots=True)
class Item:
    """One name, from the copy's top folders. It is `skipped` if it turned out to need nothing."""

    path: str
    size: int = 0
    options: dict[str, Any] = field(default_factory=dict)  # Further fields of its `Transfer`.
    state: Literal["pending", "done", "skipped", "failed", "cancelled"] = "pending"
    result: dict[str, Any] | None = None
    error: str | None = None
    finished_at: float | None = None

    @property
    def is_left(self) -> bool:
        return self.state not in ("done", "skipped")


@dataclass(slots=True)
class Page:
    """Some items of one step, packed, with their sums."""

    step: Step
    data: bytes
    sums: Counter[str]

    @classmethod
    def of(cls, step: Step, items: Sequence[Item]) -> Self:
        sums = Counter[str]()
        for item in items:
            sums["left"] += item.is_left
            sums["pending"] += item.state == "pending"
            if step != Step.FILES:
                sums["deleted"] += (item.result or {}).get("deleted", 0)
            elif item.state not in ("skipped", "cancelled"):
                sums["size"] += item.size
                sums["size_done"] += item.size * (item.state == "done")
                if "folder" not in item.options or item.state == "failed" or "unlisted" in item.options:
                    names = 1 + len(item.options.get("hard_links", ()))
                    sums["files"] += names
                    sums[f"files_{item.state}"] += names
        rows = [(i.path, i.size, i.options, i.state, i.result, i.error, i.finished_at) for i in items]
        return cls(step, json.dumps([step, sums]).encode() + b"\n" + zlib.compress(json.dumps(rows).encode(), 1), sums)

    @classmethod
    def load(cls, data: bytes) -> Self:
        step, sums = json.loads(data.partition(b"\n")[0])
        return cls(Step(step), data, Counter(sums))

    def items(self) -> list[Item]:
        return [Item(*row) for row in json.loads(zlib.decompress(self.data.partition(b"\n")[2]))]


@dataclass(slots=True)
class Header:
    """What a listing found of the copy as a whole. Its `copy` has the paths that links lead to."""

    copy: Copy
    folder: bool  # Else it is a single file, whose item has an empty path.
    resumable: bool  # Whether the destination can go on with a partial file.
    unchanged: int = 0
    found: int = 0  # The source's files, changed or not.

    @property
    def name(self) -> str:
        """The id that the copy has, unless another has that."""
        place = written(self.copy.b, self.copy.destination)
        return job_id(self.copy.id or (place.removesuffix("/") + "/" if self.folder else place))

    def may_name(self, name: str) -> bool:
        """Whether an item of the copy could have that id."""
        return name.removeprefix("delete ").startswith(self.name.removesuffix("/")[:_KEPT_OF_AN_ID].partition("~")[0])

    def id_of(self, step: Step, item: Item) -> str:
        """The id under which programs see the item."""
        copy, path = self.copy, item.path
        if not self.folder:
            return self.name
        name = join(copy.id, path) if copy.id else written(copy.b, join(copy.destination, path))
        if path.startswith("/") or path.endswith("/"):  # A key that no path can hold keeps its slashes.
            name = f"{self.name.removesuffix('/')}/{path}"
        if "folder" in item.options:
            name = name.removesuffix("/") + ("/." if step == Step.FOLDERS else "/")
        return job_id(f"delete {name}" if "delete" in item.options else name)

    def transfer_of(self, item: Item) -> Transfer:
        copy, path = self.copy, item.path
        source, destination, depth = join(copy.source, path), join(copy.destination, path), path.count("/") + bool(path)
        asked: dict[str, Any] = {"route": copy.route, "archive": copy.archive, "checksum": copy.checksum}
        return Transfer(source, destination, item.size, depth=depth, **asked, **item.options)

    def dump(self) -> str:
        return json.dumps(asdict(self) | {"copy": copy_spec(self.copy)})

    @classmethod
    def load(cls, text: str) -> Self:
        fields = json.loads(text)
        return cls(**fields | {"copy": copy_from(fields["copy"])})


@dataclass
class Manifest:
    """The items of one copy. Call `seal` after the last `add`."""

    header: Header
    pages: list[Page] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    vanished: int = 0  # Names that the source has lost since they were listed.
    unsaved: set[int] = field(default_factory=set)  # The numbers of the pages that the database lacks.
    _open: dict[Step, list[Item]] = field(default_factory=dict)
    _bytes: int = 0

    def add(self, step: Step, item: Item) -> None:
        items = self._open.setdefault(step, [])
        items.append(item)
        self._bytes += item.size
        if len(items) == PAGE_ITEMS or (self._bytes > _PAGE_BYTES and not self.header.resumable):
            self._close(step)

    def seal(self) -> None:
        for step in list(self._open):
            self._close(step)

    def put(self, number: int, items: Sequence[Item]) -> None:
        """Replaces a page, if its items have changed."""
        if (page := Page.of(self.pages[number].step, items)) != self.pages[number]:
            self.pages[number] = page
            self.unsaved.add(number)

    def sums(self, *steps: Step) -> Counter[str]:
        """Over some steps, or over all."""
        return sum((page.sums for page in self.pages if not steps or page.step in steps), Counter())

    def items(self, *, left: bool = False) -> Iterator[tuple[str, Step, Item]]:
        """Those that programs see, with their ids, step by step; or only those that are `left`."""
        for page in sorted(self.pages, key=lambda page: page.step):
            if page.step != Step.LEFTOVERS and (page.sums["left"] or not left):
                chosen = (item for item in page.items() if item.is_left or not left)
                yield from ((self.header.id_of(page.step, item), page.step, item) for item in chosen)

    def follow(self, earlier: "Manifest") -> None:
        """Keeps the record of the items that an earlier listing had, and this one lacks."""
        if not earlier.pages:
            return
        listed = {hash((page.step, item.path)) for page in self.pages for item in page.items()}
        for page in earlier.pages:
            for item in page.items() if page.step != Step.LEFTOVERS else ():
                if hash((page.step, item.path)) not in listed:
                    self.header.unchanged -= (
                        page.step == Step.FILES and item.state == "done" and bool(self.header.unchanged)
                    )
                    if item.is_left:
                        item.state, item.result, item.error = "skipped", {"unchanged": True}, None
                    self.add(page.step, item)
        self.seal()

    def _close(self, step: Step) -> None:
        self.unsaved.add(len(self.pages))
        self.pages.append(Page.of(step, self._open.pop(step)))
        self._bytes = 0
