"""Notices that a configured root has gone, as it does with its disk. A copy would make it again, on the wrong one."""

import json
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from shlex import quote

from scheduler.domain.errors import StoreError
from scheduler.domain.processors import Processor
from scheduler.domain.work import Route
from scheduler.executor.slices import LiveSlice
from scheduler.launchers.launcher import CallContext, StoppedError
from scheduler.store.roots import load_root, save_root
from scheduler.work.kind import Context
from scheduler.work.transfers.engines.calls import builtin_engine
from scheduler.work.transfers.engines.routing import host_with_shell
from scheduler.work.transfers.errors import TransferError, explained
from scheduler.work.transfers.listing.lister import both
from scheduler.work.transfers.paths import below, fingerprint, join, printable
from scheduler.work.transfers.stores.places import place_of

_TRUSTED_FOR = 0.5  # Seconds after a look, within one slice.


class KnownRoots:
    """The mount point of each root that has been seen, by its processor and url. It is empty if it was not told."""

    def __init__(self) -> None:
        self.mounts: dict[tuple[str, str], str] = {}

    def close(self) -> None:
        pass


@contextmanager
def requiring_roots(
    slice_: LiveSlice, route: Route | None, context: Context, stop: threading.Event
) -> Iterator[Callable[[], None]]:
    """Around a slice. It gives a check to make before each batch, and raises TransferError as that does."""
    relay = (route or context.settings.route) == "relay"
    first, second = (_Root(end, context, stop, relay) for end in (slice_.a, slice_.b))
    if first.is_watched and second.is_watched:
        both(first.require, second.require)
    else:
        first.require()
        second.require()
    yield second.require
    if not second.is_there:  # The slice may have made it.
        with suppress(TransferError, StoppedError):
            second.look()


class _Root:
    """One end's root, during a slice."""

    def __init__(self, processor: Processor, context: Context, stop: threading.Event, relay: bool) -> None:
        self._processor, self._context, self._stop = processor, context, stop
        place = place_of(processor) if processor.name in context.settings.processors else None
        self.is_watched = place is not None and place.root != "/"
        self.is_there, self._looked_at = not self.is_watched, -_TRUSTED_FOR
        self._by_shell = not (relay and place and place.login)
        url = processor.url.get_secret_value() if processor.url else ""
        self._url = fingerprint(url.rpartition("@")[2] if place and place.login else url)  # With no password.

    def require(self) -> None:
        if self.is_watched and (not self.is_there or time.monotonic() > self._looked_at + _TRUSTED_FOR):
            self.look()

    def look(self) -> None:
        processor, known = self._processor, self._known()
        mount = self._context.launcher.call(processor, _mount_point, processor, self._by_shell, stop=self._stop)
        self.is_there, self._looked_at = mount is not None, time.monotonic()
        if mount is None and known is not None:
            raise self._away("is gone; mount its disk, or make the folder again")
        if mount and known and below(mount, known):
            cure = "mount it, or if the folder has moved for good, change the url (a closing slash will do)"
            raise self._away(f"was on the disk at {known}, which is not mounted; {cure}")
        if mount is not None and (known is None or mount not in ("", known)):
            with suppress(StoreError):  # The next look tries again.
                with self._context.database.write(1) as transaction:
                    save_root(transaction, processor.name, json.dumps({"url": self._url, "mount": mount}))
                self._context.own(KnownRoots).mounts[processor.name, self._url] = mount

    def _known(self) -> str | None:
        mounts, key = self._context.own(KnownRoots).mounts, (self._processor.name, self._url)
        while key not in mounts:
            try:
                with self._context.database.read() as transaction:
                    stored = json.loads(load_root(transaction, self._processor.name) or "{}")
            except StoreError:  # An outage of the database is no fault of the copy's.
                if self._stop.wait(0.25):
                    raise StoppedError from None
                continue
            if stored.get("url") != self._url:
                return None
            mounts[key] = stored["mount"]
        return mounts[key]

    def _away(self, why: str) -> TransferError:
        error = TransferError(printable(f"the root folder of {self._processor.name} {why}"), lost=True)
        error.away = self._processor.name
        return error


def _mount_point(process: CallContext, processor: Processor, by_shell: bool) -> str | None:
    """Of the root's disk. It is empty if the store does not tell, and None if there is no root."""
    with explained("reach", processor):
        if by_shell and (host := host_with_shell(process, processor)):
            (reply,) = host.ask(process.stop, f"stat --printf %m {quote(join(host.root, '.'))}")
            return None if reply.errors.endswith("No such file or directory\n") else reply.output
    with builtin_engine(process).borrow(processor, process.stop) as volume, explained("look at", processor):
        with suppress(PermissionError):
            try:
                volume.real_path(volume.root)
            except FileNotFoundError:
                return None
        return ""
