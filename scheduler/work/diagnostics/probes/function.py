"""A Python function as a test. It is called in the dispatcher with the hosts' names, and the rail if there is one."""

import traceback
from numbers import Real

from scheduler.launchers.launcher import LaunchError
from scheduler.work.diagnostics.functions import find_function
from scheduler.work.diagnostics.metrics import passed_with, read_metric
from scheduler.work.diagnostics.probes.trial import Trial
from scheduler.work.diagnostics.results import Readout


def run_function(trial: Trial) -> Readout:
    """False or an exception fails the test. Any other value passes, and a number or a text gives the measurement."""
    method = trial.method
    if not (function := find_function(method.function or "")):
        raise LaunchError(f"cannot import {method.title}; use a module's top-level function, or stop other dispatchers")
    arguments = [trial.a.name, trial.b.name, *filter(None, [trial.rail])]

    def call() -> Readout:
        try:
            value = function(*arguments)
        except (Exception, SystemExit) as error:
            trial.control.output(traceback.format_exc())
            return Readout(False, note=f"{type(error).__name__}: {error}"[:300])
        if isinstance(value, str):
            return read_metric(method.metric, value) if method.metric else passed_with(value.strip())
        if isinstance(value, Real) and not isinstance(value, bool):
            reading = passed_with(repr(float(value)))
            return Readout(False, note=f"its number, {value}, is senseless") if reading.value is None else reading
        if value is None or str(value) == "True":  # NumPy has a bool of its own.
            return Readout(True)
        if str(value) == "False":
            return Readout(False, note="it returned False")
        raise LaunchError(f"{method.title} returned a {type(value).__name__}; return a bool, a number, a text or None")

    return trial.call(call)
