"""A slice of a file that has a job of its own.

It has one with `--each-file`, if a user has named it, if it came from `Scheduler.expand`, or from an earlier release.
"""

import logging
import time
from dataclasses import replace

from scheduler.executor.slices import Control, LiveSlice, Outcome, Progress, RateSample
from scheduler.launchers.launcher import StoppedError
from scheduler.work.transfers.engines.tasks import BatchControl, Task
from scheduler.work.transfers.paths import location
from scheduler.work.transfers.run import Carry

log = logging.getLogger(__name__)


def run_file(slice_: LiveSlice, control: Control, carry: Carry) -> Outcome:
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
        log.warning("%s vanished before it could be copied", location(slice_.a.name, transfer.source))
        return Outcome("ok", Progress(0, 0), result=outcome.result)
    if outcome.status == "failed" or outcome.skipped or outcome.progress is None:
        return outcome
    return replace(outcome, sample=RateSample(1, outcome.progress.done - slice_.start, time.monotonic() - began))
