"""Paths that cannot be copied, or that rsync would read in another way."""

from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.paths import printable
from scheduler.work.transfers.stores.volume import Entry

MOST_DEPTH = 800  # Folders within each other. The engines recurse once for each.
_NO_NAMES = ("", ".", "..")


def folder_name(source: str) -> str:
    """The name of the folder that rsync would make at the destination, unless it is told to copy the contents.

    >>> folder_name("/home/photos"), folder_name("/home/photos/"), folder_name("photos/.")
    ('photos', '', '')
    """
    name = source.rpartition("/")[2]
    return "" if name in _NO_NAMES else name


def too_deep(folder: str) -> TransferError | None:
    if folder.count("/") < MOST_DEPTH:
        return None
    cause = f"it lies more than {MOST_DEPTH} folders deep, which is the limit; exclude it, or copy it by itself"
    return TransferError(f"cannot list {printable(folder[:40])}…{printable(folder[-40:])}: {cause}")


def set_misnamed_aside(folder: str, entries: dict[str, Entry]) -> dict[str, str]:
    """Takes out the objects whose keys no path can hold, and returns their paths with the reason."""
    misnamed = {}
    for name in [name for name in entries if "/" in name or "\0" in name or name in _NO_NAMES]:
        del entries[name]
        path = f"{folder}/{name}" if folder else name or "/"
        cause = "a folder has the same name" if name.endswith("\0") else 'it has an empty name, "." or ".." in it'
        misnamed[path.removesuffix("\0")] = f"no path can hold this key, as {cause}"
    return misnamed
