"""The dispatcher: a state machine. Events go in and instructions come out; it has no clock, thread or database."""

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from scheduler.domain.jobs import Job
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.executor.arrivals import Arrivals
from scheduler.executor.attempts import Attempt, advance, settle
from scheduler.executor.availability import Availability
from scheduler.executor.estimates import Estimates
from scheduler.executor.lanes import Lanes, Step
from scheduler.executor.slices import LiveSlice, Outcome, Part, Progress
from scheduler.executor.timers import Timers
from scheduler.store.backlog import Changes, LiveJob, SliceRow
from scheduler.store.specs import loads

_BATCH_SECONDS = 0.25  # Of small files in one task.
_IDLE_SECONDS = 2  # Waiting so much longer than planned, with work behind, calls for a new plan.
_OVERDUE_SECONDS = 5  # Past twice its estimate by this much, a slice no longer holds up those that wait for it.
_NO_GAP = "the maintenance windows leave no gap long enough; shorten them, or make the job preemptible"


class Start(NamedTuple):
    task: LiveSlice


class Stop(NamedTuple):
    token: str


class Discard(NamedTuple):
    """Remove what a cancelled transfer left at its destination."""

    job: Job


class Settled(NamedTuple):
    """A job is done or failed, or will be retried: worth telling the user."""

    job: LiveJob
    state: str


Instruction = Start | Stop | Discard | Settled


class Dispatcher:
    """`changes` must be committed before the instructions that came with them are carried out."""

    def __init__(self, settings: Settings, estimates: Estimates, availability: Availability, prefix: str) -> None:
        self.settings, self.estimates, self.availability = settings, estimates, availability
        self.jobs: dict[int, LiveJob] = {}
        self.attempts: dict[str, Attempt] = {}
        self.changes = Changes()
        self.accepting = True  # Whether tasks may start.
        self.wanted: str | None = None  # Why a new plan is due.
        self._tokens = (f"{prefix}_{number:08x}" for number in itertools.count())
        self._busy: dict[str, str] = {}  # The token that holds each processor.
        self._stuck: set[str] = set()  # Busy processors that nobody should wait for.
        self._lanes = Lanes([], self._is_unavailable)
        self._arrivals, self._timers = Arrivals(), Timers()
        self._plan_tried = False  # Until a slice has ended under a plan, another would be no better.
        self._instructions: list[Instruction] = []

    # Events

    def learn(self, job: LiveJob) -> None:
        """A job was loaded, or a user added, cancelled or retried it."""
        unsaved = self.changes.jobs.pop(job.key, None)
        if unsaved and unsaved.spec == job.spec and (unsaved.state == State.DONE or unsaved.kind != "transfer"):
            job.progress = unsaved.progress
            job = self.changes.jobs[unsaved.key] = unsaved if unsaved.state == State.DONE else job
        old = self.jobs.get(job.key)
        if old and old.state == State.RUNNING:
            attempt = self.attempts[self._busy[old.a]]
            attempt.news[job.key] = job
            self._stop(attempt)
        else:
            self._replace(old, job)

    def set_drained(self, drained: set[str]) -> None:
        if self.availability.drained - drained:
            self.wanted = "restore"
        self.availability.drained = drained
        self._lanes.bypass(*drained)
        for attempt in self.attempts.values():
            if attempt.pausable and self.availability.is_drained(attempt.jobs[0]):
                self._stop(attempt)

    def adopt(self, steps: Iterable[Step], now: float) -> None:
        """Swaps in a plan. Running slices stay, but for a transfer that the plan wants to give way."""
        steps = [step for step in steps if not step.spent]
        covered = {step.job for step in steps}
        running = [job for attempt in self.attempts.values() for job in attempt.jobs]
        # Should its last slice not end well, a running job must have a step to fall back on.
        steps += [Step(job, loose=True) for job in running if job not in covered]
        for step in steps:
            step.loose |= step.job.retry_at > now
        self._lanes, self._arrivals, self._timers = Lanes(steps, self._is_unavailable), Arrivals(), Timers()
        self._plan_tried = False
        if self.wanted == "arrival":
            self.wanted = None
        for job in self.jobs.values():
            if job not in covered and job.state == State.PENDING:
                self._note_unplanned(job)
        for attempt in self.attempts.values():
            if attempt.pausable and attempt.jobs[0] in covered and not self._is_on_course(attempt):
                self._stop(attempt)

    def occupy(self, token: str, *processors: str) -> None:
        """These are held for nobody knows how long: by an overdue task, or by a dead dispatcher's."""
        self._busy.update(dict.fromkeys(processors, token))
        self._stuck.update(processors)
        self._lanes.bypass(*processors)

    def vacate(self, token: str, *processors: str) -> None:
        self.changes.lost.append(token)
        self._free(*(name for name in processors if self._busy.get(name) == token))

    def progressed(self, token: str, progress: Progress) -> None:
        if (attempt := self.attempts.get(token)) and not attempt.news:
            job = attempt.jobs[0]
            advance(job, progress)
            self.changes.jobs[job.key] = job

    def ended(self, token: str, outcomes: Sequence[Outcome], now: float) -> None:
        attempt = self.attempts.pop(token)
        pair, moved = (attempt.task.a.name, attempt.task.b.name), 0
        self._free(*pair)
        self._plan_tried = True
        for job, piece, outcome in zip(attempt.jobs, attempt.task.parts, map(attempt.judged, outcomes), strict=True):
            settle(job, piece, outcome, now, self.settings)
            last = max(job.progress, piece.start) if job.kind == "transfer" else piece.end
            moved += last - piece.start
            row = SliceRow(token, job.key, piece.start, last, outcome.status, attempt.began, now)
            self.changes.slices[token, job.key] = row
            news = attempt.news.get(job.key)
            if news and not (job.state == State.DONE and news.spec == job.spec):
                self._supersede(job, news, piece)
            else:
                self._go_on(job, failed=outcome.status == "failed")
        telling = not any(each.status == "failed" or (each.result or {}).get("unchanged") for each in outcomes)
        if attempt.jobs[0].kind == "transfer" and telling:
            if rate := self.estimates.observe(pair, len(outcomes), moved, now - attempt.began):
                self.changes.rates[pair] = rate
            if self.estimates.far_off(pair):
                self.wanted = "rates"

    def wind_down(self, at_once: bool) -> None:
        """Starts nothing more. Transfers pause; other slices finish, unless `at_once`."""
        self.accepting = False
        for attempt in self.attempts.values():
            if at_once or attempt.pausable:
                self._stop(attempt)

    # Questions

    def instructions(self, now: float) -> list[Instruction]:
        """What to do now, given the events so far."""
        for key in self._timers.expired(now):
            if key in self.jobs:
                self._lanes.offer(self.jobs[key])
        for attempt in self.attempts.values():
            if attempt.deadline <= now:
                attempt.timed_out = attempt.deadline < attempt.closing
                self._stop(attempt)
            if attempt.overdue_at <= now:
                attempt.overdue_at = math.inf
                self.occupy(attempt.task.token, attempt.task.a.name, attempt.task.b.name)
        for step in self._lanes.ready(self._busy, lambda step: self._due(step, now), self._has_room):
            self._start(step, now)
        if self.wanted is None and self._arrivals.find_room(self._can_yield):
            self.wanted = "arrival"
        instructions, self._instructions = self._instructions, []
        return instructions

    def next_deadline(self) -> float:
        deadlines = [min(attempt.deadline, attempt.overdue_at) for attempt in self.attempts.values()]
        return min([self._timers.earliest(), *deadlines])

    def has_work(self) -> bool:
        """Whether anything runs or could run."""
        return bool(self._busy) or any(not self.availability.is_drained(job) for job in self.jobs.values())

    def has_unplanned(self) -> bool:
        return bool(self._arrivals)

    # Transitions

    def _replace(self, old: LiveJob | None, job: LiveJob) -> None:
        if old:
            old.state = State.CANCELLED  # This spends its steps.
            self._lanes.touch(old.a, old.b)
            del self.jobs[old.key]
        if job.state in UNFINISHED:
            job.state = State.PENDING
            self.jobs[job.key] = job
            self._note_unplanned(job)

    def _supersede(self, job: LiveJob, news: LiveJob, piece: Part) -> None:
        if job.kind == "transfer":
            if news.state == State.CANCELLED:
                self._instructions.append(Discard(piece.job))
        elif news.spec == job.spec:
            news.progress = job.progress
            self.changes.jobs[news.key] = news
        self._replace(job, news)

    def _go_on(self, job: LiveJob, failed: bool) -> None:
        self.changes.jobs[job.key] = job
        if failed or job.state == State.DONE:
            self._instructions.append(Settled(job, job.state))
        if job.state != State.PENDING:
            del self.jobs[job.key]
            return
        if failed:
            self._lanes.loosen(job)
        self._lanes.offer(job)

    def _due(self, step: Step, now: float) -> bool:
        """Whether the step may start now. If it must wait for a time, a timer is set."""
        job = step.job
        if self.availability.is_drained(job):
            return False
        seconds = 0 if job.pausable else job.slot if job.splittable else self._seconds(step)
        start = self.availability.first_gap(job, max(now, job.release_at, job.retry_at), seconds)
        if start is None:
            job.state, job.error, job.finished_at = State.FAILED, _NO_GAP, now
            self._lanes.touch(job.a, job.b)
            self._go_on(job, failed=True)
            return False
        if start > now and self._timers.set(job.key, start):
            too_long = start - now > step.idle + max(_IDLE_SECONDS, 2 * self.settings.slot)
            if too_long and self._plan_tried and not step.loose and self._lanes.has_followers(step):
                self.wanted = "idle"
        return start <= now

    def _start(self, first: Step, now: float) -> None:
        steps, seconds = [first], self._seconds(first)
        first.job.state = State.RUNNING
        if first.small:
            for step in self._lanes.companions(first, lambda step: self._due(step, now)):
                if (seconds := seconds + self._seconds(step)) > _BATCH_SECONDS:
                    break
                step.job.state = State.RUNNING
                steps.append(step)
        token, job, pieces = next(self._tokens), first.job, []
        closing = self.availability.next_closing(job, now)
        for step in steps:
            own, end = step.job, step.end
            if own.splittable and not own.pausable and now + seconds > closing:
                end = own.progress + max(int((closing - now) / own.slot), 1)
            pieces.append(Part(own.job(), own.progress, end, own.total, loads(own.checkpoint)))
            self.changes.jobs[own.key] = own
            self.changes.slices[token, own.key] = SliceRow(token, own.key, own.progress, end, "running", now)
        task = LiveSlice(token, self.settings.processor(job.a), self.settings.processor(job.b), tuple(pieces))
        attempt = Attempt(task, [step.job for step in steps], now, job.timeout or self.settings.timeout)
        attempt.overdue_at = now + 2 * seconds + _OVERDUE_SECONDS
        if attempt.pausable:
            attempt.closing = closing
        self.attempts[token] = attempt
        self._busy[job.a] = self._busy[job.b] = token
        self._instructions.append(Start(task))

    def _is_on_course(self, attempt: Attempt) -> bool:
        step = self._lanes.next_step(attempt.jobs[0])
        return step is not None and self._lanes.is_next(step) and step.end >= attempt.task.parts[0].end

    def _stop(self, attempt: Attempt) -> None:
        if not attempt.stopping:
            attempt.stopping = True
            self._instructions.append(Stop(attempt.task.token))

    def _free(self, *processors: str) -> None:
        for name in processors:
            del self._busy[name]
            self._stuck.discard(name)
        self._lanes.touch(*processors)
        self._arrivals.note_freed(*processors)

    def _seconds(self, step: Step) -> float:
        return self.estimates.seconds(step.job, step.end - step.job.progress)

    def _is_unavailable(self, name: str) -> bool:
        return name in self._stuck or name in self.availability.drained

    def _has_room(self) -> bool:
        return self.accepting and len(self.attempts) < self.settings.concurrency

    def _note_unplanned(self, job: LiveJob) -> None:
        if not self.availability.is_drained(job):
            self._arrivals.add(job.a, job.b)

    def _can_yield(self, name: str) -> bool:
        """Whether a processor is idle, or has a transfer that could pause."""
        attempt = self.attempts.get(self._busy.get(name, ""))
        return name not in self._busy or (attempt is not None and attempt.pausable)
