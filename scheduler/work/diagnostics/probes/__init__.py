"""The test of one pair. One that ran is a job done, whatever it found; one that could not run is a failed job."""

import time
from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.domain.units import format_duration
from scheduler.executor.slices import AwayError, Control, LiveSlice, Outcome
from scheduler.launchers import capabilities
from scheduler.launchers.launcher import LaunchError, StoppedError
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.probes.command import run_command
from scheduler.work.diagnostics.probes.function import run_function
from scheduler.work.diagnostics.probes.iperf3 import run_iperf3
from scheduler.work.diagnostics.probes.ping import run_ping
from scheduler.work.diagnostics.probes.trial import NoStepError, TimedOutError, Trial
from scheduler.work.diagnostics.results import TIMED_OUT, UNIT_NAMES, Readout
from scheduler.work.diagnostics.timeouts import Timeouts
from scheduler.work.kind import Context

_PROBES = {"command": run_command, "ping": run_ping, "iperf3": run_iperf3, "function": run_function}
_NO_SUCH_NAME = "Could not resolve hostname"


def run_test(slice_: LiveSlice, control: Control, context: Context, timeouts: Timeouts) -> Outcome:
    job, settings = slice_.job, context.settings
    assert job.probe is not None
    options = dict(job.probe.options)
    own, rail = options.pop("variables", {}), options.pop("rail", "")
    a, b = (_with_variables(end, own.get(end.name, {})) for end in (slice_.a, slice_.b))
    method, local = Method(**options), not capabilities(settings).runs_on_hosts
    limit = timeouts.limit(a.name, b.name, rail, method.time_limit(settings.timeout))
    trial = Trial(job.id, a, b, method, limit, local, context.launcher, slice_.token, control, rail)
    started_at, began = time.time(), time.monotonic()
    try:
        reading = _take(trial)
        # A ping from this machine says nothing of `a`, which a pass would clear. So `a` must answer one too.
        if reading.passed and (method.both_ways or (local and method.probe == "ping")):
            reading = reading.or_worse(_take(replace(trial, a=b, b=a)), method.better)
    except StoppedError:
        return Outcome("stopped")
    except NoStepError as error:
        return Outcome("failed", error=str(error), retry=False)
    except AwayError as error:  # Other work waits for a host that is away. To find one is what a test is for.
        # If it is `a`, the test never began, and others will be run against it. A wrong name is no fault of a host.
        if error.processor == a.name or _NO_SUCH_NAME in str(error):
            raise LaunchError(str(error)) from None
        reading = Readout(False, note=str(error))
    seconds = time.monotonic() - began
    if reading.passed:
        timeouts.passed(a.name, b.name, rail, seconds)
    else:
        control.output(f"The test failed: {reading.note}\n")
        if reading.note.startswith(TIMED_OUT):
            timeouts.timed_out(a.name, b.name, rail)
    times = {"started_at": round(started_at, 3), "finished_at": round(started_at + seconds, 3)}
    return Outcome("ok", result=reading.as_result() | times)


def _with_variables(processor: Processor, more: dict[str, str]) -> Processor:
    return processor.model_copy(update={"variables": processor.variables | more}) if more else processor


def _take(trial: Trial) -> Readout:
    try:
        reading = _PROBES[trial.method.probe](trial)
    except TimedOutError:
        return Readout(False, note=f"{TIMED_OUT} after {format_duration(trial.limit)}")
    method = trial.method
    if not reading.passed:
        return reading
    if reading.value is None:
        return reading if method.unit is None else Readout(False, note="it gave no number to hold against the limit")
    if method.unit not in (None, reading.unit):
        kinds = f"the test gave {UNIT_NAMES[reading.unit]}, but the limit is {UNIT_NAMES[method.unit or '']}"
        raise LaunchError(f"{kinds}; give --min and --max the unit that the test prints")
    is_rate = reading.unit == "B/s" or (not reading.unit and method.better == "higher")
    return (
        Readout(False, note=f"its number, {reading.value:g}, is senseless")
        if is_rate and reading.value <= 0
        else reading
    )
