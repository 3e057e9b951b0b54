"""Self-contained HTML pages."""

import html
from pathlib import Path

from scheduler.domain.plans import Plan
from scheduler.domain.records import Activity
from scheduler.formats.output import replacing
from scheduler.formats.summary import summary


def plan_html(plan: Plan) -> str:
    return "<!doctype html><meta charset=utf-8>" + notebook_html(plan)


def notebook_html(plan: Plan) -> str:
    return "".join(f"<p>{html.escape(line)}</p>" for line in summary(plan))


def activity_html(activity: Activity) -> str:
    return plan_html(activity.plan)


def write_page(page: str, path: str | Path) -> None:
    with replacing(Path(path)) as stream:
        stream.write(page)
