"""Any command as a test: exit status 0 is a pass, and a last line that is a number is a measurement."""

import math
from contextlib import suppress

from scheduler.domain.commands import fill
from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration, parse_number, parse_rate
from scheduler.launchers.launcher import LaunchError
from scheduler.work.commands.kind import describe
from scheduler.work.diagnostics.probes.trial import Reading, Trial

_NOT_STARTED = (126, 127)  # From a shell, `env` or `ssh` in the command, which could not start its program.


def run_command(trial: Trial) -> Reading:
    assert trial.method.command is not None
    ending = trial.run(fill(trial.method.command, {"id": trial.id, "a": trial.a.name, "b": trial.b.name}))
    if ending.status in _NOT_STARTED:
        raise LaunchError(f"the command could not start its program ({describe(ending)}); check its name and mode")
    if ending.status:
        return Reading(False, note=describe(ending))
    return Reading(True, *measurement(ending.stdout.strip().rpartition("\n")[2]))


def measurement(line: str) -> tuple[float | None, str]:
    """A value and its unit, if the line is a bare number, a rate or a time.

    >>> measurement("12.5"), measurement("8 Mbit/s"), measurement("3 ms"), measurement("all is well")
    ((12.5, ''), (1000000.0, 'B/s'), (0.003, 's'), (None, ''))
    """
    if len(line) <= 100 and ":" not in line:  # 12:30:00 is more likely the time of day.
        for unit, parse in (("", parse_number), ("B/s", parse_rate), ("s", parse_duration)):
            with suppress(InputError):
                if (value := parse(line)) is not None and math.isfinite(value):
                    return float(value), unit
    return None, ""
