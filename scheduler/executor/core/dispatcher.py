"""The dispatcher: a state machine. Events go in and instructions come out; it has no clock, thread or database."""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from itertools import chain
from types import MappingProxyType

from scheduler.domain.backlog import Absence, Changes, GroupPriority, LiveJob, Orphan, unstamped
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Pause, Size
from scheduler.domain.units import format_duration
from scheduler.executor.core.availability import Availability, Calendar
from scheduler.executor.core.broadcasts.senders import Senders
from scheduler.executor.core.endings import fail, next_estimate, settle, slice_row
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.groups import Groups, inherit
from scheduler.executor.core.instructions import Discard, Instruction, JobNotice, Outbox
from scheduler.executor.core.news import lets_run, with_unsaved
from scheduler.executor.core.observer import Observer
from scheduler.executor.core.orphans import Orphans
from scheduler.executor.core.policy import Choice, Policy
from scheduler.executor.core.ports import Ports, SliceState, losses_allowed
from scheduler.executor.core.ranges import range_end
from scheduler.executor.core.ranks import Placement, Ranks, pressing
from scheduler.executor.core.running import RunningSlices
from scheduler.executor.core.targets import Targets
from scheduler.executor.core.waiting import Waiting
from scheduler.executor.slices import Outcome, Progress

_SOON_PLANNED = 1000  # Jobs. More do not wait for a plan, which could not be ready in time.
_NO_GAP = "the maintenance windows leave no gap long enough; shorten them, or make the job preemptible"
_CRASHES = "the dispatcher keeps dying while it runs; look for a crash in it, or for the memory that it takes"


class Dispatcher:
    """Decides when each slice starts and stops. Commit its `changes` before carrying out its instructions."""

    def __init__(self, settings: Settings, estimates: Estimates, availability: Availability, prefix: str) -> None:
        self._settings, self._estimates, self._availability = settings, estimates, availability
        self._jobs: dict[int, LiveJob] = {}
        self._ports, self._policy, self._outbox = Ports(settings), Policy(estimates, availability), Outbox()
        self._waiting = Waiting(self._policy, estimates, availability)
        self._running = RunningSlices(self._ports, self._policy, estimates, availability, self._outbox, prefix)
        self._targets, self._groups = Targets(), Groups()
        self._senders = Senders(
            self._ports, self._policy, self._running, availability, lambda: self._settings, self._admit
        )
        self._accepting = True
        self._resized: set[int] = set()  # The keys of the jobs whose lengths the plan under way has wrong.
        self._orphans = Orphans(self._ports, self._policy)
        self._observer = Observer(
            self._jobs, self._ports, self._policy, self._waiting, self._running, estimates, availability, self._outbox
        )

    # Events from users

    def learn(
        self,
        jobs: Sequence[LiveJob],
        undone: Mapping[str, Iterable[int]],
        now: float,
        wait: float = 0,
        groups: Mapping[str, GroupPriority] = MappingProxyType({}),
    ) -> None:
        """Jobs were loaded, added, changed, or done elsewhere. They may `wait` so many seconds for a plan.

        `undone` has, for each name that a job awaits, the keys of its stored jobs that are not done.
        `groups` has the priority of each of their groups.
        """
        self._observer.follow_caps(now)
        inherit(chain(jobs, self._groups.members(groups)), groups)
        unsaved = {key for key, job in self.changes.jobs.items() if job.state == State.DONE}
        self._waiting.dependencies.note_undone({name: set(keys) - unsaved for name, keys in undone.items()})
        others, moved = [], list(self._groups.members(groups))
        for job in jobs:
            state = self._running.slice_of.get(job.key)
            if state and lets_run(job, state, self.changes):
                state.job.weight, state.job.deadline_at = job.weight, job.deadline_at
                moved.append(state.job)
            elif state:
                state.news = job = with_unsaved(job, self.changes)
                self._stop(state, f"it was {'changed' if job.state in UNFINISHED else job.state}")
            else:
                others.append(with_unsaved(job, self.changes))
        self._take_in(others, now, now + wait if len(others) <= _SOON_PLANNED else now, moved)

    def set_drained(self, drained: set[str], now: float) -> None:
        if drained == self._availability.drained:
            return
        if self._availability.drained - drained:
            self._observer.plan_wanted = "restore"
        self._availability.drained = drained
        self._requeue(now)
        for state in self.slices.values():
            if state.job.pause == Pause.CHECKPOINT and self._availability.is_drained(state.job):
                self._stop(state, "its processor was drained", routine=True)

    def reconfigure(self, settings: Settings, calendars: Mapping[str, Calendar], now: float) -> None:
        """Slices that are under way go on, even where there are now too few ports for them."""
        self._settings, self._availability.calendars, self._observer.plan_wanted = settings, calendars, "reload"
        self._estimates.reconfigure(settings)
        self._ports.reconfigure(settings)
        self._observer.follow_caps(now, changed=True)
        self._orphans.move()
        for state in self.slices.values():
            state.move(self._ports.needed_by(state.job, self._availability.away))
            self._running.look_at_windows(state, now)
        self._requeue(now)

    def shift(self, seconds: float, now: float, tokens: Collection[str] | None = None) -> None:
        """The clock has jumped, or the slices with these tokens start so much later than they were meant to."""
        for token, state in self.slices.items():
            if tokens is None or token in tokens:
                state.began += seconds
                state.suspended_at = state.suspended_at and state.suspended_at + seconds
                self._running.look_at_windows(state, now)
        if tokens is None:
            for job in self._jobs.values():
                job.retry_at = job.retry_at and job.retry_at + seconds
            self._policy.ranks.shift(seconds)
            self._availability.shift(seconds)
            self._requeue(now)

    def wind_down(self, now: float, *, at_once: bool) -> None:
        """Starts nothing more. Slices with checkpoints pause; others finish, unless `at_once`."""
        if self._accepting:
            self._accepting = False
            self._requeue(now)
        for state in self.slices.values():
            if (at_once and not state.job.is_attached) or state.job.pause == Pause.CHECKPOINT:
                self._stop(state, "the dispatcher is stopping", routine=state.job.pause == Pause.CHECKPOINT)

    def give_up(self, key: int, reason: str, now: float) -> None:
        """Nobody is left to run the job."""
        if state := self._running.slice_of.get(key):
            self.ended(state.slice.token, Outcome("failed", error=reason, retry=False), now)
        if job := self._jobs.get(key):
            fail(job, reason, now, self._settings, retry=False)
            self._go_on(job, now, failed=True)

    # Events from the planner

    def resized(self, key: int, size: Size, now: float) -> None:
        """A job that was stored with a guess has been measured."""
        if not (job := self._jobs.get(key)) or size.size < job.progress:
            return
        if not ((state := self._running.slice_of.get(key)) and state.news):
            self.changes.jobs[key] = job
        if self._observer.resized(job, size):  # The next plan may be a while.
            moved = list(self._groups.members([job.job_group])) if job.job_group else [job]
            self._resized.update(each.key for each in moved)
            self._rank_again(moved, now)

    def plan_begun(self) -> None:
        self._observer.plan_wanted = None
        self._resized.clear()
        self._estimates.note_plan()

    def adopt(self, plan: Iterable[Placement], now: float) -> None:
        """Swaps in a plan, in order of finish. It may be old: whatever has changed since is fitted in."""
        ranks = Ranks([placed for placed in plan if placed.job.key not in self._resized])
        for key in ranks.keys() - self._jobs.keys():
            del ranks[key]
        self._policy.ranks = ranks
        self._fit_in([job for job in self._jobs.values() if job.key not in ranks], now)
        self._requeue(now)

    # Events from a dead dispatcher's slices

    def carry_on(self, orphan: Orphan, now: float) -> bool:
        """Takes a slice over as it is, if a waiting `exec` runs it. Returns whether it did."""
        if not (job := self._jobs.get(orphan.rows[0].job)) or not job.is_attached:
            return False
        if orphan.rows[0].started_at < job.added_at:  # It is that of an earlier call with the same id.
            return False
        self._waiting.withdraw(job)
        self._running.carry_on(job, orphan.rows[0], self._ports.needed_by(job), self._settings, now)
        self._admit(job, now)
        return True

    def occupy(self, orphan: Orphan) -> None:
        """It may still be running, so it holds its ports, and its jobs do not start."""
        self._orphans.add(orphan)
        for key in self._jobs.keys() & orphan.keys:
            self._waiting.withdraw(self._jobs[key])

    def vacate(self, token: str, now: float, outcome: Outcome | None = None) -> None:
        """It has ended. An outcome is known if it did so by itself."""
        self.changes.lost.append(token)
        for row in self._orphans.remove(token).rows:
            job = self._jobs.get(row.job)
            if job and outcome and outcome.status == "ok" and job.added_at <= row.started_at:
                settle(job, row.first, row.last, outcome, now, self._settings)
                self.changes.slices[token, job.key] = row._replace(outcome="ok", ended_at=now, exit_status=0)
                self._go_on(job, now)
            elif job:
                self._admit(job, now)

    # Events from slices

    def reached(self, token: str, now: float) -> None:
        if state := self.slices.get(token):
            self._observer.reached(state.job)

    def progressed(self, token: str, progress: Progress, now: float) -> None:
        if (state := self.slices.get(token)) and not state.news:
            self._observer.progressed(state, progress, now)

    def suspended(self, token: str, now: float) -> None:
        if (state := self.slices.get(token)) and state.phase == "suspending":
            self._running.note_suspended(state, now)
            self._admit(state.job, now)

    def ended(self, token: str, outcome: Outcome, now: float) -> None:
        state = self.slices[token]
        job, live = state.job, state.slice
        if state.timed_out and outcome.status == "stopped":
            error = f"timed out after {format_duration(state.timeout)}; raise `timeout` if it needs longer"
            outcome = Outcome("failed", outcome.progress, error, result=outcome.result)
        self._running.remove(state)
        self._waiting.withdraw(job)
        self.changes.slices[state.row_token, job.key] = slice_row(state, outcome, now)
        settle(job, live.start, live.end, outcome, now, self._settings)
        if outcome.status == "ok":
            job.spent += state.elapsed(now)
        if outcome.away:
            self._observer.missed(outcome.away, outcome.error or "", now)
        # The program of a waiting `exec` may have failed because its host is away.
        elif outcome.status == "ok" or not (outcome.status == "stopped" or job.is_attached):
            self._observer.reached(job)
        self._senders.ended(job, outcome, now)
        if state.news and not (job.state == State.DONE and state.news.spec == job.spec):
            self._supersede(job, state.news, now)
        elif job.pause == Pause.RANGE and outcome.status == "ok":
            # A range that ends early gives the job that it made way for a quarter of a slot to be early too.
            self._go_on(job, now, min(state.time_of(state.estimate), now + job.duration / job.total / 4))
        else:
            self._go_on(job, now, failed=outcome.status == "failed" and not outcome.away)
        self._observer.ended(state, outcome, now)

    def committed(self) -> None:
        self._outbox.changes = Changes()

    # Questions

    def instructions(self, now: float) -> list[Instruction]:
        """What to do now, given the events so far."""
        for processor in self._availability.rested(now):
            self._policy.touch(self._ports.of(processor))
        self._observer.follow_caps(now)
        if self._observer.absences_changed:
            self._review_links(now)
        self._running.meet_deadlines(now)
        for key in self._waiting.due(now):
            if key in self._jobs:
                self._admit(self._jobs[key], now)
        self._senders.review(now)
        while True:
            for choice in self._policy.choices(now, self._has_room, lambda job: self.seconds_left(job, now)):
                self._follow(choice, now)
            if not (self._accepting and self._senders.assign(now)):
                break
        if self._running.shares_are_stale:
            self._running.share_caps()
        instructions, self._outbox.instructions = self._outbox.instructions, []
        return instructions

    def next_deadline(self) -> float:
        timed = self._waiting, self._running, self._policy, self._availability, self._estimates.caps
        return min(each.next_deadline() for each in timed)

    def has_work(self, ignoring: Container[str] | None = None) -> bool:
        """Whether anything runs or could run, other than on the processors to be ignored, or by a waiting `exec`."""
        jobs, ignored = chain((state.job for state in self.slices.values()), self._waiting), ignoring or ()
        ours = (job for job in jobs if not job.is_attached or self.is_awaited(job))
        return bool(self._orphans) or any(job.a not in ignored and job.b not in ignored for job in ours)

    def seconds_left(self, job: LiveJob, now: float) -> float:
        """The time that the job is expected to need, beyond any slice of it that must run to its end."""
        state = self._running.slice_of.get(job.key)
        if state and job.pause == Pause.SUSPEND:
            return self._estimates.rest(state, now)
        left = self._estimates.left(job)
        # A report may be a second old, but a silence adds no bytes.
        return min(left, self._estimates.rest(state, now)) if state and state.reported is not None else left

    def is_due(self, job: LiveJob, now: float) -> bool:
        return self._waiting.is_due(job, now)

    def awaited_by(self, job: LiveJob) -> set[int]:
        return self._waiting.dependencies.awaited_by(job)

    def is_awaited(self, job: LiveJob) -> bool:
        return self._waiting.dependencies.is_awaited(job)

    @property
    def jobs(self) -> Mapping[int, LiveJob]:
        """Those that are unfinished."""
        return MappingProxyType(self._jobs)

    @property
    def slices(self) -> Mapping[str, SliceState]:
        return MappingProxyType(self._running.slices)

    @property
    def slice_of(self) -> Mapping[int, SliceState]:
        """By the key of its job."""
        return MappingProxyType(self._running.slice_of)

    @property
    def away(self) -> Mapping[str, Absence]:
        return MappingProxyType(self._availability.away)

    @property
    def accepting(self) -> bool:
        return self._accepting

    @property
    def plan_wanted(self) -> str | None:
        """Why a new plan is due, if one is."""
        return self._observer.plan_wanted

    @property
    def changes(self) -> Changes:
        return self._outbox.changes

    @property
    def settings(self) -> Settings:
        return self._settings

    @property
    def estimates(self) -> Estimates:
        return self._estimates

    @property
    def availability(self) -> Availability:
        return self._availability

    # Jobs that wait

    def _take_in(self, rows: Sequence[LiveJob], now: float, since: float = 0, moved: Sequence[LiveJob] = ()) -> None:
        """Each row replaces what was known of its job. Those that are `moved` only need a new rank."""
        arrived = []
        for job in rows:
            if old := self._jobs.get(job.key):
                self._drop(old)
            if job.state in UNFINISHED:
                job.state = State.PENDING
                if job.losses > losses_allowed(job):
                    job.losses -= 1
                    fail(job, _CRASHES, now, self._settings)
                    self._tell(job, failed=True)
            self._senders.learn(job)
            if job.state == State.PENDING:
                self._jobs[job.key] = job
                arrived.append(job)
                self._groups.add(job)
                if job.target is not None:
                    self._targets.add(job)
        kept = {job.key: job for job in moved if self._jobs.get(job.key) is job}
        if arrived or kept:
            self._observer.plan_wanted = "arrival"
            self._rank_again(list(kept.values()), now, arrived, since)
        for job in rows:
            if job.state == State.DONE:
                self._free_followers(job, now)

    def _rank_again(self, jobs: Sequence[LiveJob], now: float, new: Sequence[LiveJob] = (), since: float = 0) -> None:
        """Together with any `new` ones, which wait until `since`."""
        self._fit_in([*jobs, *new], now)
        for job in new:
            self._admit(job, now, since)
        for job in jobs:
            if state := self._running.slice_of.get(job.key):
                self._policy.touch(state.sides)
                self._running.shares_are_stale = True
            self._admit(job, now)

    def _fit_in(self, jobs: Sequence[LiveJob], now: float) -> None:
        dated = any(job.deadline_at is not None for job in jobs)
        due = pressing(self._jobs.values(), self._estimates, self._ports, now) if dated else {}
        self._policy.ranks.fit_in(jobs, self._estimates, self._ports, due)

    def _admit(self, job: LiveJob, now: float, since: float = 0) -> None:
        """Puts a job where it should now wait, if anywhere."""
        self._waiting.withdraw(job)
        if state := self._running.slice_of.get(job.key):
            if state.phase != "suspended":  # One that is may finish, even in a drain.
                return
        elif not self._accepting or self._is_held(job):
            return
        if (start := self._waiting.first_start(job, max(now, since))) is not None:
            self._waiting.add(
                job, state.sides if state else self._ports.needed_by(job, self._availability.away), start, now
            )
        elif state:
            self._stop(state, _NO_GAP)
        else:
            fail(job, _NO_GAP, now, self._settings, retry=False)
            self._go_on(job, now, failed=True)

    def _is_held(self, job: LiveJob) -> bool:
        return job.key in self._orphans.keys or self._waiting.is_held(job) or self._senders.holds(job)

    def _requeue(self, now: float) -> None:
        self._policy.start_afresh()
        ranks = self._policy.ranks
        for job in sorted(self._jobs.values(), key=lambda job: ranks[job.key].rank):
            self._admit(job, now)

    def _review_links(self, now: float) -> None:
        """A copy that has found its host back must now wait for its links, like any other."""
        self._observer.absences_changed = False
        if self._settings.links:
            self._requeue(now)
            for state in self.slices.values():
                needed = self._ports.needed_by(state.job, self._availability.away)
                if state.job.pause == Pause.CHECKPOINT and len(needed) > len(state.sides):
                    self._stop(state, "it needs a port of its link", routine=True)

    def _drop(self, job: LiveJob) -> None:
        self._waiting.withdraw(job)
        self._policy.forget(job)
        del self._jobs[job.key]
        self._groups.remove(job)
        if job.target is not None:
            self._targets.remove(job)

    def _free_followers(self, job: LiveJob, now: float) -> None:
        for key in sorted(self._waiting.dependencies.finish(job) & self._jobs.keys()):
            self._admit(self._jobs[key], now)

    # Slices that start and stop

    def _has_room(self) -> bool:
        return self._running.running < self._settings.concurrency

    def _follow(self, choice: Choice, now: float) -> None:
        job, sides = choice.entry.job, choice.entry.sides
        if self._waiting.first_start(job, now) != now:
            self._admit(job, now)
            return
        if job.target is not None and (ahead := self._ahead_of(job, now)):
            self._waiting.put_behind(job, ahead)
            return
        self._policy.queues.remove(job)
        if choice.victims:
            self._waiting.claim(job, sides, choice.victims)
            for victim in choice.victims:
                self._running.pause(victim, f"it makes way for {job.id}")
        elif state := self._running.slice_of.get(job.key):
            self._running.resume(state, now)
        else:
            end = range_end(job, choice.room, self._estimates, self._availability, now)
            self._running.start(job, end, sides, self._settings, now)

    def _ahead_of(self, job: LiveJob, now: float) -> LiveJob | None:
        """A job with an overlapping target that runs, or that came earlier and is due.

        One that waits for another job is not due, so turns and `after` can never form a cycle.
        """
        for other in self._targets.overlapping(job):
            if other.key in self._running.slice_of or other.key in self._orphans.keys:
                return other
            if (other.added_at, other.key) < (job.added_at, job.key) and self._waiting.is_due(other, now):
                return other
        return None

    def _stop(self, state: SliceState, reason: str, *, routine: bool = False) -> None:
        if state.phase == "suspended":
            self._waiting.withdraw(state.job)
        self._running.stop(state, reason, routine=routine)

    # Jobs whose slices have ended

    def _supersede(self, job: LiveJob, news: LiveJob, now: float) -> None:
        self.changes.jobs.pop(job.key, None)
        if news.state == State.CANCELLED:
            self._outbox.instructions.append(Discard(job.job()))
        if job.unit == "slots" and news.spec == job.spec and news.state != State.DONE:
            news.progress = job.progress
            self.changes.jobs[news.key] = news
        self._take_in([news], now)

    def _go_on(self, job: LiveJob, now: float, since: float = 0, *, failed: bool = False) -> None:
        self._tell(job, failed=failed)
        if job.state == State.PENDING:
            self._admit(job, now, since)
            return
        self._drop(job)
        if job.state == State.DONE:
            if job.origin and job.unit == "slots" and job.spent and (name := unstamped(job.id)):
                self.changes.durations[job.origin, name] = next_estimate(job)
            self._free_followers(job, now)

    def _tell(self, job: LiveJob, *, failed: bool) -> None:
        self.changes.jobs[job.key] = job
        if job.state == State.DONE:
            self._outbox.instructions.append(JobNotice("done", job))
        elif failed:
            self._outbox.instructions.append(JobNotice("failed" if job.state == State.FAILED else "retry", job))
