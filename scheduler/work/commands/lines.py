"""Jobs that are command lines: those that the dispatcher runs, and those that a waiting `exec` runs by itself."""

import logging
import os
import secrets
import threading
from contextlib import suppress
from pathlib import Path

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.lines import Line
from scheduler.domain.rates import DEFAULT_RATE, pair_rate
from scheduler.domain.shapes import Inquiry, Pause, Shape, Size
from scheduler.domain.tools.tool import Tool, names_an_open_file
from scheduler.domain.work import LINE
from scheduler.executor.slices import Control, LiveSlice, Outcome, Progress
from scheduler.launchers.launcher import LaunchError, ProcessIO, RefusedError, StoppedError
from scheduler.store.lines import last_result
from scheduler.store.processors import learned_rates
from scheduler.translation.estimates import FILE_SECONDS
from scheduler.work.commands.line_runs import ToolRun, can_pause, outcome_of
from scheduler.work.commands.sites import Site
from scheduler.work.kind import Context, Kind

log = logging.getLogger(__name__)

_GUESSED_SIZE = int(DEFAULT_RATE)
_NOT_AGAIN = "it was cut off on the way, and its options make a second run differ; check both ends, then retry it"


def shape_of(job: Job, line: Line) -> Shape:
    """Two runs of one line take turns. Any other program may run beside its like."""
    if not (tool := line.tool()):
        return Shape(target=secrets.token_hex(8))
    pause = Pause.SUSPEND if job.splittable and can_pause(tool) else Pause.NEVER
    return Shape(pause, _GUESSED_SIZE, target=f"({line.digest})")


def warn_of_database(line: Line, database: Path | None) -> None:
    """If rsync or rclone is given a folder that holds it, and the line does not name it, as to exclude it."""
    if database and line.tool() and not any(database.name in word for word in line.words):
        for word in line.words[1:]:
            if word and database.is_relative_to(os.path.realpath(os.path.join(line.cwd, word))):
                message = "The database %s lies within %s, so this may copy or delete it; set BISCHED_DATABASE."
                log.warning(message, database, word)


def size_of(job: Job, line: Line, context: Context, stop: threading.Event, inquiry: Inquiry) -> Size | None:
    """The records hold the duration that it was given, or else its last run."""
    if inquiry != Inquiry.RECORDS:
        with suppress(LaunchError, StoppedError):
            site = Site(job, line, context.launcher, context.settings, secrets.token_hex(8))
            if (size := site.size(stop, of_source=inquiry == Inquiry.SOURCE)) is not None:
                return Size(size, 0)
        return None
    if line.has_duration:  # As files, it takes that long at any rate.
        return Size(0, round(job.duration / FILE_SECONDS))
    with context.database.read() as transaction:
        learned, last = learned_rates(transaction).get((job.a, job.b)), last_result(transaction, job.id, line.digest)
    rate = pair_rate(context.settings.processor(job.a), context.settings.processor(job.b), learned)
    if last:  # The time that its bytes do not explain went on comparing files.
        return Size(last["bytes"], round(max(last["seconds"] - last["bytes"] / rate, 0) / FILE_SECONDS))
    return None


class Lines(Kind):
    """The kind of job that runs a command line as it stands."""

    def __init__(self) -> None:
        self._sizes: dict[str, int] = {}  # What was measured of the lines that are running, by their ids.

    def admit(self, job: Job) -> Shape:
        line = Line.of(job)
        # With an empty list, --delete would spare nothing.
        if names_an_open_file(line.words) and (tool := line.tool()) and tool.reads_a_stream:
            raise InputError(f"a stored line has no input, and {job.id!r} reads a list from there; name a file")
        return shape_of(job, line)

    def measure(self, job: Job, context: Context, stop: threading.Event, inquiry: Inquiry) -> Size | None:
        size = size_of(job, Line.of(job), context, stop, inquiry)
        if size and job.id in self._sizes:
            self._sizes[job.id] = size.size
        return size

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        io = ProcessIO(b"", control.output, control.output, receipt=True, shares_login=True)
        self._sizes[slice_.job.id] = slice_.total
        try:
            site = Site(slice_.job, Line.of(slice_.job), context.launcher, context.settings, slice_.token)
            if site.tool:
                return self._run_tool(site, site.tool, slice_, control, io)
            return outcome_of(site.execute(site.line.words, control.stop, io))
        except RefusedError as error:
            return Outcome("failed", error=str(error), retry=False)
        finally:
            del self._sizes[slice_.job.id]

    def clear(self, job: Job, token: str, context: Context) -> Outcome | None:
        passed = Site(job, Line.of(job), context.launcher, context.settings, token).clear()
        return Outcome("ok", Progress(1, 1), exit_status=0) if passed else None

    def _run_tool(self, site: Site, tool: Tool, slice_: LiveSlice, control: Control, io: ProcessIO) -> Outcome:
        job, once = slice_.job, not (tool.repeatable or slice_.job.retries)
        if once and slice_.checkpoint:
            return Outcome("failed", Progress(0, slice_.total), _NOT_AGAIN, retry=False)
        run = ToolRun(tool, site.execute, control, lambda: self._sizes[job.id], site.line.has_duration * job.duration)
        outcome, ending = run.run(io)
        if outcome.result:
            outcome.result["line"] = site.line.digest
        elif ending.status and once and run.may_have_begun(ending):
            outcome.retry = False
        elif ending.status and (cause := tool.why_cut_off(ending.status, ending.stderr)):
            outcome.away = job.a if tool.destination.scheme == "file" or tool.runs_on is tool.destination else job.b
            outcome.error = cause
        return outcome


class Attached(Kind):
    """The kind of job that a waiting `exec` runs. Only its shape is stored, since a line may hold a secret."""

    def admit(self, job: Job) -> Shape:
        assert job.work
        pause, size, files, target, *_ = job.work.options["shape"]
        return Shape(Pause(pause), size, files, target)

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        raise InputError(f"only its own `bisched exec` can run this job; store it as a {LINE} with --detach")

    def clear(self, job: Job, token: str, context: Context) -> None:
        """Its `exec` ends the program when it sees that the job has ended."""
