"""The test of one pair. One that ran is a job done, whatever it found; one that could not run is a failed job."""

from dataclasses import replace

from scheduler.domain.units import format_duration
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import StoppedError
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.probes.command import run_command
from scheduler.work.diagnostics.probes.iperf3 import run_iperf3
from scheduler.work.diagnostics.probes.ping import run_ping
from scheduler.work.diagnostics.probes.trial import Reading, TimedOutError, Trial
from scheduler.work.kind import Context

_PROBES = {"command": run_command, "ping": run_ping, "iperf3": run_iperf3}


def run_test(slice_: LiveSlice, control: Control, context: Context) -> Outcome:
    job, settings = slice_.parts[0].job, context.settings
    assert job.probe is not None
    method = Method(**job.probe.options)
    local, limit = settings.launcher == "local", method.time_limit(settings.timeout)
    trial = Trial(job.id, slice_.a, slice_.b, method, limit, local, context.launcher, slice_.token, control.stop)
    try:
        reading = _take(trial)
        # A ping from this machine says nothing of `a`, which a pass would clear. So `a` must answer one too.
        if reading.passed and (method.both_ways or (local and method.probe == "ping")):
            reading = reading.or_worse(_take(replace(trial, a=slice_.b, b=slice_.a)))
    except StoppedError:
        return Outcome("stopped")
    return Outcome("ok", result=reading.as_result())


def _take(trial: Trial) -> Reading:
    try:
        return _PROBES[trial.method.probe](trial)
    except TimedOutError:
        return Reading(False, note=f"timed out after {format_duration(trial.limit)}")
