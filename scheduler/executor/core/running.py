"""The slices that are under way: they start, pause, go on, and meet their deadlines."""

import itertools
import math

from scheduler.domain.backlog import LiveJob, SliceRow
from scheduler.domain.jobs import Job
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.domain.specs import loads
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import JobNotice, Outbox, Resume, Start, Stop, Suspend
from scheduler.executor.core.policy import Policy
from scheduler.executor.core.ports import Phase, Ports, Sides, SliceState
from scheduler.executor.slices import LiveSlice

_UPCOMING = 8  # At most, on each side.
_OVERDUE_SECONDS = 5  # Past twice its estimate by this much, a slice is overdue.


class RunningSlices:
    """The slices that have started and not ended, suspended ones too."""

    def __init__(
        self,
        ports: Ports,
        policy: Policy,
        estimates: Estimates,
        availability: Availability,
        outbox: Outbox,
        prefix: str,
    ) -> None:
        self.slices: dict[str, SliceState] = {}  # By token.
        self.slice_of: dict[int, SliceState] = {}  # By its job's key.
        self.running = 0  # Those that hold their ports.
        self._ports, self._policy, self._outbox = ports, policy, outbox
        self._estimates, self._availability = estimates, availability
        self.shares_are_stale = False
        self._tokens = (f"{prefix}_{number:08x}" for number in itertools.count())

    def start(self, job: LiveJob, end: int, sides: Sides, settings: Settings, now: float) -> None:
        """The job is to go from its progress to `end`."""
        upcoming = self._upcoming(sides) if job.unit == "bytes" else ()
        a, b, token = settings.processor(job.a), settings.processor(job.b), next(self._tokens)
        live = LiveSlice(token, a, b, job.job(), job.progress, end, job.total, loads(job.checkpoint), upcoming)
        estimate, timeout = self._estimates.seconds(job, end - job.progress), job.timeout or settings.timeout
        state = SliceState(sides, live, job, estimate, now, timeout or math.inf)
        self.slices[token] = self.slice_of[job.key] = state
        self._outbox.instructions.append(Start(live))
        self._seat(state, now)

    def carry_on(self, job: LiveJob, row: SliceRow, sides: Sides, settings: Settings, now: float) -> None:
        """Takes over a slice that another dispatcher began, in the state that its row shows."""
        token, _, stretch = row.token.partition(".")
        live = LiveSlice(
            token, settings.processor(job.a), settings.processor(job.b), job.job(), row.first, row.last, job.total
        )
        estimate, timeout = self._estimates.seconds(job, job.total - job.progress), job.timeout or settings.timeout
        state = SliceState(sides, live, job, estimate, row.started_at, timeout or math.inf, stretch=int(stretch or 0))
        self.slices[token] = self.slice_of[job.key] = state
        self._seat(state, now)
        if row.outcome == "suspended":
            self._enter(state, "suspending")
            self.note_suspended(state, row.ended_at or now)

    def pause(self, state: SliceState, reason: str) -> None:
        if state.job.pause == Pause.SUSPEND:
            self._enter(state, "suspending")
            self._outbox.instructions.append(Suspend(state.slice.token))
        else:
            self.stop(state, reason, routine=True)

    def note_suspended(self, state: SliceState, now: float) -> None:
        state.spent, state.suspended_at, state.phase = state.elapsed(now), now, "suspended"
        self._unseat(state)
        self._write_row(state, "suspended", State.PENDING)

    def resume(self, state: SliceState, now: float) -> None:
        self._write_row(state, "paused", State.PENDING)
        self._enter(state, "running")
        state.began, state.suspended_at, state.stretch = now, None, state.stretch + 1
        self._outbox.instructions.append(Resume(state.slice.token))
        self._seat(state, now)

    def stop(self, state: SliceState, reason: str, *, routine: bool = False) -> None:
        if state.phase != "stopping":
            self._enter(state, "stopping")
            self._outbox.instructions.append(Stop(state.slice.token, state.job, reason, routine))

    def remove(self, state: SliceState) -> None:
        del self.slices[state.slice.token], self.slice_of[state.job.key]
        self._enter(state, "stopping")
        if state.seated:
            self._unseat(state)

    def estimate_again(self) -> None:
        """For when rates or sizes have moved."""
        for state in self.slices.values():
            if state.job.unit == "bytes":
                state.estimate = (state.reported or 0) + self._estimates.left(state.job)

    def share_caps(self) -> None:
        """Gives each slice that moves bytes its `max_rate`."""
        self.shares_are_stale = False
        moving = [state for state in self.slices.values() if state.seated and state.job.unit == "bytes"]
        shares = self._estimates.caps.shares([state.job for state in moving]) if self._estimates.caps else {}
        for state in moving:
            state.slice.max_rate = shares.get(state.job.key)
            state.least_share = min(state.least_share, state.slice.max_rate or math.inf)

    def meet_deadlines(self, now: float) -> None:
        for state in self.slices.values():
            if _deadline(state) > now:
                continue
            if state.time_of(state.timeout) <= now:
                state.timed_out = True
                self.stop(state, "it timed out")
            elif state.closing <= now:
                state.closing = math.inf
                if self._policy.can_pause(state):
                    self.pause(state, "a maintenance window opens")
            else:
                state.overdue = True
                self._outbox.instructions.append(JobNotice("overdue", state.job))

    def next_deadline(self) -> float:
        return min(map(_deadline, self.slices.values()), default=math.inf)

    def look_at_windows(self, state: SliceState, now: float) -> None:
        if state.pausable:
            state.closing = self._availability.next_closing(state.job, now)

    def _upcoming(self, sides: Sides) -> tuple[Job, ...]:
        heads = (self._policy.queues.heads[side][:_UPCOMING][: side.free + len(side.holders) + 1] for side in sides)
        return tuple(queued.job.job() for queued in itertools.chain(*heads))

    def _seat(self, state: SliceState, now: float) -> None:
        state.take()
        self.running += 1
        self.shares_are_stale |= state.job.unit == "bytes"
        self.look_at_windows(state, now)
        self._policy.touch(state.sides)
        self._write_row(state, "running", State.RUNNING)

    def _unseat(self, state: SliceState) -> None:
        state.leave()
        self.running -= 1
        self.shares_are_stale |= state.job.unit == "bytes"
        self._policy.touch(state.sides)

    def _enter(self, state: SliceState, phase: Phase) -> None:
        """Keeps the count of each processor's suspended programs."""
        change = phase.startswith("suspend") - state.phase.startswith("suspend")
        state.phase = phase
        for name in {state.job.a, state.job.b} if change else ():
            self._policy.suspended[name] += change
            self._policy.touch(self._ports.of(name))

    def _write_row(self, state: SliceState, outcome: str, job_state: State) -> None:
        changes, job, live = self._outbox.changes, state.job, state.slice
        row = SliceRow(state.row_token, job.key, live.start, live.end, outcome, state.began, state.suspended_at)
        changes.slices[row.token, job.key], job.state = row, job_state
        if state.news is None:
            changes.jobs[job.key] = job


def _deadline(state: SliceState) -> float:
    if state.phase != "running":  # A program that cannot be suspended runs on.
        return state.time_of(state.timeout) if state.phase == "suspending" else math.inf
    overdue = math.inf if state.overdue else 2 * state.estimate + _OVERDUE_SECONDS
    return min(state.time_of(min(state.timeout, overdue)), state.closing)
