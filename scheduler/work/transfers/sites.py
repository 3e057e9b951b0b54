"""What a launcher calls for a transfer, in the process that reaches the processor's files."""

from collections.abc import Sequence
from functools import partial

from scheduler.domain.jobs import Job
from scheduler.domain.processors import Processor
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import CallContext
from scheduler.launchers.login import Logins
from scheduler.work.transfers.faults import TransferError
from scheduler.work.transfers.mover import Mover
from scheduler.work.transfers.source import Range
from scheduler.work.transfers.survey import Inventory, Query
from scheduler.work.transfers.volume import Chunk


def mover_at(site: CallContext) -> Mover:
    mover = site.own(Mover)
    mover.share(site.own(Logins))
    return mover


def move(site: CallContext, slice_: LiveSlice) -> list[Outcome]:
    """What it tells is the name of a method of `Control`, with the arguments."""
    control = Control(
        site.stop,
        report=lambda *arguments: site.tell(("report", *arguments)),
        finish=lambda *arguments: site.tell(("finish", *arguments)),
        reached=lambda: site.tell(("reached",)),
    )
    source = None if site.serves(slice_.a) else partial(site.ask, slice_.a, read, slice_.a)
    return mover_at(site).move(slice_, control, source)


def read(site: CallContext, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
    return mover_at(site).read(processor, ranges)


def survey(site: CallContext, processor: Processor, query: Query) -> Inventory:
    return mover_at(site).survey(processor, query)


def discard(site: CallContext, job: Job, destination: Processor) -> None:
    mover_at(site).discard(job, destination)
