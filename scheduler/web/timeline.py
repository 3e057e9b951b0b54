"""The Gantt chart of the live page: what has run lately, and what the latest plan has still to come."""

from datetime import datetime, tzinfo
from typing import Any

from scheduler.domain.plans import PlannedJob, rooms_of
from scheduler.domain.records import UNFINISHED, PlanRecord, State
from scheduler.formats.report.charts import Timeline
from scheduler.store import browsing, plans
from scheduler.store.database import Transaction
from scheduler.web.backend import Backend

_LOOK_BACK = 3600  # Seconds.
_MOST_DRAWN = 300  # Of the slices that ran, and of the jobs to come.
_LARGEST_PLAN = 50_000  # Jobs. To unpack a larger one would hold up dispatch.


class LiveTimeline:
    """Makes the chart's data, and keeps the latest plan unpacked."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._kept: tuple[int, float, list[PlannedJob]] = 0, 1, []

    def data(self, zone: tzinfo) -> dict[str, Any] | None:
        """As the reports' chart reads it. Its times count from `origin`, and `offset` makes that a local time."""
        with self._backend.read() as transaction:
            now, (ran, since) = transaction.now, browsing.recent_slices(transaction, _LOOK_BACK, _MOST_DRAWN)
            record = next(iter(plans.list_plans(transaction, 1)), None)
            slot, planned = self._planned(transaction, record)
            made_at = record.made_at.timestamp() if record else now
            to_come = [job for job in planned if made_at + job.finish * slot > now][:_MOST_DRAWN]
            ids = {*(job.id for job in to_come), *(row.id for row in ran if row.ended_at is None)}
            rows = browsing.progress_rows(transaction, list(ids)) if ids else []
        left = {row.id for row in rows if row.state in UNFINISHED}
        origin = max(min((row.started_at for row in ran), default=now), since)
        timeline = Timeline(rooms_of(self._backend.settings.processors))
        lane = timeline.add_lane(1)

        def draw(job: str, a: str, b: str, start: float, end: float, outcome: str) -> None:
            timeline.add_slice(lane, job, a, b, round(max(start - origin, 0), 3), round(max(end - origin, 0), 3))
            lane.outcome.append(outcome)

        for row in ran:
            end = now if row.shown_outcome == "running" else row.ended_at or row.started_at
            draw(row.id, row.a, row.b, row.started_at, end, row.shown_outcome)
        for job in to_come:
            for start, end in ((made_at + first * slot, made_at + last * slot) for first, last in job.slices):
                if end > now and job.id in left:
                    draw(job.id, job.a, job.b, max(start, now), end, "planned")
        drawn = {job.id for job in to_come}
        for row in rows:  # A plan leaves out a job that runs and cannot be paused.
            if row.state == State.RUNNING and row.id not in drawn and row.duration > row.seconds:
                draw(row.id, row.a, row.b, now, now + row.duration - row.seconds, "planned")
        offset = datetime.fromtimestamp(now, zone).utcoffset()
        clock = {"origin": origin, "now": now - origin, "offset": offset.total_seconds() if offset else 0}
        return data | clock if (data := timeline.data()) else None

    def _planned(self, transaction: Transaction, record: PlanRecord | None) -> tuple[float, list[PlannedJob]]:
        if record is None or record.jobs > _LARGEST_PLAN:
            return 1, []
        if self._kept[0] != record.number and (found := plans.last_plan(transaction)):
            self._kept = record.number, found[0].slot_seconds, sorted(found[0].jobs, key=lambda job: job.finish)
        return self._kept[1:]
