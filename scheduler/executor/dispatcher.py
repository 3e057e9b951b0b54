"""The dispatcher: a state machine. Events go in and instructions come out; it has no clock, thread or database."""

import itertools
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from scheduler.domain.backlog import Absence, Changes, LiveJob, SliceRow, unstamped
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause
from scheduler.domain.specs import loads
from scheduler.domain.units import format_duration
from scheduler.executor.availability import Availability
from scheduler.executor.dependencies import Dependencies
from scheduler.executor.endings import advance, fail, next_estimate, settle
from scheduler.executor.estimates import Estimates
from scheduler.executor.instructions import (
    Discard,
    Instruction,
    JobNotice,
    ProcessorNotice,
    Resume,
    Start,
    Stop,
    Suspend,
)
from scheduler.executor.policy import LEAST_STRETCH, Choice, Policy
from scheduler.executor.ports import Occupant, Ports, Sides, SliceState, losses_allowed
from scheduler.executor.queues import Queues
from scheduler.executor.ranks import Placement, Ranks
from scheduler.executor.slices import LiveSlice, Outcome, Part, Progress
from scheduler.executor.timers import Timers

_MOST_PARTS = 2500
_SHARED_SECONDS, _UNBROKEN_BUNDLE_SECONDS = 0.25, 5  # Of work in one slice that cannot pause.
_OVERDUE_SECONDS = 5  # Past twice its estimate by this much, a slice is overdue.
_NO_GAP = "the maintenance windows leave no gap long enough; shorten them, or make the job preemptible"
_CRASHES = "the dispatcher keeps dying while it runs; look for a crash in it, or for the memory that it takes"


class _Claim(NamedTuple):
    sides: Sides
    victims: list[SliceState]


class Dispatcher:
    """`changes` must be committed before the instructions that came with them are carried out."""

    def __init__(self, settings: Settings, estimates: Estimates, availability: Availability, prefix: str) -> None:
        self._settings, self._estimates, self._availability = settings, estimates, availability
        self._tokens = (f"{prefix}_{number:08x}" for number in itertools.count())
        self._jobs: dict[int, LiveJob] = {}
        self._slices: dict[str, SliceState] = {}
        self._slice_of: dict[int, SliceState] = {}  # By the key of a job whose part has not ended.
        self._orphans: dict[str, Occupant] = {}
        self._claims: dict[int, _Claim] = {}  # By the key of a job for which others are pausing.
        self._ports, self._dependencies = Ports(settings), Dependencies()
        self._policy = Policy(settings, estimates, availability)
        self._timers = Timers[int | str]()  # For jobs' keys, and for processors that are away.
        self._running = 0
        self._accepting = True
        self._plan_wanted: str | None = None
        self._changes = Changes()
        self._instructions: list[Instruction] = []

    # Events from users

    def learn(self, jobs: Sequence[LiveJob], undone: Mapping[str, Iterable[int]], now: float, wait: float = 0) -> None:
        """Jobs were loaded, added, cancelled or retried. They may `wait` so many seconds for a plan.

        `undone` has, for each name that a job awaits, the keys of its stored jobs that are not done.
        """
        unsaved = {key for key, job in self._changes.jobs.items() if job.state == State.DONE}
        self._dependencies.note_undone({name: set(keys) - unsaved for name, keys in undone.items()})
        arrived = []
        for job in map(self._with_unsaved, jobs):
            if state := self._slice_of.get(job.key):
                state.news[job.key] = job
                self._stop(state, "it was cancelled" if job.state == State.CANCELLED else "it was changed")
            elif self._replace(job, now):
                arrived.append(job)
        self._take_in(arrived, now, now + wait)

    def set_drained(self, drained: set[str], now: float) -> None:
        if drained == self._availability.drained:
            return
        if self._availability.drained - drained:
            self._plan_wanted = "restore"
        self._availability.drained = drained
        self._requeue(now)
        for state in self._slices.values():
            if state.pause == Pause.CHECKPOINT and self._availability.is_drained(state.first):
                self._stop(state, "its processor was drained", routine=True)

    def wind_down(self, now: float, *, at_once: bool) -> None:
        """Starts nothing more. Slices with checkpoints pause; others finish, unless `at_once`."""
        if self._accepting:
            self._accepting = False
            self._requeue(now)
        for state in self._slices.values():
            if at_once or state.pause == Pause.CHECKPOINT:
                self._stop(state, "the dispatcher is stopping", routine=state.pause == Pause.CHECKPOINT)

    # Events from the planner

    def plan_begun(self) -> None:
        self._plan_wanted = None
        self._estimates.note_plan()

    def adopt(self, plan: Iterable[Placement], now: float) -> None:
        """Swaps in a plan, in order of finish. It may be old: whatever has changed since is fitted in."""
        ranks = Ranks(list(plan))
        for key in ranks.keys() - self._jobs.keys():
            del ranks[key]
        ranks.fit_in([job for job in self._jobs.values() if job.key not in ranks], self._estimates)
        self._policy.ranks = ranks
        self._requeue(now)

    # Events from slices

    def occupy(self, token: str, a: str, b: str) -> None:
        """A dead dispatcher's slice may still be running."""
        self._orphans[token] = Occupant(self._ports.between(a, b))
        self._orphans[token].take()

    def vacate(self, token: str) -> None:
        self._changes.lost.append(token)
        self._free(self._orphans.pop(token))

    def reached(self, token: str) -> None:
        if state := self._slices.get(token):
            self._note_reached(state.first.a, state.first.b)

    def progressed(self, token: str, progress: Progress, place: int) -> None:
        state = self._slices.get(token)
        if state and (job := state.jobs.get(place)) and job.key not in state.news:
            advance(job, progress)
            self._changes.jobs[job.key] = job
            self._note_reached(job.a, job.b)

    def suspended(self, token: str, now: float) -> None:
        if (state := self._slices.get(token)) and state.phase == "suspending":
            state.spent, state.suspended_at, state.phase = state.elapsed(now), now, "suspended"
            self._free(state)
            self._write_rows(state, "suspended", State.PENDING)
            self._admit(state.first, now)

    def part_ended(self, token: str, outcome: Outcome, place: int, now: float) -> None:
        state = self._slices.get(token)
        if state is None or (job := state.jobs.pop(place, None)) is None:
            return
        part = state.slice.parts[place]
        if state.timed_out and outcome.status == "stopped":
            error = f"timed out after {format_duration(state.timeout)}; raise `timeout` if it needs longer"
            outcome = Outcome("failed", outcome.progress, error, result=outcome.result)
        del self._slice_of[job.key]
        self._policy.touch(self._withdraw(job))
        settle(job, part, outcome, now, self._settings)
        self._note_part(state, job, part, outcome, now)
        news = state.news.get(job.key)
        if news and not (job.state == State.DONE and news.spec == job.spec):
            self._supersede(job, news, part, now)
        else:
            early = job.pause == Pause.RANGE and outcome.status == "ok"
            self._go_on(
                job,
                now,
                failed=outcome.status == "failed" and not outcome.away,
                since=early and self._way_made(state, now),
            )

    def ended(self, token: str, outcomes: Sequence[Outcome], now: float) -> None:
        """The outcomes of parts that have ended already are ignored."""
        state = self._slices[token]
        for place in list(state.jobs):
            self.part_ended(token, outcomes[place], place, now)
        del self._slices[token]
        if state.suspended_at is None:
            self._free(state)
        self._count_suspended(state, "stopping")
        self._measure(state, now)

    def committed(self) -> None:
        self._changes = Changes()

    # Questions

    def instructions(self, now: float) -> list[Instruction]:
        """What to do now, given the events so far."""
        for due in self._timers.expired(now):
            if isinstance(due, str):
                self._availability.resting.discard(due)
                self._policy.touch(self._ports.of(due))
            elif due in self._jobs:
                self._admit(self._jobs[due], now)
        for state in self._slices.values():
            if self._deadline(state) <= now:
                self._meet_deadline(state, now)
        for key, claim in list(self._claims.items()):
            if not any(victim in victim.sides[0].holders for victim in claim.victims):
                self._admit(self._jobs[key], now)
        for choice in self._policy.choices(now, self._has_room, lambda job: self.seconds_left(job, now)):
            self._follow(choice, now)
        instructions, self._instructions = self._instructions, []
        return instructions

    def next_deadline(self) -> float:
        return min([self._timers.earliest(), self._policy.next_look(), *map(self._deadline, self._slices.values())])

    def has_work(self, ignoring: Container[str] | None = None) -> bool:
        """Whether anything runs or could run, other than jobs that wait for the processors to be ignored."""
        if self._slices or self._orphans or self._claims or not ignoring:
            return bool(self._slices or self._orphans or self._claims or self._policy.queues)
        return any(job.a not in ignoring and job.b not in ignoring for job in self._policy.queues)

    def seconds_left(self, job: LiveJob, now: float) -> float:
        """The time that the job is expected to need, beyond any slice of it that must run to its end."""
        state = self._slice_of.get(job.key)
        if state and state.pause == Pause.SUSPEND:
            return self._estimates.expected(job, state.estimate, state.elapsed(now))
        return self._estimates.expected(job, self._estimates.seconds(job, job.total - job.progress))

    def awaited_by(self, job: LiveJob) -> set[int]:
        return self._dependencies.awaited_by(job)

    @property
    def jobs(self) -> Mapping[int, LiveJob]:
        """Those that are unfinished."""
        return MappingProxyType(self._jobs)

    @property
    def slices(self) -> Mapping[str, SliceState]:
        return MappingProxyType(self._slices)

    @property
    def away(self) -> Mapping[str, Absence]:
        return MappingProxyType(self._availability.away)

    @property
    def accepting(self) -> bool:
        return self._accepting

    @property
    def plan_wanted(self) -> str | None:
        """Why a new plan is due, if one is."""
        return self._plan_wanted

    @property
    def changes(self) -> Changes:
        return self._changes

    @property
    def estimates(self) -> Estimates:
        return self._estimates

    @property
    def availability(self) -> Availability:
        return self._availability

    # Jobs that wait

    def _with_unsaved(self, job: LiveJob) -> LiveJob:
        """A row that was read before our own last change to it was written."""
        unsaved = self._changes.jobs.pop(job.key, None)
        if unsaved and unsaved.spec == job.spec and (unsaved.state == State.DONE or unsaved.unit == "slots"):
            job.progress = unsaved.progress
            job = self._changes.jobs[unsaved.key] = unsaved if unsaved.state == State.DONE else job
        return job

    def _replace(self, job: LiveJob, now: float) -> bool:
        """Returns whether the job is one to run."""
        if old := self._jobs.get(job.key):
            self._drop(old)
        if job.state not in UNFINISHED:
            return False
        job.state = State.PENDING
        if job.losses > losses_allowed(job):
            job.losses -= 1
            fail(job, _CRASHES, now, self._settings)
            self._tell(job, failed=True)
        if job.state == State.PENDING:
            self._jobs[job.key] = job
        return job.state == State.PENDING

    def _take_in(self, jobs: list[LiveJob], now: float, since: float) -> None:
        self._policy.ranks.fit_in(jobs, self._estimates)
        for job in jobs:
            self._admit(job, now, since)
        if jobs:
            self._plan_wanted = "arrival"

    def _admit(self, job: LiveJob, now: float, since: float = 0) -> None:
        """Puts a job where it should now wait: in the queues, among the upcoming, or nowhere."""
        self._policy.touch(self._withdraw(job))
        state = self._slice_of.get(job.key)
        if state:  # It is under way, so it may finish even in a drain.
            if state.phase != "suspended":
                return
        elif not self._accepting or self._availability.is_drained(job) or self._dependencies.holds_back(job):
            return
        start = self._availability.first_gap(job, max(now, since, job.release_at, job.retry_at), self._unbroken(job))
        if start is None:
            if state is None:
                fail(job, _NO_GAP, now, self._settings, retry=False)
                self._go_on(job, now, failed=True)
            return
        sides = state.sides if state else self._ports.needed_by(job)
        self._policy.queues.add(job, self._policy.ranks[job.key].rank, sides, start if start > now else None)
        if start > now:
            self._timers.set(job.key, start)
        else:
            self._policy.touch(sides)

    def _unbroken(self, job: LiveJob) -> float:
        """The estimate for the least of it that can be run."""
        if job.pause == Pause.NEVER:
            return self._estimates.seconds(job, job.total - job.progress)
        return self._estimates.seconds(job, 1) if job.pause == Pause.RANGE else 0

    def _withdraw(self, job: LiveJob) -> Sides:
        """From the queues, or from its claim. Returns the sides on which it waited."""
        if claim := self._claims.pop(job.key, None):
            for side in claim.sides:
                side.claimed -= 1
            return claim.sides
        return self._policy.queues.remove(job)

    def _requeue(self, now: float) -> None:
        self._policy.queues = Queues()
        ranks = self._policy.ranks
        for job in sorted(self._jobs.values(), key=lambda job: ranks[job.key].rank):
            self._admit(job, now)

    def _drop(self, job: LiveJob) -> None:
        self._policy.touch(self._withdraw(job))
        self._policy.forget(job)
        del self._jobs[job.key]

    # Slices that start and pause

    def _has_room(self) -> bool:
        return self._running < self._settings.concurrency

    def _follow(self, choice: Choice, now: float) -> None:
        job, sides = choice.entry.job, choice.entry.sides
        if self._availability.first_gap(job, now, self._unbroken(job)) != now:
            self._admit(job, now)
            return
        self._policy.queues.remove(job)
        if choice.victims:
            self._claims[job.key] = _Claim(sides, choice.victims)
            for side in sides:
                side.claimed += 1
            for victim in choice.victims:
                self._pause(victim, f"it makes way for {job.id}")
            return
        state = self._slice_of.get(job.key)
        if state:
            self._resume(state, now)
        else:
            state = self._start(choice, now)
        if state.pausable:
            state.closing = self._availability.next_closing(job, now)
        state.take()
        self._running += 1
        self._policy.touch(sides)
        self._write_rows(state, "running", State.RUNNING)

    def _start(self, choice: Choice, now: float) -> SliceState:
        first, sides = choice.entry.job, choice.entry.sides
        jobs = [first, *self._companions(first, sides, now)]
        ends = [job.total for job in jobs] if len(jobs) > 1 else [self._range_end(first, choice.room, now)]
        parts = tuple(
            Part(job.job(), job.progress, end, job.total, loads(job.checkpoint))
            for job, end in zip(jobs, ends, strict=True)
        )
        live = LiveSlice(
            next(self._tokens), self._settings.processor(first.a), self._settings.processor(first.b), parts
        )
        estimate = sum(self._estimates.seconds(job, end - job.progress) for job, end in zip(jobs, ends, strict=True))
        timeout = first.timeout or self._settings.timeout or math.inf
        # Unrelated jobs that share a slice are soon done, and have no one rank.
        pause = first.pause if len(jobs) == 1 or first.bundle is not None else Pause.NEVER
        state = self._slices[live.token] = SliceState(
            sides, live, first, dict(enumerate(jobs)), estimate, now, timeout, pause
        )
        self._slice_of.update((job.key, state) for job in jobs)
        self._instructions.append(Start(live))
        return state

    def _companions(self, first: LiveJob, sides: Sides, now: float) -> list[LiveJob]:
        """The next jobs of its pair, for as long as they can share its slice."""
        if first.bundle is None:
            room = _SHARED_SECONDS if first.shares else 0
        else:
            room = math.inf if first.pause == Pause.CHECKPOINT else _UNBROKEN_BUNDLE_SECONDS
        companions: list[LiveJob] = []
        room -= self.seconds_left(first, now)
        while room > 0 and len(companions) + 1 < _MOST_PARTS and (job := self._policy.queues.head(sides)):
            alike = (job.kind, job.a, job.bundle, job.pause) == (first.kind, first.a, first.bundle, first.pause)
            room -= self.seconds_left(job, now)
            if not alike or not (job.shares or job.bundle is not None) or room < 0 or job.key in self._slice_of:
                break
            self._policy.queues.remove(job)
            companions.append(job)
        return companions

    def _range_end(self, job: LiveJob, room: float, now: float) -> int:
        """A range ends about when a higher job will want the ports, and before a maintenance window opens."""
        if job.pause != Pause.RANGE:
            return job.total
        left, least = job.total - job.progress, LEAST_STRETCH[job.pause]
        seconds = self.seconds_left(job, now)
        fitting = round(left * max(room, least) / seconds) if max(room, least) + least < seconds else left
        gap = (self._availability.next_closing(job, now) - now) / self._estimates.seconds(job, 1)
        return job.progress + max(int(min(fitting, gap)), 1)

    def _resume(self, state: SliceState, now: float) -> None:
        self._write_rows(state, "paused", State.PENDING)
        self._count_suspended(state, "running")
        state.began, state.suspended_at, state.stretch = now, None, state.stretch + 1
        self._instructions.append(Resume(state.slice.token))

    def _pause(self, state: SliceState, reason: str) -> None:
        if state.pause == Pause.SUSPEND:
            self._count_suspended(state, "suspending")
            self._instructions.append(Suspend(state.slice.token))
        else:
            self._stop(state, reason, routine=True)

    def _stop(self, state: SliceState, reason: str, *, routine: bool = False) -> None:
        if state.phase != "stopping":
            self._policy.touch(self._withdraw(state.first) if state.phase == "suspended" else ())
            self._count_suspended(state, "stopping")
            self._instructions.append(Stop(state.slice.token, state.first, reason, routine))

    def _count_suspended(self, state: SliceState, phase: str) -> None:
        """Moves it to a phase, and keeps the count of each processor's suspended programs."""
        change = phase.startswith("suspend") - state.phase.startswith("suspend")
        state.phase = phase  # type: ignore[assignment]
        for name in {state.first.a, state.first.b} if change else ():
            self._policy.suspended[name] += change
            self._policy.touch(self._ports.of(name))

    def _deadline(self, state: SliceState) -> float:
        if state.phase != "running":
            return math.inf
        overdue = math.inf if state.overdue else 2 * state.estimate + _OVERDUE_SECONDS
        return min(state.time_of(min(state.timeout, overdue)), state.closing)

    def _meet_deadline(self, state: SliceState, now: float) -> None:
        if state.time_of(state.timeout) <= now:
            state.timed_out = True
            self._stop(state, "it timed out")
        elif state.closing <= now:
            state.closing = math.inf
            if self._policy.can_pause(state):
                self._pause(state, "a maintenance window opens")
        else:
            state.overdue = True
            self._instructions.append(JobNotice("overdue", state.first))

    def _write_rows(self, state: SliceState, outcome: str, job_state: State) -> None:
        for place, job in state.jobs.items():
            part, job.state = state.slice.parts[place], job_state
            row = SliceRow(state.row_token, job.key, part.start, part.end, outcome, state.began, state.suspended_at)
            self._changes.jobs[job.key], self._changes.slices[row.token, job.key] = job, row

    # Slices that end

    def _free(self, occupant: Occupant) -> None:
        occupant.leave()
        self._running -= isinstance(occupant, SliceState)
        self._policy.touch(occupant.sides)

    def _note_part(self, state: SliceState, job: LiveJob, part: Part, outcome: Outcome, now: float) -> None:
        last = max(job.progress, part.start) if job.unit == "bytes" else part.end
        telling = outcome.status == "ok" or (outcome.status == "stopped" and job.unit == "bytes")
        state.moved = state.moved + last - part.start if telling and not outcome.skipped and state.moved >= 0 else -1
        if outcome.status == "ok":
            job.spent += state.elapsed(now) / len(state.slice.parts)
        status, ended_at = "away" if outcome.away else outcome.status, state.suspended_at or now
        row = SliceRow(
            state.row_token,
            job.key,
            part.start,
            last,
            status,
            state.began,
            ended_at,
            outcome.exit_status,
            outcome.error,
        )
        self._changes.slices[row.token, job.key] = row
        if outcome.away:
            self._note_missed(outcome.away, outcome.error or "", now)
        elif outcome.status != "stopped":
            self._note_reached(job.a, job.b)

    def _note_missed(self, processor: str, reason: str, now: float) -> None:
        if processor not in self._availability.away:
            self._instructions.append(ProcessorNotice("away", processor, reason))
        self._timers.set(processor, self._availability.miss(processor, reason, now))
        self._changes.away[processor] = self._availability.away[processor]
        self._policy.touch(self._ports.of(processor))

    def _note_reached(self, *processors: str) -> None:
        for name in processors:
            if self._availability.away.pop(name, None):
                self._changes.away[name] = None
                self._instructions.append(ProcessorNotice("back", name))

    def _way_made(self, state: SliceState, now: float) -> float:
        """A range that ends early gives the job that it made way for a moment to be early too."""
        return min(state.time_of(state.estimate), now + self._estimates.seconds(state.first, 1) / 4)

    def _measure(self, state: SliceState, now: float) -> None:
        job, seconds = state.first, state.elapsed(now)
        if state.moved <= 0:
            return
        if job.unit == "slots":
            self._estimates.observe_time(state.estimate, seconds)
            if self._estimates.drifted():
                self._plan_wanted = self._plan_wanted or "drift"
        elif rate := self._estimates.observe_rate((job.a, job.b), len(state.slice.parts), state.moved, seconds):
            self._changes.rates[job.a, job.b] = rate
            if self._estimates.far_off((job.a, job.b)):
                self._plan_wanted = self._plan_wanted or "rates"

    def _supersede(self, job: LiveJob, news: LiveJob, part: Part, now: float) -> None:
        self._changes.jobs.pop(job.key, None)
        if news.state == State.CANCELLED:
            self._instructions.append(Discard(part.job))
        if job.unit == "slots" and news.spec == job.spec:
            news.progress = job.progress
            self._changes.jobs[news.key] = news
        if self._replace(news, now):
            self._take_in([news], now, now)

    def _go_on(self, job: LiveJob, now: float, *, failed: bool, since: float = 0) -> None:
        self._tell(job, failed=failed)
        if job.state == State.PENDING:
            self._admit(job, now, since)
            return
        self._drop(job)
        if job.state == State.DONE:
            if job.origin and job.unit == "slots" and (name := unstamped(job.id)):
                self._changes.durations[job.origin, name] = next_estimate(job)
            for key in sorted(self._dependencies.finish(job) & self._jobs.keys()):
                self._admit(self._jobs[key], now)

    def _tell(self, job: LiveJob, *, failed: bool) -> None:
        self._changes.jobs[job.key] = job
        if job.state == State.DONE:
            self._instructions.append(JobNotice("done", job))
        elif failed:
            self._instructions.append(JobNotice("failed" if job.state == State.FAILED else "retry", job))
