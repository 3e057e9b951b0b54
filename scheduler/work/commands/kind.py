"""Jobs that are commands."""

import signal

from scheduler.domain.commands import fill
from scheduler.executor.slices import Control, Exit, Launcher, LiveSlice, Outcome

_KEPT_OUTPUT = 2000


def describe(ending: Exit) -> str:
    """Why a program that ended by itself failed, with the last thing that it said."""
    status = ending.status or 0
    cause = f"exit status {status}" if status >= 0 else f"ended by a signal ({signal.strsignal(-status)})"
    said = (ending.stderr.strip() or ending.stdout.strip()).splitlines()
    return f"{cause}: {said[-1][-300:]}" if said else cause


def perform_command(task: LiveSlice, control: Control, launcher: Launcher) -> list[Outcome]:
    """Runs the command on processor `a`."""
    (piece,) = task.parts
    job = piece.job
    assert job.command is not None
    fields = {"id": job.id, "a": job.a, "b": job.b, "start": piece.start, "end": piece.end, "total": piece.total}
    ending = launcher.execute(task.a, fill(job.command, fields), task.token, control.stop)
    if ending.status is None:
        return [Outcome("stopped")]
    streams = {"stdout": ending.stdout, "stderr": ending.stderr}
    output = {name: text[-_KEPT_OUTPUT:] for name, text in streams.items() if text} or None
    if ending.status == 0:
        return [Outcome("ok", result=output)]
    return [Outcome("failed", error=describe(ending), result=output)]
