"""The test of one pair. One that ran is a job done, whatever it found; one that could not run is a failed job."""

from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.domain.units import format_duration
from scheduler.executor.slices import AwayError, Control, LiveSlice, Outcome
from scheduler.launchers.launcher import LaunchError, StoppedError
from scheduler.work.diagnostics.method import Method
from scheduler.work.diagnostics.probes.command import run_command
from scheduler.work.diagnostics.probes.iperf3 import run_iperf3
from scheduler.work.diagnostics.probes.ping import run_ping
from scheduler.work.diagnostics.probes.trial import TimedOutError, Trial
from scheduler.work.diagnostics.results import UNIT_NAMES, Readout
from scheduler.work.kind import Context

_PROBES = {"command": run_command, "ping": run_ping, "iperf3": run_iperf3}
_NO_SUCH_NAME = "Could not resolve hostname"


def run_test(slice_: LiveSlice, control: Control, context: Context) -> Outcome:
    job, settings = slice_.job, context.settings
    assert job.probe is not None
    options = dict(job.probe.options)
    own = options.pop("variables", {})
    a, b = (_with_variables(end, own.get(end.name, {})) for end in (slice_.a, slice_.b))
    method = Method(**options)
    local, limit = settings.launcher == "local", method.time_limit(settings.timeout)
    trial = Trial(job.id, a, b, method, limit, local, context.launcher, slice_.token, control)
    try:
        reading = _take(trial)
        # A ping from this machine says nothing of `a`, which a pass would clear. So `a` must answer one too.
        if reading.passed and (method.both_ways or (local and method.probe == "ping")):
            reading = reading.or_worse(_take(replace(trial, a=b, b=a)), method.better)
    except StoppedError:
        return Outcome("stopped")
    except AwayError as error:  # Other work waits for a host that is away. To find one is what a test is for.
        # If it is `a`, the test never began, and others will be run against it. A wrong name is no fault of a host.
        if error.processor == a.name or _NO_SUCH_NAME in str(error):
            raise LaunchError(str(error)) from None
        reading = Readout(False, note=str(error))
    return Outcome("ok", result=reading.as_result())


def _with_variables(processor: Processor, more: dict[str, str]) -> Processor:
    return processor.model_copy(update={"variables": processor.variables | more}) if more else processor


def _take(trial: Trial) -> Readout:
    try:
        reading = _PROBES[trial.method.probe](trial)
    except TimedOutError:
        return Readout(False, note=f"timed out after {format_duration(trial.limit)}")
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
