"""Carries the parts of one slice side by side, and ends each as soon as it is durable."""

import posixpath
import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome, Part
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers import mirror
from scheduler.work.transfers.batches import copy_batch
from scheduler.work.transfers.faults import TransferError, outcome_of
from scheduler.work.transfers.passage import Passage
from scheduler.work.transfers.streams import LargeFile

SMALL_FILE = 512 << 10
_SETTLING = 0.1  # Seconds. The files that arrive within them share the sync of their folder.


class Crossing:
    def __init__(self, parts: Sequence[Part], passage: Passage, width: int, batch: int) -> None:
        """So many threads each take up to `batch` small files at a time."""
        self._parts, self._passage, self._width = parts, passage, width
        self._transfers = [transfer_of(part) for part in parts]
        self._limit = min(SMALL_FILE, passage.pace.batch_limit)
        self._batches = deque(self._batched(batch))
        self._turn = threading.Lock()
        self._arrivals: deque[tuple[int, Outcome]] = deque()
        self._outcomes: dict[int, Outcome] = {}
        self._busy = Counter(folder for transfer in self._transfers for folder in _folders(transfer))
        self._loss: Outcome | None = None

    def run(self) -> list[Outcome]:
        try:
            if len(self._batches) == 1:
                self._work()
            else:
                self._work_side_by_side()
        finally:
            self._busy.clear()
            self._settle(last=True)
        rest = self._loss or Outcome("stopped")
        return [self._outcomes.get(place, rest) for place in range(len(self._parts))]

    def _work_side_by_side(self) -> None:
        with ThreadPoolExecutor(self._width, "transfer") as threads:
            try:
                workers = [threads.submit(self._work) for _ in range(min(self._width, len(self._batches)))]
                while wait(workers, _SETTLING).not_done:
                    self._settle()
            finally:
                self._batches.clear()
        for worker in workers:
            worker.result()

    def _work(self) -> None:
        flight = self._passage.flight
        while True:
            with self._turn:  # Files start in their order.
                try:
                    batch = self._batches.popleft()
                except IndexError:
                    return
                flight.enter(length := sum(self._parts[place].end - self._parts[place].start for place in batch))
            try:
                if self._loss or self._passage.control.stop.is_set():
                    return
                with suppress(StoppedError):
                    self._carry(batch)
            finally:
                flight.leave(length)

    def _carry(self, batch: list[int]) -> None:
        if not self._is_small(batch[0]):
            self._arrive(batch[0], None)
            return
        try:
            outcomes = copy_batch([self._transfers[place] for place in batch], self._passage)
        except TransferError as fault:
            outcomes = [outcome_of(fault)] * len(batch)
        for place, outcome in zip(batch, outcomes, strict=True):
            self._arrive(place, outcome)

    def _arrive(self, place: int, outcome: Outcome | None) -> None:
        """Without an outcome, the part is first carried by itself."""
        part, transfer, passage = self._parts[place], self._transfers[place], self._passage
        try:
            if transfer.lookalike:
                outcome = mirror.if_confused(transfer, passage)
            if outcome is None and transfer.is_file:
                outcome = LargeFile(part, transfer, passage, lambda done: passage.control.report(done, place)).run()
            outcome = outcome or mirror.carry_out(transfer, passage)
            if transfer.hard_links and outcome.result:
                outcome = mirror.add_names(part, transfer, outcome, passage)
        except (TransferError, StoppedError) as error:
            outcome = outcome_of(error)
        if outcome.away:
            self._loss = Outcome("failed", error=outcome.error, away=outcome.away)
        self._arrivals.append((place, outcome))

    def _settle(self, *, last: bool = False) -> None:
        """A folder's last file ends only when its staging folder is gone, so that no crash leaves one for good."""
        arrivals = [self._arrivals.popleft() for _ in range(len(self._arrivals))]
        if not (arrivals or last):
            return
        self._busy -= Counter(folder for place, _ in arrivals for folder in _folders(self._transfers[place]))
        try:
            self._passage.destination.settle(self._busy)
        except (TransferError, StoppedError) as error:
            arrivals = [(place, outcome_of(error) if ended.status == "ok" else ended) for place, ended in arrivals]
        self._outcomes.update(arrivals)
        for place, outcome in () if last else arrivals:
            if outcome.status != "stopped" and not outcome.away:  # Those are the whole slice's fate.
                self._passage.control.finish(outcome, place)

    def _is_small(self, place: int) -> bool:
        part, transfer = self._parts[place], self._transfers[place]
        whole = part.start == 0 and part.end == part.total == transfer.size and not part.checkpoint
        return whole and transfer.is_file and not transfer.lookalike and transfer.size <= self._limit

    def _batched(self, most: int) -> Iterator[list[int]]:
        """Runs of small files that are small in all, and each other part alone."""
        batch, room = list[int](), 0
        for place, part in enumerate(self._parts):
            small = self._is_small(place)
            if batch and not (small and part.total <= room and len(batch) < most):
                yield batch
                batch = []
            room = (room if batch else self._limit) - part.total if small else -1
            batch.append(place)
        if batch:
            yield batch


def transfer_of(part: Part) -> Transfer:
    assert part.job.transfer is not None
    return part.job.transfer


def _folders(transfer: Transfer) -> list[str]:
    others = mirror.other_names(transfer) if transfer.hard_links else ()
    return [posixpath.dirname(each.destination) for each in (transfer, *others)]
