"""Transfers as a kind of work.

With Dask each runs on its destination's worker, which pulls from the source's. Else `routing` picks an engine.
"""

from dataclasses import replace
from functools import partial
from operator import attrgetter
from typing import Any

from scheduler.domain.jobs import Job
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.kind import Context, Kind
from scheduler.work.transfers.shares import CapShares, least_share

_SHARES_A_SLICE = 2**20  # Bytes. A slice for each smaller file would cost more than its copy.
_SORT = "folder", "link", "delete", "inside", "needless", "unlisted"
_MANNER = attrgetter(*_SORT, "archive", "checksum", "afresh", "hard_links", "lookalike", "route", "copy")


class Transfers(Kind):
    def __init__(self) -> None:
        self._shares = CapShares()

    def admit(self, job: Job) -> Shape:
        transfer = job.transfer
        assert transfer is not None
        return Shape(
            Pause.CHECKPOINT if job.splittable else Pause.NEVER,
            transfer.size,
            shares=transfer.size <= _SHARES_A_SLICE,
            bundle=transfer.copy,
            subject=(job.a, job.b, transfer.source, transfer.destination),
            manner=(_MANNER(transfer), job.after),
        )

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> list[Outcome]:
        launcher, settings = context.launcher, context.settings
        call = partial(launcher.call, slice_.b, token=slice_.token, stop=control.stop)
        try:
            if settings.launcher == "dask":
                from scheduler.work.transfers.sites import move

                return call(move, _within_caps(slice_), hear=partial(_pass_on, control), peers=[slice_.a])
            from scheduler.work.transfers.routing import carry

            with self._shares.take(slice_.a, slice_.b) as share:
                return call(carry, slice_, control, launcher, settings, share)
        except StoppedError:
            return [Outcome("stopped")] * len(slice_.parts)

    def clear(self, job: Job, token: str, context: Context) -> None:
        from scheduler.work.transfers.routing import clear

        launcher, (a, b) = context.launcher, map(context.settings.processor, (job.a, job.b))
        if context.settings.launcher == "dask":
            launcher.clear(token, [b])
        else:
            launcher.call(b, clear, a, b, token, launcher)

    def discard(self, job: Job, context: Context) -> None:
        from scheduler.work.transfers import routing, sites

        a, b = map(context.settings.processor, (job.a, job.b))
        context.launcher.call(b, sites.discard, job, b)
        context.launcher.call(b, routing.discard, job, a, b)


def _within_caps(slice_: LiveSlice) -> LiveSlice:
    """Workers do not know of each other's slices."""
    return replace(slice_, b=slice_.b.model_copy(update={"max_rate": least_share(slice_.a, slice_.b)}))


def _pass_on(control: Control, news: tuple[Any, ...]) -> None:
    method, *arguments = news
    getattr(control, method)(*arguments)
