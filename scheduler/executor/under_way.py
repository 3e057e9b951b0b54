"""The slices that are under way: they start, pause, go on, and meet their deadlines."""

import itertools
import math
from collections.abc import Sequence

from scheduler.domain.backlog import LiveJob, SliceRow
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.domain.specs import loads
from scheduler.executor.availability import Availability
from scheduler.executor.estimates import Estimates
from scheduler.executor.instructions import JobNotice, Outbox, Resume, Start, Stop, Suspend
from scheduler.executor.policy import Policy
from scheduler.executor.ports import Phase, Ports, Sides, SliceState
from scheduler.executor.slices import LiveSlice, Part

_IN_LINE = 8  # At most, on each side.
_OVERDUE_SECONDS = 5  # Past twice its estimate by this much, a slice is overdue.


class UnderWay:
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
        self.slice_of: dict[int, SliceState] = {}  # By the key of a job whose part has not ended.
        self.running = 0  # Those that hold their ports.
        self._ports, self._policy, self._outbox = ports, policy, outbox
        self._estimates, self._availability = estimates, availability
        self._tokens = (f"{prefix}_{number:08x}" for number in itertools.count())

    def start(self, work: Sequence[tuple[LiveJob, int]], sides: Sides, settings: Settings, now: float) -> None:
        """Each job is to go from its progress to the end that is given with it."""
        first, jobs = work[0][0], [job for job, _ in work]
        parts = tuple(Part(job.job(), job.progress, end, job.total, loads(job.checkpoint)) for job, end in work)
        watched = sides if first.unit == "bytes" else ()
        heads = (self._policy.queues.heads[side][:_IN_LINE][: side.free + len(side.holders) + 1] for side in watched)
        in_line = tuple(queued.job.job() for queued in itertools.chain(*heads))
        live = LiveSlice(next(self._tokens), settings.processor(first.a), settings.processor(first.b), parts, in_line)
        estimate = sum(self._estimates.seconds(job, end - job.progress) for job, end in work)
        timeout = first.timeout or settings.timeout or math.inf
        # Unrelated jobs that share a slice are soon done, and have no one rank.
        pause = first.pause if len(jobs) == 1 or first.bundle is not None else Pause.NEVER
        state = SliceState(sides, live, first, dict(enumerate(jobs)), estimate, now, timeout, pause)
        self.slices[live.token] = state
        self.slice_of.update((job.key, state) for job in jobs)
        self._outbox.instructions.append(Start(live))
        self._seat(state, now)

    def pause(self, state: SliceState, reason: str) -> None:
        if state.pause == Pause.SUSPEND:
            self._enter(state, "suspending")
            self._outbox.instructions.append(Suspend(state.slice.token))
        else:
            self.stop(state, reason, routine=True)

    def note_suspended(self, state: SliceState, now: float) -> None:
        state.spent, state.suspended_at, state.phase = state.elapsed(now), now, "suspended"
        self._unseat(state)
        self._write_rows(state, "suspended", State.PENDING)

    def resume(self, state: SliceState, now: float) -> None:
        self._write_rows(state, "paused", State.PENDING)
        self._enter(state, "running")
        state.began, state.suspended_at, state.stretch = now, None, state.stretch + 1
        self._outbox.instructions.append(Resume(state.slice.token))
        self._seat(state, now)

    def stop(self, state: SliceState, reason: str, *, routine: bool = False) -> None:
        if state.phase != "stopping":
            self._enter(state, "stopping")
            self._outbox.instructions.append(Stop(state.slice.token, state.first, reason, routine))

    def remove(self, state: SliceState) -> None:
        del self.slices[state.slice.token]
        self._enter(state, "stopping")
        if state.seated:
            self._unseat(state)

    def estimate_again(self) -> None:
        """For when rates have moved."""
        for state in self.slices.values():
            if state.first.unit == "bytes":
                amounts = (part.end - part.start for part in state.slice.parts)
                state.estimate = sum(self._estimates.seconds(state.first, amount) for amount in amounts)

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
                self._outbox.instructions.append(JobNotice("overdue", state.first))

    def next_deadline(self) -> float:
        return min(map(_deadline, self.slices.values()), default=math.inf)

    def look_at_windows(self, state: SliceState, now: float) -> None:
        if state.pausable:
            state.closing = self._availability.next_closing(state.first, now)

    def _seat(self, state: SliceState, now: float) -> None:
        state.take()
        self.running += 1
        self.look_at_windows(state, now)
        self._policy.touch(state.sides)
        self._write_rows(state, "running", State.RUNNING)

    def _unseat(self, state: SliceState) -> None:
        state.leave()
        self.running -= 1
        self._policy.touch(state.sides)

    def _enter(self, state: SliceState, phase: Phase) -> None:
        """Keeps the count of each processor's suspended programs."""
        change = phase.startswith("suspend") - state.phase.startswith("suspend")
        state.phase = phase
        for name in {state.first.a, state.first.b} if change else ():
            self._policy.suspended[name] += change
            self._policy.touch(self._ports.of(name))

    def _write_rows(self, state: SliceState, outcome: str, job_state: State) -> None:
        changes = self._outbox.changes
        for place, job in state.jobs.items():
            part, job.state = state.slice.parts[place], job_state
            row = SliceRow(state.row_token, job.key, part.start, part.end, outcome, state.began, state.suspended_at)
            changes.slices[row.token, job.key] = row
            if job.key not in state.news:
                changes.jobs[job.key] = job


def _deadline(state: SliceState) -> float:
    if state.phase != "running":  # A program that cannot be suspended runs on.
        return state.time_of(state.timeout) if state.phase == "suspending" else math.inf
    overdue = math.inf if state.overdue else 2 * state.estimate + _OVERDUE_SECONDS
    return min(state.time_of(min(state.timeout, overdue)), state.closing)
