"""The built-in engine as a launcher calls it, in the process that reaches a processor's files."""

from collections.abc import Sequence
from functools import partial

from scheduler.domain.processors import Processor
from scheduler.executor.slices import Outcome
from scheduler.launchers.launcher import CallContext
from scheduler.launchers.login import Logins
from scheduler.work.transfers.engines.builtin.engine import BuiltinEngine
from scheduler.work.transfers.engines.builtin.source import Range
from scheduler.work.transfers.engines.tasks import Batch, BatchControl
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.stores.volume import Chunk


def builtin_engine(process: CallContext) -> BuiltinEngine:
    engine = process.own(BuiltinEngine)
    engine.share(process.own(Logins))
    return engine


def move(process: CallContext, batch: Batch, rate: float | None) -> list[Outcome]:
    """What it tells is the name of a method of `BatchControl`, with the arguments."""
    control = BatchControl(
        process.stop,
        report=lambda *arguments: process.tell(("report", *arguments)),
        finish=lambda *arguments: process.tell(("finish", *arguments)),
        reached=lambda: process.tell(("reached",)),
    )
    source = None if process.serves(batch.a) else partial(process.ask, batch.a, read, batch.a)
    engine = builtin_engine(process)
    engine.rates[batch.token] = rate
    try:
        return engine.move(batch, control, source, lambda: engine.rates.get(batch.token))
    finally:
        engine.rates.pop(batch.token, None)


def set_rate(process: CallContext, token: str, rate: float | None) -> bool:
    """Returns whether the slice's `move` is under way."""
    rates = builtin_engine(process).rates
    if running := token in rates:
        rates[token] = rate
    return running


def read(process: CallContext, processor: Processor, ranges: Sequence[Range]) -> list[Chunk | TransferError]:
    return builtin_engine(process).read(processor, ranges)


def discard(process: CallContext, batch: Batch) -> None:
    builtin_engine(process).discard(batch)
