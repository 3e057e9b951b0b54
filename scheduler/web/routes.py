"""The routes under /api. Each checks its input, calls the backend or the `Scheduler`, and prints JSON."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict
from typing import Annotated, Any

from fastapi import APIRouter, Depends, Header, HTTPException, Path, Query, Request, Response
from fastapi.responses import PlainTextResponse, StreamingResponse
from fastapi.security import HTTPBearer

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import PLAN_ONLY, Job
from scheduler.domain.records import Attempt, JobRecord, Overview, State
from scheduler.domain.recurrences import Recurrence, RunRecord
from scheduler.domain.work import Copy
from scheduler.formats.jobs import jobs_from_json
from scheduler.formats.records import as_json
from scheduler.store.campaigns import Campaign
from scheduler.web import bodies
from scheduler.web.backend import TAIL_BYTES, page_of
from scheduler.web.context import Cursor, Number, Site, Visit, found
from scheduler.web.hosts import list_hosts
from scheduler.web.records import Command, CopyRun, FileRecord, Host, HostVerdict, Page, Progress
from scheduler.work.transfers.ends import copy_of

_PROBLEMS = {
    400: "The input is wrong. Nothing was stored.",
    401: "The token is missing or wrong.",
    403: "The host or the origin is foreign, or the token is the read-only one.",
    404: "There is no such thing.",
    413: "The body is too large.",
    422: "The input has the wrong shape. Nothing was stored.",
    503: "The database cannot be used just now.",
}
router = APIRouter(
    prefix="/api",
    dependencies=[Depends(HTTPBearer(auto_error=False))],  # For the description: the guard checks the token.
    responses={status: {"model": bodies.Problem, "description": text} for status, text in _PROBLEMS.items()},
)

Limit = Annotated[int, Query(ge=1, le=1000, description="The most items on a page.")]
Since = Annotated[str | None, Query(max_length=100, description="Leave out what ended earlier: an age or a date.")]
Id = Annotated[str, Path(alias="id")]
Key = Annotated[
    str | None, Header(alias="Idempotency-Key", description="A request that is sent again with its key adds nothing.")
]


@router.get("/status", response_model=Overview)
def status(visit: Site) -> Response:
    """As `bisched status --json` prints it."""
    return _answer(visit, visit.backend.scheduler.status())


@router.get("/jobs", response_model=list[JobRecord])
def jobs(
    visit: Site,
    state: Annotated[list[State], Query(default_factory=list)],
    run: Annotated[int | None, Query(ge=0, le=10**15, description="Only the jobs of this run.")] = None,
    files: Annotated[bool, Query(description="Give a copy as its files, and not as one job.")] = True,
    limit: Limit = 100,
    cursor: Cursor = "0",
) -> Response:
    """As `bisched jobs --json` prints them."""
    first, _, skip = cursor.partition(".")
    if files:
        return _paged(visit, visit.backend.jobs_by_file(state, run, limit, int(first), int(skip or 0)))
    return _paged(visit, visit.backend.jobs(state, run, limit, int(first)))


@router.get("/jobs/{id:path}", response_model=JobRecord)
def job(visit: Site, name: Id) -> Response:
    """One job, or one file of a copy."""
    with found():
        return _answer(visit, visit.backend.job(name))


@router.get("/queue", response_model=list[Progress])
def queue(visit: Site, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """The unfinished jobs, with their progress and expected ends. Late ones come first, then those that end soonest."""
    return _paged(visit, visit.backend.queue(limit, _first(cursor)))


@router.get("/timeline", response_model=dict[str, Any] | None)
def timeline(visit: Site) -> Response:
    """The data of the page's chart. Its shape may change with the page."""
    return _json(visit.timeline.data(visit.zone))


@router.get("/commands/{id:path}", response_model=Command)
def command(visit: Site, name: Id) -> Response:
    """What a job runs. Not for the read-only token."""
    visit.require_operator()
    with found():
        return _json(visit.backend.command(name))


@router.get("/attempts/{id:path}", response_model=list[Attempt])
def attempts(visit: Site, name: Id) -> Response:
    """Each try at a job, with how it ended and its last lines."""
    with found():
        return _answer(visit, visit.backend.scheduler.attempts(name))


@router.get("/logs/{id:path}", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def logs(
    visit: Site,
    name: Id,
    tail: Annotated[bool, Query(description=f"Only the last {TAIL_BYTES:,} bytes of the latest attempt.")] = False,
) -> Response:
    """What a job has printed so far. Not for the read-only token."""
    visit.require_operator()
    with found():
        visit.backend.job(name)
    if tail:
        return PlainTextResponse(visit.backend.tail(name))
    return StreamingResponse((text for _, text in visit.backend.scheduler.logs(name)), media_type="text/plain")


@router.get("/copies", response_model=list[bodies.ListedCopy])
def copies(visit: Site, since: Since = None, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """As `bisched copies --json` prints them."""
    page = visit.shown(visit.backend.copies(since, limit, _first(cursor)))
    return _json([asdict(copy) | {"bytes": copy.bytes} for copy in page.items], _link(visit, page.cursor))


@router.get("/files/{number}", response_model=list[FileRecord])
def files(visit: Site, number: Number, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """The files of one run of a copy, by the number that `/api/runs/{number}/copies` gives."""
    with found():
        return _paged(visit, visit.backend.files(number, limit, _first(cursor)))


@router.get("/runs", response_model=list[RunRecord])
def runs(
    visit: Site, name: str | None = None, since: Since = None, limit: Limit = 100, cursor: Cursor = "0"
) -> Response:
    """As `bisched runs --json` prints them."""
    return _paged(visit, visit.backend.runs(name, since, limit, _first(cursor)))


@router.get("/runs/{number}", response_model=RunRecord)
def run(visit: Site, number: Number) -> Response:
    """One run, by its id."""
    with found():
        return _answer(visit, visit.backend.run(number))


@router.get("/runs/{number}/copies", response_model=list[CopyRun])
def copies_of_run(visit: Site, number: Number, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """The copies of one run, as they ended then."""
    with found():
        return _paged(visit, page_of(visit.backend.copy_runs(run=visit.backend.run(number).id), limit, _first(cursor)))


@router.get("/recurrences", response_model=list[Recurrence])
def recurrences(visit: Site, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """As `bisched recurring --json` prints them."""
    return _paged(visit, page_of(visit.backend.scheduler.recurrences(), limit, _first(cursor)))


@router.get("/hosts", response_model=list[Host])
def hosts(visit: Site, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """Each processor's load and rates."""
    return _paged(visit, page_of(list_hosts(visit.backend), limit, _first(cursor)))


@router.get("/verdicts", response_model=list[HostVerdict])
def verdicts(visit: Site, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """What the latest finished diagnosis says of each host, with its trend."""
    return _paged(visit, page_of(visit.verdicts.latest()[1], limit, _first(cursor)))


@router.get("/campaigns", response_model=list[Campaign])
def campaigns(visit: Site, limit: Limit = 100, cursor: Cursor = "0") -> Response:
    """As `bisched campaigns --json` prints them."""
    return _paged(visit, visit.backend.campaigns(limit, _first(cursor)))


@router.get("/campaigns/{id:path}", response_model=dict[str, Any])
def campaign(visit: Site, name: Id) -> Response:
    """As `bisched campaigns ID --json` prints it. Not for the read-only token."""
    visit.require_operator()
    with found():
        return _json(visit.backend.scheduler.diagnosis(name).as_json())


async def _text(request: Request) -> str:
    try:
        return (await request.body()).decode("utf-8-sig")
    except UnicodeDecodeError:
        raise HTTPException(400, "the body is not UTF-8; send a JSON job file in that encoding") from None


@router.post("/jobs", response_model=bodies.Submitted, openapi_extra={"requestBody": bodies.JOB_FILE})
def add_jobs(visit: Site, text: Annotated[str, Depends(_text)], key: Key = None) -> Response:
    """Stores every job, or none. One that is already stored unchanged is skipped."""
    with _warnings() as warnings:
        if not (items := jobs_from_json(text, "the request", visit.backend.settings.processors)):
            raise InputError("the request holds no jobs; send a list with an object for each")
        for idle in [item for item in items if isinstance(item, Job) and item.kind == PLAN_ONLY][:1]:
            warnings.append(f"The job {idle.id!r} has no command, so it can be planned but not run.")
        return _submit(visit, items, key, warnings, strict=False)


@router.post("/copies", response_model=bodies.Submitted)
def add_copy(visit: Site, body: bodies.NewCopy, key: Key = None) -> Response:
    """Stores a copy. A missing source, or an end that cannot be reached, is refused."""
    with _warnings() as warnings:
        return _submit(visit, [copy_of(**body.model_dump())], key, warnings, strict=True)


@router.post("/cancel", response_model=list[str])
def cancel(visit: Site, body: bodies.Ids) -> Response:
    """Cancels jobs, and gives the ids that it changed. One that is running is stopped."""
    return _json(visit.backend.scheduler.cancel(*body.ids))


@router.post("/retry", response_model=list[str])
def retry(visit: Site, body: bodies.Ids) -> Response:
    """Makes failed or cancelled jobs pending again, and gives the ids that it changed."""
    return _json(visit.backend.scheduler.retry(*body.ids))


@router.post("/set", response_model=bodies.Changed)
def set_priority(visit: Site, body: bodies.Priority) -> Response:
    """Changes the weight or the deadline of unfinished jobs."""
    with _warnings() as warnings:
        ids = visit.backend.scheduler.set(*body.ids, weight=body.weight, deadline=body.deadline)
    return _json({"ids": ids, "warnings": warnings})


@router.post("/drain", status_code=204)
def drain(visit: Site, body: bodies.Processors) -> None:
    """Starts nothing more on these processors."""
    visit.backend.scheduler.drain(*body.names)


@router.post("/restore", status_code=204)
def restore(visit: Site, body: bodies.Processors) -> None:
    """Puts drained processors back to work."""
    visit.backend.scheduler.restore(*body.names)


@router.post("/pause", response_model=Recurrence)
def pause(visit: Site, body: bodies.Pause) -> Response:
    """Leaves out a recurrence's ticks."""
    return _json(visit.backend.scheduler.pause_recurrence(body.name, body.until))


@router.post("/resume", response_model=Recurrence)
def resume(visit: Site, body: bodies.Named) -> Response:
    """Ends a recurrence's pause."""
    return _json(visit.backend.scheduler.resume_recurrence(body.name))


@router.post("/runs", response_model=RunRecord)
def run_now(visit: Site, body: bodies.Named) -> Response:
    """Makes a run of a recurrence now, and does not wait for it. It is `skipped` if the last one has not ended."""
    return _json(visit.backend.scheduler.run_recurrence(body.name, wait=False))


def _submit(visit: Visit, items: Sequence[Job | Copy], key: str | None, warnings: list[str], strict: bool) -> Response:
    return _json(asdict(visit.backend.scheduler.add(items, key=key, strict=strict)) | {"warnings": warnings})


@contextmanager
def _warnings() -> Iterator[list[str]]:
    """What this thread warns of, such as a misspelt column. The caller cannot see the service's log."""
    said, thread, logger = list[str](), threading.get_ident(), logging.getLogger("scheduler")

    class Listener(logging.Handler):
        """Keeps the request's own warnings."""

        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread:
                said.append(record.getMessage())

    logger.addHandler(listener := Listener(logging.WARNING))
    try:
        yield said
    finally:
        logger.removeHandler(listener)


def _first(cursor: str) -> int:
    return int(cursor.partition(".")[0])


def _json(value: object, headers: dict[str, str] | None = None) -> Response:
    return Response(as_json(value), headers=headers, media_type="application/json")


def _answer(visit: Visit, value: object) -> Response:
    return _json(visit.shown(value))


def _paged(visit: Visit, page: Page[Any]) -> Response:
    return _json(visit.shown(page.items), _link(visit, page.cursor))


def _link(visit: Visit, cursor: str | None) -> dict[str, str]:
    return {} if cursor is None else {"Link": f'<{visit.address_with(cursor)}>; rel="next"'}
