"""Transfers as a kind of work. Each runs at its destination's site, and pulls the bytes from the source's."""

from typing import Any

from scheduler.domain.jobs import Job
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.kind import Context, Kind

_SHARES_A_SLICE = 2**20  # Bytes. A slice for each smaller file would cost more than its copy.


class Transfers(Kind):
    def admit(self, job: Job) -> Shape:
        transfer = job.transfer
        assert transfer is not None
        return Shape(
            Pause.CHECKPOINT if job.splittable else Pause.NEVER,
            transfer.size,
            shares=transfer.size <= _SHARES_A_SLICE,
            bundle=transfer.copy,
            subject=(job.a, job.b, transfer.source, transfer.destination),
        )

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> list[Outcome]:
        from scheduler.work.transfers.sites import move

        def hear(news: tuple[str, Any, int]) -> None:
            method, *arguments = news
            getattr(control, method)(*arguments)

        try:
            return context.launcher.call(
                slice_.b, move, slice_, token=slice_.token, stop=control.stop, hear=hear, peers=[slice_.a]
            )
        except StoppedError:
            return [Outcome("stopped")] * len(slice_.parts)

    def clear(self, job: Job, token: str, context: Context) -> None:
        context.launcher.clear(token, [context.settings.processor(job.b)])

    def discard(self, job: Job, context: Context) -> None:
        from scheduler.work.transfers.sites import discard

        destination = context.settings.processor(job.b)
        context.launcher.call(destination, discard, job, destination)
