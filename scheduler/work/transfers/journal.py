"""Writes a running copy's manifest to the database, beside the copy and apart from the dispatcher's commits."""

import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import TypeVar

from scheduler.domain.errors import StoreError
from scheduler.executor.slices import LiveSlice
from scheduler.launchers.launcher import StoppedError
from scheduler.store import copies
from scheduler.store.database import Database, Transaction
from scheduler.work.transfers.manifest import Header, Item, Manifest, Page

T = TypeVar("T")
_SECONDS_APART = 1
_PATIENCE = 1  # Seconds to wait for the database's lock.


def load_manifest(transaction: Transaction, run: copies.Run) -> Manifest | None:
    """None if the copy has not been listed."""
    if run.header is None:
        return None
    return Manifest(Header.load(run.header), list(map(Page.load, copies.load_pages(transaction, run.number))))


def save_manifest(transaction: Transaction, number: int, manifest: Manifest) -> None:
    """Writes its unsaved pages. Whoever commits marks them as saved."""
    pages, sums = manifest.pages, manifest.sums()
    copies.save_pages(transaction, number, {page: pages[page].data for page in manifest.unsaved}, len(pages))
    counts = {name: sums[name] for name in ("files", "files_done", "files_failed", "size", "size_done", "deleted")}
    copies.save_run(transaction, number, header=manifest.header.dump(), unchanged=manifest.header.unchanged, **counts)


class Journal:
    """A context manager around one slice. Hold its `lock` to change an item."""

    def __init__(self, database: Database, slice_: LiveSlice, stop: threading.Event) -> None:
        self.lock = threading.Lock()
        self.manifest: Manifest | None = None
        self.is_final = False  # Whether no later slice will save what this one cannot.
        self._database, self._slice, self._stop = database, slice_, stop
        self._open: tuple[int, Sequence[Item]] | None = None  # The page that is being carried out.
        self._saved: tuple[Manifest | None, Header | None] | None = None
        self._over = threading.Event()
        self._saver = threading.Thread(target=self._keep_saving, name="journal", daemon=True)

    def __enter__(self) -> None:
        self._run, self.cancelled = self._insist(self._load)
        self._saver.start()

    def __exit__(self, *details: object) -> None:
        self._over.set()
        self._saver.join()
        with suppress(StoreError, StoppedError):
            self._insist(self._save) if self.is_final else self._save()

    def stored_manifest(self) -> Manifest | None:
        def load() -> Manifest | None:
            with self._database.read() as transaction:
                return load_manifest(transaction, self._run)

        return self._insist(load) if self._run.header else None

    def follow(self, manifest: Manifest) -> None:
        with self.lock:
            self.manifest = manifest

    @contextmanager
    def changing(self, number: int, items: Sequence[Item]) -> Iterator[None]:
        self._open = number, items
        try:
            yield
        finally:
            with self.lock:
                self._pack()
                self._open = None

    def _load(self) -> tuple[copies.Run, set[str]]:
        with self._database.read() as transaction:
            self._began = transaction.now
            if (run := copies.current_run(transaction, self._slice.job.id)) is None:
                raise StoppedError  # It has been cancelled and replaced.
            return run, copies.cancelled_parts(transaction, run.id)

    def _keep_saving(self) -> None:
        pause = _SECONDS_APART / 4
        while not self._over.wait(pause):
            pause = _SECONDS_APART
            with suppress(StoreError):
                self._save()

    def _pack(self) -> None:
        if self.manifest and self._open:
            self.manifest.put(*self._open)

    def _save(self) -> None:
        with self.lock:
            self._pack()
            live = self.manifest
            taken = live and Manifest(live.header, list(live.pages), unsaved=set(live.unsaved))
        if self._saved and live is self._saved[0] and not (taken and (taken.unsaved or taken.header != self._saved[1])):
            return  # Each host of a broadcast would otherwise commit every second.
        with self._database.write(_PATIENCE) as transaction:
            if not copies.is_running(transaction, self._slice.token):
                return
            if self._run.started_at is None:
                copies.save_run(transaction, self._run.number, started_at=self._began)
            if taken:
                save_manifest(transaction, self._run.number, taken)
        with self.lock:
            self._saved = live, replace(taken.header) if taken else None
            if live and taken:
                live.unsaved -= {page for page in taken.unsaved if live.pages[page] is taken.pages[page]}

    def _insist(self, attempt: Callable[[], T]) -> T:
        """An outage of the database is no fault of the copy's."""
        while True:
            try:
                return attempt()
            except StoreError:
                if self._stop.wait(_SECONDS_APART / 4):
                    raise StoppedError from None
