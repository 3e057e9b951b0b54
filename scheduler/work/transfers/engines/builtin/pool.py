"""Carries the tasks of one batch side by side, and ends each as soon as it is durable."""

import posixpath
import threading
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import suppress

from scheduler.domain.work import Transfer
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.builtin import metadata
from scheduler.work.transfers.engines.builtin.batches import copy_batch
from scheduler.work.transfers.engines.builtin.context import TransferContext
from scheduler.work.transfers.engines.builtin.large_files import LargeFile
from scheduler.work.transfers.engines.tasks import Task
from scheduler.work.transfers.errors import TransferError, outcome_of

SMALL_FILE = 512 << 10
_SETTLING = 0.1  # Seconds. The files that arrive within them share the sync of their folder.


class TransferPool:
    """The threads that carry out one batch."""

    def __init__(self, tasks: Sequence[Task], context: TransferContext, width: int, batch: int) -> None:
        """So many threads each take up to `batch` small files at a time."""
        self._tasks, self._context, self._width = tasks, context, width
        self._transfers = [task.transfer for task in tasks]
        self._limit = min(SMALL_FILE, context.limiter.batch_limit)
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
        return [self._outcomes.get(place, rest) for place in range(len(self._tasks))]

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
        window = self._context.window
        while True:
            with self._turn:  # Files start in their order.
                try:
                    batch = self._batches.popleft()
                except IndexError:
                    return
                window.enter(length := sum(self._tasks[place].end - self._tasks[place].start for place in batch))
            try:
                if self._loss or self._context.control.stop.is_set():
                    return
                with suppress(StoppedError):
                    self._carry(batch)
            finally:
                window.leave(length)

    def _carry(self, batch: list[int]) -> None:
        if not self._is_small(batch[0]):
            self._arrive(batch[0], None)
            return
        try:
            outcomes = copy_batch([self._transfers[place] for place in batch], self._context)
        except TransferError as fault:
            outcomes = [outcome_of(fault)] * len(batch)
        for place, outcome in zip(batch, outcomes, strict=True):
            self._arrive(place, outcome)

    def _arrive(self, place: int, outcome: Outcome | None) -> None:
        """Without an outcome, the task is first carried by itself."""
        task, transfer, context = self._tasks[place], self._transfers[place], self._context
        try:
            if transfer.lookalike:
                outcome = metadata.if_confused(transfer, context)
            if outcome is None and transfer.is_file:
                outcome = LargeFile(task, context, lambda done: context.control.report(done, place)).run()
            outcome = outcome or metadata.carry_out(transfer, context)
            if transfer.hard_links and outcome.result:
                outcome = metadata.add_names(transfer, outcome, context)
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
            self._context.destination.settle(self._busy)
        except (TransferError, StoppedError) as error:
            arrivals = [(place, outcome_of(error) if ended.status == "ok" else ended) for place, ended in arrivals]
        self._outcomes.update(arrivals)
        for place, outcome in () if last else arrivals:
            if outcome.status != "stopped" and not outcome.away:  # Those are the whole batch's fate.
                self._context.control.finish(outcome, place)

    def _is_small(self, place: int) -> bool:
        task, transfer = self._tasks[place], self._transfers[place]
        whole = task.start == 0 and task.end == task.total == transfer.size and not task.checkpoint
        return whole and transfer.is_file and not transfer.lookalike and transfer.size <= self._limit

    def _batched(self, most: int) -> Iterator[list[int]]:
        """Runs of small files that are small in all, and each other task alone."""
        batch, room = list[int](), 0
        for place, task in enumerate(self._tasks):
            small = self._is_small(place)
            if batch and not (small and task.total <= room and len(batch) < most):
                yield batch
                batch = []
            room = (room if batch else self._limit) - task.total if small else -1
            batch.append(place)
        if batch:
            yield batch


def _folders(transfer: Transfer) -> list[str]:
    others = metadata.other_names(transfer) if transfer.hard_links else ()
    return [posixpath.dirname(each.destination) for each in (transfer, *others)]
