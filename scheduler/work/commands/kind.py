"""Jobs that are commands."""

import shlex
from dataclasses import replace

from scheduler.domain.commands import fill, uses_range
from scheduler.domain.jobs import Job
from scheduler.domain.readiness import parse_ready
from scheduler.domain.shapes import Pause, Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome, Progress
from scheduler.launchers import capabilities
from scheduler.launchers.launcher import (
    Exit,
    Launcher,
    LaunchError,
    ProcessIO,
    RefusedError,
    StoppedError,
    UnreachableError,
)
from scheduler.launchers.pairs import PairExit, Program, run_pair
from scheduler.launchers.receipts import has_passed, note_passed, search_words
from scheduler.launchers.streams import run_stream
from scheduler.launchers.trees import mark
from scheduler.work.commands.surroundings import surrounded
from scheduler.work.exits import describe
from scheduler.work.kind import Context, Kind

_KEPT_OUTPUT = 2000


class Commands(Kind):
    """The kind of job that runs a command."""

    def admit(self, job: Job) -> Shape:
        assert job.command is not None
        if not job.splittable:
            return Shape()
        return Shape(Pause.RANGE if uses_range(job.command, shell=job.shell) else Pause.SUSPEND)

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        """Runs the command on processor `a`, after any `command_b` on `b`."""
        try:
            if slice_.b.name in control.away:
                _try_b(slice_, control, context)
            if control.unconfirmed and (token := _earlier_pass(slice_, control, context.launcher)):
                control.output("An earlier attempt passed while it was out of touch, so it is not repeated.\n")
                progress = Progress(control.unconfirmed[token], slice_.total)
                return Outcome("ok", progress, result={}, exit_status=0, skipped=True)
            run = _stream if slice_.job.pipe else _pair if slice_.job.command_b else _single
            return run(slice_, control, context.launcher)
        except RefusedError as error:
            return Outcome("failed", error=str(error), retry=False)
        except StoppedError:
            return Outcome("stopped")

    def clear(self, job: Job, token: str, context: Context) -> Outcome | None:
        names = dict.fromkeys((job.a, job.b) if job.command_b else (job.a,))
        passed = context.launcher.clear(token, list(map(context.settings.processor, names)))
        if job.command_b:  # One end cannot vouch for the other. The next attempt asks both.
            passed = has_passed(f"{token}-both")
        return Outcome("ok", result={}, exit_status=0) if passed else None


def _try_b(slice_: LiveSlice, control: Control, context: Context) -> None:
    """A command that runs only on `a` would fail for want of `b`, and its start would pass for the return of `b`."""
    b = slice_.b
    only_a_store = b.url and not b.host and not capabilities(context.settings).calls_on_hosts
    if b.name == slice_.a.name or slice_.job.command_b or only_a_store:
        return
    try:
        if context.launcher.execute(b, ["true"], slice_.token, control.stop).status is None:
            raise StoppedError
    except UnreachableError:
        raise
    except LaunchError:  # A refusal is an answer too.
        pass


def _earlier_pass(slice_: LiveSlice, control: Control, launcher: Launcher) -> str | None:
    """The token of an earlier slice that has a receipt for each of its programs."""
    tokens = list(control.unconfirmed)
    ends = [(slice_.a, "-a"), (slice_.b, "-b")] if slice_.job.command_b else [(slice_.a, "")]
    for processor, suffix in ends:
        if tokens:
            words = search_words(token + suffix for token in tokens)
            found = launcher.execute(processor, words, slice_.token, control.stop)
            if found.status is None:
                raise StoppedError
            tokens = [token for token in tokens if mark(token + suffix) in found.stdout]
    return next(iter(tokens), None)


def _single(slice_: LiveSlice, control: Control, launcher: Launcher) -> Outcome:
    suspension = control.suspension if slice_.job.splittable else None
    io = ProcessIO(b"", control.output, control.output, control.reached, suspension, receipt=True)
    return _outcome_of(launcher.execute(slice_.a, _words(slice_.job.command, slice_), slice_.token, control.stop, io))


def _pair(slice_: LiveSlice, control: Control, launcher: Launcher) -> Outcome:
    a = Program(slice_.a, _words(slice_.job.command, slice_), f"{slice_.token}-a")
    b = Program(slice_.b, _words(slice_.job.command_b, slice_), f"{slice_.token}-b")
    ready = parse_ready(slice_.job.ready and _text(slice_.job.ready, slice_))
    return _outcome_of_both(run_pair(launcher, a, b, slice_.token, control, ready), slice_)


def _stream(slice_: LiveSlice, control: Control, launcher: Launcher) -> Outcome:
    """Neither end gets a receipt, since both may pass though the stream between them broke."""
    a = Program(slice_.a, _words(slice_.job.command, slice_))
    b = Program(slice_.b, _words(slice_.job.command_b, slice_))
    return _outcome_of_both(run_stream(launcher, a, b, slice_.token, control), slice_)


def _outcome_of_both(ending: PairExit, slice_: LiveSlice) -> Outcome:
    outcome = _outcome_of(ending.a)
    outcome = replace(outcome, result={**(outcome.result or {}), **_last_output(ending.b, "_b")})
    if ending.b.status:
        trouble = f"command_b on {slice_.b.name}: {describe(ending.b)}"
    elif ending.unready:
        trouble = f"command_b on {slice_.b.name} {ending.unready}; check `ready`, which is {slice_.job.ready!r}"
    else:
        if outcome.status == "ok":  # A server that we ended has no receipt of its own.
            note_passed(mark(f"{slice_.token}-both"))
        return outcome
    error = f"{outcome.error}; and {trouble}" if outcome.error else trouble
    return replace(outcome, status="failed", error=error, exit_status=outcome.exit_status or ending.b.status or None)


def _fields(slice_: LiveSlice) -> dict[str, object]:
    return {
        "id": slice_.job.id,
        "a": slice_.job.a,
        "b": slice_.job.b,
        "start": slice_.start,
        "end": slice_.end,
        "total": slice_.total,
    }


def _words(command: str | None, slice_: LiveSlice) -> list[str]:
    assert command is not None
    job, words = slice_.job, fill(command, _fields(slice_), shell=slice_.job.shell)
    if not (job.cwd or job.env):
        return words
    variables = dict(_text(each, slice_).split("=", 1) for each in job.env)
    return surrounded(words, job.cwd and _text(job.cwd, slice_), variables)


def _text(text: str, slice_: LiveSlice) -> str:
    return fill(shlex.quote(text), _fields(slice_))[0]


def _outcome_of(ending: Exit) -> Outcome:
    result = _last_output(ending)  # Even if it is empty, it replaces that of an earlier attempt.
    if ending.status is None:
        return Outcome("stopped", result=result)
    if ending.status == 0:
        return Outcome("ok", result=result, exit_status=0)
    return Outcome("failed", error=describe(ending), result=result, exit_status=ending.status)


def _last_output(ending: Exit, suffix: str = "") -> dict[str, str]:
    streams = {"stdout": ending.stdout, "stderr": ending.stderr}
    return {name + suffix: text[-_KEPT_OUTPUT:] for name, text in streams.items() if text}
