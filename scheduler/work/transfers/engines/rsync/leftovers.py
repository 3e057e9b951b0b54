"""Removes what rsync has left of some files. It needs no shell, as the built-in engine may have taken over."""

from collections import defaultdict
from collections.abc import Container, Iterable
from contextlib import suppress

from scheduler.domain.work import Transfer
from scheduler.work.transfers.engines.rsync.files import split
from scheduler.work.transfers.paths import STAGING, clean, join, owner_tag
from scheduler.work.transfers.stores.root import Root
from scheduler.work.transfers.stores.volume import Volume


def stage_prefix(a: str, source_top: str) -> str:
    """Begins the names of a copy's stages. Another copy into the same folder leaves them alone."""
    return f"rsync.{owner_tag(a, source_top)}."


def sweep(volume: Volume, a: str, b: str, transfers: Iterable[Transfer], live: Container[str]) -> None:
    """A folder among the transfers stands for all that came from its source."""
    root, listed = Root(volume), list(transfers)
    files = defaultdict[tuple[str, str], set[str]](set)
    for each in (each for each in listed if not each.folder):
        for depth in range(1, max(each.depth, 1) + 1):  # Its stage may be in any folder from its own up to the top.
            top, name = split(clean(b, each.destination), depth)
            files[top, split(clean(a, each.source), depth)[0]].add(name)
    names: dict[tuple[str, str], set[str] | None] = {
        (top, stage_prefix(a, source)): found for (top, source), found in files.items()
    }
    names |= {(each.destination, stage_prefix(a, each.source)): None for each in listed if each.folder}

    def sweep_top(key: tuple[str, str]) -> None:
        top, prefix = key
        with suppress(FileNotFoundError, NotADirectoryError):
            staging = join(root.folder(top), STAGING)
            if not ((found := volume.stat(staging)) and found.kind == "folder"):
                return
            for stage, entry in volume.entries(staging).items():
                if stage.startswith(prefix) and stage not in live and entry.kind == "folder":
                    _prune(volume, join(staging, stage), "", names[key])
                    with suppress(OSError):
                        volume.remove_folder(staging)

    for fault in volume.each(sweep_top, list(names)):
        if fault:
            raise fault


def _prune(volume: Volume, stage: str, folder: str, names: Container[str] | None) -> None:
    for name, entry in volume.entries(join(stage, folder)).items():
        if entry.kind == "folder":
            _prune(volume, stage, join(folder, name), names)
        elif names is None or join(folder, name) in names:
            volume.remove(join(stage, join(folder, name)))
    with suppress(OSError):  # It still holds another transfer's partial file.
        volume.remove_folder(join(stage, folder))
