"""Jobs that are commands."""

import shlex
import signal
from dataclasses import replace

from scheduler.domain.commands import fill, uses_range
from scheduler.domain.jobs import Job
from scheduler.domain.readiness import parse_ready
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome, Part, Progress
from scheduler.launchers.launcher import Exit, Launcher, RefusedError, UnreachableError, Wires
from scheduler.launchers.pairs import Program, run_pair
from scheduler.launchers.receipts import has_passed, note_passed, search_words
from scheduler.launchers.trees import mark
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
        """Runs the command on processor `a`, after any `command_b` on `b`."""
        (part,) = slice_.parts
        try:
            return [(_pair if part.job.command_b else _single)(slice_, control, context.launcher)]
        except RefusedError as error:
            return [Outcome("failed", error=str(error), retry=False)]

    def clear(self, job: Job, token: str, context: Context) -> Outcome | None:
        names = dict.fromkeys((job.a, job.b) if job.command_b else (job.a,))
        passed = context.launcher.clear(token, list(map(context.settings.processor, names)))
        return Outcome("ok", result={}, exit_status=0) if passed or has_passed(token) else None


def _single(slice_: LiveSlice, control: Control, launcher: Launcher) -> Outcome:
    (part,) = slice_.parts
    if (unheard := part.checkpoint) and unheard["start"] == part.start:
        if (
            found := launcher.execute(slice_.a, search_words(unheard["token"]), slice_.token, control.stop).status
        ) == 0:
            control.output("The last attempt passed while its processor was out of touch, so it is not repeated.\n")
            return Outcome("ok", Progress(unheard["end"], part.total), result={}, exit_status=0, skipped=True)
        if found is None:
            return Outcome("stopped")
    suspension = control.suspension if part.job.splittable else None
    wires = Wires(b"", control.output, control.output, control.reached, suspension, receipt=True)
    try:
        return _judge(launcher.execute(slice_.a, _words(part.job.command, part), slice_.token, control.stop, wires))
    except UnreachableError as error:
        # It may have passed before it was cut off, so the next attempt will first ask for a receipt.
        unheard = {"token": slice_.token, "start": part.start, "end": part.end}
        return Outcome("failed", Progress(part.start, part.total, unheard), str(error), away=error.processor)


def _pair(slice_: LiveSlice, control: Control, launcher: Launcher) -> Outcome:
    (part,) = slice_.parts
    a, b = Program(slice_.a, _words(part.job.command, part)), Program(slice_.b, _words(part.job.command_b, part))
    ready = parse_ready(part.job.ready and fill(shlex.quote(part.job.ready), _fields(part))[0])
    ending = run_pair(launcher, a, b, slice_.token, control, ready)
    outcome = _judge(ending.a)
    outcome = replace(outcome, result={**(outcome.result or {}), **_last_output(ending.b, "_b")})
    if ending.b.status:
        trouble = f"command_b on {slice_.b.name}: {describe(ending.b)}"
    elif ending.unready:
        trouble = f"command_b on {slice_.b.name} {ending.unready}; check `ready`, which is {part.job.ready!r}"
    else:
        if outcome.status == "ok":  # Neither end can vouch for both, so the receipt is kept on this machine.
            note_passed(mark(slice_.token))
        return outcome
    error = f"{outcome.error}; and {trouble}" if outcome.error else trouble
    return replace(outcome, status="failed", error=error, exit_status=outcome.exit_status or ending.b.status or None)


def _fields(part: Part) -> dict[str, object]:
    return {
        "id": part.job.id,
        "a": part.job.a,
        "b": part.job.b,
        "start": part.start,
        "end": part.end,
        "total": part.total,
    }


def _words(command: str | None, part: Part) -> list[str]:
    assert command is not None
    return fill(command, _fields(part), shell=part.job.shell)


def _judge(ending: Exit) -> Outcome:
    result = _last_output(ending)  # Even if it is empty, it replaces that of an earlier attempt.
    if ending.status is None:
        return Outcome("stopped", result=result)
    if ending.status == 0:
        return Outcome("ok", result=result, exit_status=0)
    return Outcome("failed", error=describe(ending), result=result, exit_status=ending.status)


def _last_output(ending: Exit, suffix: str = "") -> dict[str, str]:
    streams = {"stdout": ending.stdout, "stderr": ending.stderr}
    return {name + suffix: text[-_KEPT_OUTPUT:] for name, text in streams.items() if text}
