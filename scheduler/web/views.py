"""The views of the live page. Each is rendered here, and the page's script asks for it again to keep it fresh."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from fastapi.responses import HTMLResponse

from scheduler.domain.broadcasts import BroadcastRecord
from scheduler.domain.errors import InputError
from scheduler.domain.records import State
from scheduler.formats.report import render
from scheduler.formats.report.charts import trend_points
from scheduler.web.backend import page_of
from scheduler.web.context import Number, Site, Visit, found
from scheduler.web.hosts import list_hosts

TEMPLATES = Path(__file__).with_name("templates")

_ROWS = 25  # Of a list that has more pages.
_ON_NOW = 15  # Of each list on the first view.
_LAST_RUNS, _ATTEMPTS = 30, 10
_HOSTS, _CAMPAIGNS = 100, 8

router = APIRouter(include_in_schema=False)
First = Annotated[int | None, Query(alias="cursor", ge=0, le=10**15)]


def view(visit: Visit, template: str, status: int = 200, **values: Any) -> Response:
    """The values must have passed `visit.shown`."""
    zone, now = visit.zone, datetime.now(UTC)
    today = now.astimezone(zone).date()

    def when(moment: datetime | None) -> str:
        if moment is None:
            return "–"
        local = moment.astimezone(zone)
        if local.date() == today:
            return f"{local:%H:%M:%S}"
        return f"{local:%a %d %b %H:%M}" if abs((local.date() - today).days) < 180 else f"{local:%d %b %Y %H:%M}"

    html = render(TEMPLATES / template, visit=visit, acts=visit.is_operator, when=when, now=now, **values)
    return HTMLResponse(html.encode(errors="replace"), status)


@router.get("/")
def now(visit: Site) -> Response:
    backend = visit.backend
    state = backend.scheduler.status()
    ahead = backend.queue(2 * _ON_NOW).items if state.counts[State.PENDING] else []
    running = [row for row in backend.progress([job.id for job in state.running]) if row.state == State.RUNNING]
    queue = [row for row in ahead if row.state == State.PENDING][:_ON_NOW]
    return view(
        visit,
        "now.html",
        state=visit.shown(state),
        running=running,
        queue=queue,
        broadcasts={each.id: each.progress_line for each in state.copies if isinstance(each, BroadcastRecord)},
        late=[row for row in (*running, *queue) if row.late],
        failed=visit.shown(backend.jobs([State.FAILED], None, 5, None, latest=True).items if state.failed else []),
        timeline=visit.timeline.data(visit.zone),
    )


@router.get("/runs")
def recurrences(visit: Site, first: First = None) -> Response:
    page = page_of(visit.backend.scheduler.recurrences(), _ROWS, first or 0)
    runs = [visit.backend.runs(each.id, None, _LAST_RUNS, None, latest=True).items for each in page.items]
    return view(visit, "recurrences.html", page=visit.shown(page), runs=visit.shown(runs), most=_LAST_RUNS)


@router.get("/recurrence")
def recurrence(visit: Site, name: str, first: First = None) -> Response:
    stored = next((each for each in visit.backend.scheduler.recurrences() if each.id == name), None)
    page = visit.backend.runs(name, None, _LAST_RUNS, first, latest=True)
    with found():
        if not (stored or page.items):
            raise InputError(f"there is no recurrence {name!r}")
    return view(
        visit, "recurrence.html", name=name, most=_LAST_RUNS, recurrence=visit.shown(stored), page=visit.shown(page)
    )


@router.get("/runs/{number}")
def run(visit: Site, number: Number, first: First = None) -> Response:
    with found():
        record = visit.backend.run(number)
    page, copies = visit.backend.jobs([], number, _ROWS, first), visit.backend.copy_runs(run=number)
    return view(visit, "run_record.html", run=visit.shown(record), page=visit.shown(page), copies=visit.shown(copies))


@router.get("/jobs")
def jobs(visit: Site, state: State | None = None, first: First = None) -> Response:
    page = visit.backend.jobs([state] if state else [], None, _ROWS, first, latest=True)
    return view(visit, "jobs.html", page=visit.shown(page), chosen=state, states=list(State))


@router.get("/job")
def job(visit: Site, name: Annotated[str, Query(alias="id")], first: First = None) -> Response:
    backend = visit.backend
    if (members := backend.hosts_of(name, _ROWS, first)).items:
        return view(visit, "broadcast.html", name=name, page=visit.shown(members))
    with found():
        record, attempts = backend.job(name), backend.stretches(name, _ATTEMPTS)
    return view(
        visit,
        "job.html",
        job=visit.shown(record),
        progress=next(iter(backend.progress([name] if record.finished_at is None else [])), None),
        attempts=visit.shown(attempts),
        copies=visit.shown(backend.copy_runs(job=name)) if record.kind == "transfer" else [],
        command=backend.command(name) if visit.is_operator else None,
        log=backend.tail(name) if visit.is_operator else None,
    )


@router.get("/files/{number}")
def files(visit: Site, number: Number, first: First = None) -> Response:
    with found():
        page = visit.backend.files(number, 4 * _ROWS, first or 0)
    return view(visit, "files.html", page=visit.shown(page))


@router.get("/hosts")
def hosts(visit: Site, first: First = None) -> Response:
    campaign, verdicts = visit.verdicts.latest()
    return view(
        visit,
        "hosts.html",
        page=visit.shown(page_of(list_hosts(visit.backend), _HOSTS, first or 0)),
        campaign=visit.shown(campaign),
        verdicts=visit.shown(verdicts[:_ROWS]),
        judged=len(verdicts),
        trend=trend_points,
        campaigns=visit.shown(visit.backend.scheduler.campaigns(_CAMPAIGNS)[::-1]),
    )


@router.get("/diagnoses/{name}")
def diagnosis(visit: Site, name: str) -> Response:
    """The page that `bisched campaigns ID --output` writes. It brings its own scripts, and its own policy."""
    from scheduler.work.diagnostics.page import diagnosis_html

    visit.require_operator()
    with found():
        html = diagnosis_html(visit.backend.scheduler.diagnosis(name))
    return HTMLResponse(html.encode(errors="replace"), headers={"Content-Security-Policy": "frame-ancestors 'none'"})


@router.get("/copy")
def new_copy(visit: Site) -> Response:
    visit.require_operator()
    return view(visit, "new_copy.html")
