"""The state of the database, a job's attempts and the end of a run, in words."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from scheduler.cli.terminal import local_time, table

if TYPE_CHECKING:
    from scheduler.domain.copies import CopyRecord
    from scheduler.domain.forecasts import ExpectedEnd, Forecast, GroupRecord
    from scheduler.domain.records import Attempt, JobRecord, Overview, PortsInUse, RunResult

_NAMED = 10


def status_text(state: "Overview") -> str:
    from scheduler.domain.units import format_duration

    lines = ["Jobs: " + ", ".join(f"{count:,} {name}" for name, count in state.counts.items())]
    lines.append(f"Dispatcher: {state.dispatcher or 'none'}")
    if state.running and not state.dispatcher:
        lines[-1] += " (the last one died or is cut off; `bisched run` takes over)"
    if state.locked:
        lines.append("Database: locked by another process, so nothing can start")
    if plan := state.plan:
        lines.append(f"Last plan: {local_time(plan.made_at)} ({plan.cause})")
    if state.longest_wait:
        lines.append(f"Longest wait: {format_duration(state.longest_wait)}")
    if state.ports:
        lines.append(f"Ports in use: {_first([_ports(each) for each in sorted(state.ports, key=lambda p: -p.ports)])}")
    if state.link_ports:
        lines.append(f"Link ports in use: {_first(list(map(_ports, state.link_ports)))}")
    if state.suspended:
        lines.append(f"Suspended: {_first(state.suspended)}")
    if state.drained:
        lines.append(f"Drained: {', '.join(state.drained)}")
    for each in state.away:
        lines.append(f"Away: {each.name}, since {local_time(each.since)}, with {each.jobs:,} waiting: {each.reason}")
    for name, since in state.stale.items():
        lines.append(f"Stale: {name} has had no good run since {local_time(since)}; see `bisched runs`")
    lines += stranded_lines(state.stranded)
    lines += [f"{'Copying' if copy.running else 'To copy'} {copy.id}: {copy.progress_line}" for copy in state.copies]
    if listed := [*(job for job in state.running if job.id not in state.copying), *state.failed]:
        lines += ["", job_table(listed)]
    if state.forecast and state.forecast.waiting:
        lines += ["", *forecast_lines(state.forecast, started=state.dispatcher is not None)]
    elif state.forecast is None and any(count for name, count in state.counts.items() if name == "pending"):
        lines += ["", "Expected ends: with so many jobs they take a few seconds; ask with `bisched status --all`."]
    return "\n".join(lines)


def forecast_lines(forecast: "Forecast", *, started: bool) -> list[str]:
    def times(each: "ExpectedEnd | GroupRecord") -> tuple[object, ...]:
        return each.expected_at or "unknown", each.deadline, "LATE" if each.late else None

    end = local_time(forecast.expected_at) if forecast.expected_at else "unknown"
    lines = [f"Expected end: {end}" + (", if a dispatcher starts now" if forecast.expected_at and not started else "")]
    if forecast.late:
        lines.append(f"Late: {forecast.late:,} of {forecast.waiting:,} unfinished")
    if forecast.groups:
        rows = [(each.id, f"{each.jobs_done:,} of {each.jobs:,}", *times(each)) for each in forecast.groups]
        lines += ["", table(["group", "done", "expected", "deadline", ""], rows)]
    rows = [(each.id, each.job_group, *times(each)) for each in forecast.jobs]
    lines += ["", table(["job", "group", "expected", "deadline", ""], rows)]
    if more := forecast.waiting - len(forecast.jobs):
        lines.append(f"And {more:,} more; `bisched status --all` lists them.")
    return lines


def job_table(listed: "Sequence[JobRecord]") -> str:
    def done(job: "JobRecord") -> str:
        return f"{100 * job.progress // job.total if job.total else 100 * (job.state == 'done')}%"

    def row(job: "JobRecord") -> tuple[object, ...]:
        if job.kind == "probe" and job.state == "done" and job.result:
            state = "test passed" if job.result["passed"] else "test failed"
            return job.id, job.a, job.b, state, done(job), job.result.get("note"), job.finished_at
        return job.id, job.a, job.b, job.state, done(job), job.error, job.finished_at

    return table(["id", "a", "b", "state", "done", "error", "finished"], map(row, listed))


def stranded_lines(stranded: Mapping[str, str]) -> list[str]:
    """Each job is named beside the one at the head of its chain, which is the one to see to."""
    heads, followers = dict[str, str](), defaultdict(list)
    for name, awaited in stranded.items():
        heads[name] = heads.get(awaited, awaited)
        followers[heads[name]].append(name)
    lines = [f"Waiting behind {head}, which cannot run: {_first(names)}" for head, names in followers.items()]
    return lines[:_NAMED] + ([f"Waiting behind {len(lines) - _NAMED:,} more"] if len(lines) > _NAMED else [])


def unfinished_lines(result: "RunResult") -> list[str]:
    """For the jobs of which the run has said nothing else."""
    untold = [] if result.interrupted else [name for name in result.unfinished if name not in result.stranded]
    lines = [f"Not done: {name} {result.unfinished[name]}" for name in untold[:_NAMED]]
    return lines + ([f"Not done: {len(untold) - _NAMED:,} more"] if len(untold) > _NAMED else [])


def copy_table(listed: "Sequence[CopyRecord]") -> str:
    from scheduler.domain.units import format_size

    rows = [
        (c.id, c.state, f"{c.files:,}", format_size(c.size), f"{c.deleted:,}", c.started_at, c.finished_at, c.error)
        for c in listed
    ]
    return table(["id", "state", "files", "bytes", "deleted", "started", "finished", "error"], rows)


def attempt_title(job: str, attempt: "Attempt") -> str:
    from scheduler.domain.units import format_duration

    title = f"{job}, attempt {attempt.number}, at {local_time(attempt.started_at)}: {attempt.outcome}"
    if attempt.ended_at:
        title += f" after {format_duration(max((attempt.ended_at - attempt.started_at).total_seconds(), 0))}"
    if attempt.suspended:
        title += f" ({format_duration(attempt.suspended)} suspended)"
    if attempt.error:
        return f"{title}, {attempt.error}"
    return title if attempt.exit_status is None else f"{title}, exit status {attempt.exit_status}"


def attempt_lines(job: str, attempt: "Attempt") -> list[str]:
    return [attempt_title(job, attempt), *(f"  | {line.expandtabs()}" for line in attempt.last_lines)]


def run_summary(result: "RunResult") -> str:
    elsewhere = f" ({result.done_elsewhere:,} by another dispatcher)" if result.done_elsewhere else ""
    skipped = f"; skipped {result.already_done:,} already done" if result.already_done else ""
    done = result.done - result.done_besides + result.done_elsewhere
    return f"{done:,} done{elsewhere}, {len(result.failed):,} failed, {result.left:,} left{skipped}"


def _ports(use: "PortsInUse") -> str:
    return f"{use.processor} {use.in_use} of {use.ports * (1 + use.duplex)}{' (duplex)' if use.duplex else ''}"


def _first(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMED]) + (f" and {len(names) - _NAMED:,} more" if len(names) > _NAMED else "")
