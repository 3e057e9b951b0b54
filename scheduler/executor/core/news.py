"""A row that a user has changed, set against what the dispatcher knows of its job."""

from scheduler.domain.backlog import Changes, LiveJob
from scheduler.domain.records import UNFINISHED, State
from scheduler.executor.core.ports import SliceState


def with_unsaved(row: LiveJob, changes: Changes) -> LiveJob:
    """The row may have been read before our own last change to it was written."""
    unsaved = changes.jobs.pop(row.key, None)
    if unsaved and unsaved.spec == row.spec and row.state != State.DONE:
        row.progress = unsaved.progress if row.unit == "slots" else row.progress
        row = changes.jobs[row.key] = unsaved if unsaved.state == State.DONE else row
    return row


def lets_run(row: LiveJob, state: SliceState, changes: Changes) -> bool:
    """Whether the row differs from the slice's job at most in its weight and its deadline."""
    job = state.job
    if state.news or row.state not in UNFINISHED or (row.spec, row.added_at) != (job.spec, job.added_at):
        return False
    return row.state == job.state or job.key in changes.jobs  # Else it was made pending, to start again.
