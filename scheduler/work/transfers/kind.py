"""Transfers as a kind of work. A job is a whole copy, or one file that has a job of its own.

Every dispatcher loads this file, so the engines are imported only when they are needed.
"""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from scheduler.domain.jobs import Job
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers import capabilities
from scheduler.work.kind import Context, Kind
from scheduler.work.transfers.cache import AttemptCache
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Task
from scheduler.work.transfers.options import CopyOptions

if TYPE_CHECKING:
    from scheduler.work.transfers.run import Carry


class Transfers(Kind):
    """The kind that copies files."""

    def admit(self, job: Job) -> Shape:
        pause = Pause.CHECKPOINT if job.splittable else Pause.NEVER
        if transfer := job.transfer:
            return Shape(pause, transfer.size, 1, transfer.destination, transfer.copy)
        options = CopyOptions.of(job)
        return Shape(pause, options.size, options.files, options.target, options.parent, broadcast=options.broadcast)

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        from scheduler.launchers.launcher import StoppedError
        from scheduler.work.transfers.copy import copy
        from scheduler.work.transfers.errors import TransferError, outcome_of
        from scheduler.work.transfers.roots import requiring_roots
        from scheduler.work.transfers.run import CopyRun
        from scheduler.work.transfers.single_file import run_file

        engines = partial(self._carrier, control=control, context=context)
        if transfer := slice_.job.transfer:
            context.own(AttemptCache).take(None, slice_.b.name, transfer.destination)
            try:
                with requiring_roots(slice_, transfer.route, context, control.stop):
                    return run_file(slice_, control, context, engines(slice_))
            except (TransferError, StoppedError) as error:
                return outcome_of(error)
        if CopyOptions.of(slice_.job).broadcast:
            from scheduler.work.transfers.broadcast.member import run_member

            return run_member(slice_, control, context, engines)
        return CopyRun(slice_, control, context, engines(slice_)).run(copy)

    def clear(self, job: Job, token: str, context: Context) -> None:
        from scheduler.work.transfers.engines.routing import clear

        launcher, (a, b) = context.launcher, map(context.settings.processor, (job.a, job.b))
        if capabilities(context.settings).calls_on_hosts:
            launcher.clear(token, [b])
        else:
            launcher.call(b, clear, a, b, token, launcher)

    def discard(self, job: Job, context: Context) -> None:
        from scheduler.work.transfers.engines.routing import discard
        from scheduler.work.transfers.records import unfinished_transfers

        a, b = map(context.settings.processor, (job.a, job.b))
        for transfers in [[job.transfer]] if job.transfer else unfinished_transfers(context.database, job.id):
            context.launcher.call(b, discard, Batch("", a, b, tuple(map(Task.of, transfers))))

    def _carrier(self, slice_: LiveSlice, control: Control, context: Context) -> "Carry":
        from scheduler.work.transfers.engines import routing

        def carry(tasks: Sequence[Task], line: BatchControl) -> list[Outcome]:
            batch = Batch(slice_.token, slice_.a, slice_.b, tuple(tasks), upcoming)
            return routing.carry(batch, line, context.launcher, context.settings, control.max_rate)

        copies = (job for job in slice_.upcoming if job.kind == "transfer")
        upcoming = tuple((job.a, job.b) for job in copies if (_route(job) or context.settings.route) != "relay")
        return carry


def _route(job: Job) -> str | None:
    return (job.transfer or CopyOptions.of(job).copy).route
