"""The transfers that move no bytes: folders, links and deletions."""

import errno
import posixpath
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.work.transfers.engines.builtin.context import TransferContext, arrived
from scheduler.work.transfers.engines.builtin.destination import Destination
from scheduler.work.transfers.engines.builtin.large_files import LargeFile
from scheduler.work.transfers.engines.builtin.source import read_one
from scheduler.work.transfers.engines.tasks import Task
from scheduler.work.transfers.errors import TransferError, explained, os_error
from scheduler.work.transfers.paths import STAGING, clean, join
from scheduler.work.transfers.stores.volume import Attributes, raise_first


def carry_out(transfer: Transfer, context: TransferContext) -> Outcome:
    if transfer.unlisted:
        return Outcome("failed", error=f"{transfer.unlisted}, then run the copy again", retry=False)
    if transfer.no_op:
        with context.writing(transfer):
            context.destination.discard(transfer)
        return arrived(0, {"unchanged": True})
    return (_delete if transfer.delete else _link if transfer.link else _folder)(transfer, context)


def if_confused(transfer: Transfer, context: TransferContext) -> Outcome | None:
    """How it ends if the destination cannot tell its name from another of the source's."""
    with context.writing(transfer):
        if not context.destination.confuses(transfer):
            return None
        if transfer.delete:  # The name is the source's after all.
            return arrived(0, {"unchanged": True})
        cause = f"another name differs from it only in {transfer.lookalike}, which that disk ignores"
        raise TransferError(f"{cause}; rename or exclude one of them", retry=False)


def other_names(transfer: Transfer) -> list[Transfer]:
    """A transfer for each hard link. A folder that one has to make is private until it is given its mode."""
    source, destination = transfer.tops
    return [
        replace(
            transfer,
            source=join(source, name),
            destination=join(destination, name),
            depth=name.count("/") + 1,
            folder_modes="/".join(["700"] * (name.count("/") + 1)),
            hard_links=(),
        )
        for name in transfer.hard_links
    ]


def add_names(transfer: Transfer, outcome: Outcome, context: TransferContext) -> Outcome:
    """Links a file that has arrived under its other names.

    One gets a copy instead if the store cannot link, or if it has become another file since the listing.
    """
    destination, result, others = context.destination, outcome.result or {}, other_names(transfer)
    own, *entries = (read_one(context.source, each.source).entry for each in (transfer, *others))
    for other, entry in zip(others, entries, strict=True):
        if entry.matches(own) and entry.inode == own.inode:
            with context.writing(other):
                first, final = destination.prepare(transfer), destination.prepare(other)
                with suppress(OSError):
                    destination.link(final, first, None)
                    continue
            result = result | {"not_kept": sorted({*result.get("not_kept", ()), "hard links"})}
        whole = Task(other, 0, entry.size, entry.size)
        if (copied := LargeFile(whole, context, lambda progress: None).run()).status != "ok":
            return replace(copied, progress=None)
    return replace(outcome, result=result)


def _folder(transfer: Transfer, context: TransferContext) -> Outcome:
    destination = context.destination
    entry = read_one(context.source, transfer.source).entry if transfer.archive else None
    with explained("make", destination.processor, transfer.destination):
        try:  # Making it would unlock the folders above, which may have their final modes.
            real = destination.root.folder(
                clean(destination.processor.name, transfer.destination), unlinked=transfer.depth if entry else 0
            )
        except FileNotFoundError:
            real = destination.folder(transfer)
        if entry is None or entry.kind != "folder":
            return arrived(0, {})
        with suppress(OSError):  # To remove it later would move the folder's time.
            destination.volume.remove_folder(join(real, STAGING))
        return arrived(0, {}, destination.volume.set_attributes(real, Attributes.of(entry, archive=True)))


def _link(transfer: Transfer, context: TransferContext) -> Outcome:
    destination, entry = context.destination, read_one(context.source, transfer.source).entry
    if entry.target is None:
        with explained("read", context.origin, transfer.source):
            raise TransferError("it is no longer a link", missing=True)
    with explained("make the link", destination.processor, transfer.destination):
        final = destination.prepare(transfer)
        if (found := destination.volume.stat(final)) and found.kind == "folder":
            raise os_error(errno.EISDIR)
        return arrived(0, {}, destination.link(final, entry.target, Attributes.of(entry, archive=True)))


def _delete(transfer: Transfer, context: TransferContext) -> Outcome:
    """It removes only the names that were listed, and none if the source has gained their like since."""
    try:
        if (read_one(context.source, transfer.source).entry.kind == "folder") == transfer.folder:
            return arrived(0, {"unchanged": True})
    except TransferError as fault:
        if not fault.missing:
            raise
    destination, path = context.destination, transfer.destination

    def remove(name: str) -> None:
        below = name.rstrip("/")
        folder = name.endswith("/") if name else transfer.folder
        depth = transfer.depth + below.count("/") + bool(below)
        with explained("delete", destination.processor, join(path, below)):
            _remove(
                replace(transfer, destination=join(path, below), depth=depth, folder=False, inside=()),
                folder,
                destination,
            )

    for _, level in groupby(transfer.inside, lambda name: name.rstrip("/").count("/")):
        raise_first(destination.volume.each(remove, list(level)))
    remove("")
    return arrived(0, {"deleted": 1 + len(transfer.inside)})


def _remove(transfer: Transfer, folder: bool, destination: Destination) -> None:
    volume = destination.volume
    with suppress(FileNotFoundError, NotADirectoryError):
        real = destination.root.file(
            clean(destination.processor.name, transfer.destination), unlinked=transfer.depth - 1
        )
        if not volume.flat and ((found := volume.stat(real)) is None or (found.kind == "folder") != folder):
            return
        if transfer.archive:
            destination.folder(transfer)
        try:
            (volume.remove_folder if folder else volume.remove)(real)
        except OSError as error:
            if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                raise TransferError("it holds more than was listed") from None
            raise
        destination.root.unsynced.add(posixpath.dirname(real))
