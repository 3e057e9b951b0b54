"""A slice of a file that has a job of its own.

It has one with `--each-file`, if a user has named it, if it came from `Scheduler.expand`, or from an earlier release.
"""

import logging
import threading
import time
from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.domain.work import Transfer
from scheduler.executor.slices import Control, LiveSlice, Outcome, Progress, RateSample
from scheduler.launchers.launcher import StoppedError
from scheduler.work.kind import Context
from scheduler.work.transfers.engines.tasks import BatchControl, Task
from scheduler.work.transfers.errors import TransferError, all_vanished
from scheduler.work.transfers.listing.find import Detail
from scheduler.work.transfers.listing.lister import Lister
from scheduler.work.transfers.paths import location
from scheduler.work.transfers.run import Carry

log = logging.getLogger(__name__)


def run_file(slice_: LiveSlice, control: Control, context: Context, carry: Carry) -> Outcome:
    transfer, began = slice_.job.transfer, time.monotonic()
    assert transfer is not None

    def reached() -> None:
        nonlocal began
        began = time.monotonic()
        control.reached()

    line = BatchControl(control.stop, lambda progress, place: control.report(progress), reached=reached)
    try:
        (outcome,) = carry([Task(transfer, slice_.start, slice_.total, slice_.total, slice_.checkpoint)], line)
    except StoppedError:
        return Outcome("stopped")
    if "vanished" in (outcome.result or {}) and transfer.depth:  # It is one of a folder's.
        _require_more_files(slice_.a, transfer, context, control.stop)
        log.warning("%s vanished before it could be copied", location(slice_.a.name, transfer.source))
        return Outcome("ok", Progress(0, 0), result=outcome.result)
    if outcome.status == "failed" or outcome.skipped or outcome.progress is None:
        return outcome
    return replace(outcome, sample=RateSample(1, outcome.progress.done - slice_.start, time.monotonic() - began))


def _require_more_files(processor: Processor, transfer: Transfer, context: Context, stop: threading.Event) -> None:
    """Raises TransferError if the copy's whole source is empty or gone, as when it has been unmounted."""
    relay = (transfer.route or context.settings.route) == "relay"
    source, top = Lister(processor, context.launcher, stop, Detail(False, False), relay=relay), transfer.tops[0]
    listing = source.list([""])[""] if source.open(top, as_folder=True).entry else None
    if not listing or isinstance(listing, TransferError):
        raise all_vanished(location(processor.name, top))
