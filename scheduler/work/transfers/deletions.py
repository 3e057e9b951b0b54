"""What a mirror removes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from scheduler.work.transfers.paths import STAGING, join
from scheduler.work.transfers.patterns import Patterns
from scheduler.work.transfers.survey import Inventory
from scheduler.work.transfers.volume import Entry


class Deletion(NamedTuple):
    path: str
    folder: bool
    inside: list[str]  # From that folder, deepest first. A folder's name ends in a slash.


class Extras:
    """What the destination has and the source lacks. What is not selected, listed or `kept` stays, with its folders."""

    def __init__(self, target: Inventory, selection: Patterns, kept: Callable[[str], bool]) -> None:
        self._target, self._selection, self._kept = target, selection, kept
        self._holding = {path.rpartition("/")[0] for path in target.misnamed}

    def at(self, path: str, entry: Entry) -> Iterator[Deletion]:
        """The fewest deletions that remove all that may go of it."""
        if entry.kind != "folder":
            if self._may_go(path):
                yield Deletion(path, False, [])
        elif (inside := self._inside(path)) is not None:
            names = (name[len(path) + 1 :] for name in inside)
            yield Deletion(path, True, sorted(names, key=lambda name: (-name.rstrip("/").count("/"), name)))
        elif not self._kept(path):
            for name, below in sorted(self._target.folders.get(path, {}).items()):
                if name != STAGING:
                    yield from self.at(join(path, name), below)

    def _may_go(self, path: str) -> bool:
        return self._selection.takes(path) and not self._kept(path.rstrip("/"))

    def _inside(self, top: str) -> list[str] | None:
        """All beneath a folder, unless any of it must stay."""
        inside, folders = list[str](), [top]
        while folders:
            folder = folders.pop()
            if folder not in self._target.folders or folder in self._holding or not self._may_go(f"{folder}/"):
                return None
            for name, entry in self._target.folders[folder].items():
                path = join(folder, name)
                if entry.kind == "folder":
                    folders.append(path)
                elif not self._may_go(path):
                    return None
                inside.append(f"{path}/" if entry.kind == "folder" else path)
        return inside
