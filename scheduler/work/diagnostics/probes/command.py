"""Any command as a test, perhaps with a server on `b`: exit status 0 is a pass, and its output may give a number."""

from dataclasses import replace

from scheduler.domain.processors import Processor
from scheduler.domain.readiness import parse_ready
from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.launchers.slurm.messages import VERBOSE, launch_failure, mentions_srun, without_chatter
from scheduler.work.diagnostics.metrics import passed_with, read_metric, recognised
from scheduler.work.diagnostics.probes.trial import Trial
from scheduler.work.diagnostics.results import Readout
from scheduler.work.diagnostics.variables import filled
from scheduler.work.exits import describe

_NOT_STARTED = (126, 127)  # From a shell, `env` or `ssh` in the command, which could not start its program.


def run_command(trial: Trial) -> Readout:
    method = trial.method
    assert method.command is not None

    def words(command: str, host: Processor) -> list[str]:
        fields = {"id": trial.id, "a": trial.a.name, "b": trial.b.name} | ({"rail": trial.rail} if trial.rail else {})
        program = filled(command, fields, host.variables, trial.a.variables, trial.b.variables)
        return ["env", VERBOSE, *program] if mentions_srun(command) else program

    if method.command_b is None:
        ending = trial.run(words(method.command, trial.a))
    else:
        client, server = words(method.command, trial.a), words(method.command_b, trial.b)
        pair = trial.run_with_server(client, server, parse_ready(method.ready), trial.limit)
        _require_started(pair.b, "--command-b")
        if pair.b.status and not pair.a.status:
            return Readout(False, note=f"--command-b on {trial.b.name}: {_failure(pair.b)}")
        if pair.unready:
            return Readout(False, note=f"--command-b on {trial.b.name} {pair.unready}")
        ending = pair.a
    _require_started(ending, "the command")
    return Readout(False, note=_failure(ending)) if ending.status else _number(ending, method.metric)


def _require_started(ending: Exit, what: str) -> None:
    if ending.status in _NOT_STARTED:
        raise LaunchError(f"{what} could not start its program ({describe(ending)}); check its name and mode")
    if ending.status and (said := launch_failure(f"{ending.stderr}\n{ending.stdout}")):
        raise LaunchError(f"{what} could not start its step ({said}); check the node, and the program's path there")


def _failure(ending: Exit) -> str:
    return describe(replace(ending, stderr=without_chatter(ending.stderr)))


def _number(ending: Exit, metric: str | None) -> Readout:
    if metric is not None:
        return read_metric(metric, f"{ending.stderr}\n{ending.stdout}")
    reading = passed_with(ending.stdout.strip().rpartition("\n")[2])
    return (recognised(ending.stdout) if reading.value is None else None) or reading
