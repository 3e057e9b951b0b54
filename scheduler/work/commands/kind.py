"""Jobs that are commands."""

import signal

from scheduler.domain.commands import fill, uses_range
from scheduler.domain.jobs import Job
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers.launcher import Exit
from scheduler.work.kind import Context, Kind

_KEPT_OUTPUT = 2000


def describe(ending: Exit) -> str:
    """Why a program that ended by itself failed, with the last thing that it said."""
    status = ending.status or 0
    cause = f"exit status {status}" if status >= 0 else f"ended by a signal ({signal.strsignal(-status)})"
    said = (ending.stderr.strip() or ending.stdout.strip()).splitlines()
    return f"{cause}: {said[-1][-300:]}" if said else cause


class Commands(Kind):
    def admit(self, job: Job) -> Shape:
        assert job.command is not None
        if not job.splittable:
            return Shape()
        return Shape(Pause.RANGE if uses_range(job.command, shell=job.shell) else Pause.SUSPEND)

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> list[Outcome]:
        """Runs the command on processor `a`."""
        (part,) = slice_.parts
        job = part.job
        assert job.command is not None
        fields = {"id": job.id, "a": job.a, "b": job.b, "start": part.start, "end": part.end, "total": part.total}
        words = fill(job.command, fields, shell=job.shell)
        ending = context.launcher.execute(slice_.a, words, slice_.token, control.stop)
        if ending.status is None:
            return [Outcome("stopped")]
        streams = {"stdout": ending.stdout, "stderr": ending.stderr}
        output = {name: text[-_KEPT_OUTPUT:] for name, text in streams.items() if text} or None
        if ending.status == 0:
            return [Outcome("ok", result=output, exit_status=0)]
        return [Outcome("failed", error=describe(ending), result=output, exit_status=ending.status)]

    def clear(self, job: Job, token: str, context: Context) -> None:
        context.launcher.clear(token, [context.settings.processor(job.a)])
