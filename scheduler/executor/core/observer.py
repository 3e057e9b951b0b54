"""What slices and the time of day show about processors, rates and sizes, and when that calls for a new plan."""

from collections.abc import Mapping

from scheduler.domain.backlog import LiveJob
from scheduler.domain.shapes import Pause, Size
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.endings import advance
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import Outbox, ProcessorNotice
from scheduler.executor.core.policy import LEAST_STRETCH, Policy
from scheduler.executor.core.ports import Ports, SliceState
from scheduler.executor.core.running import RunningSlices
from scheduler.executor.core.waiting import Waiting
from scheduler.executor.slices import Outcome, Progress, RateSample


class Observer:
    """Keeps the dispatcher's estimates and its list of absent processors up to date. `jobs` is a live view."""

    def __init__(
        self,
        jobs: Mapping[int, LiveJob],
        ports: Ports,
        policy: Policy,
        waiting: Waiting,
        running: RunningSlices,
        estimates: Estimates,
        availability: Availability,
        outbox: Outbox,
    ) -> None:
        self._jobs, self._ports, self._policy, self._waiting, self._running = jobs, ports, policy, waiting, running
        self._estimates, self._availability, self._outbox = estimates, availability, outbox
        self.plan_wanted: str | None = None  # Why a new plan is due, if one is.
        self.absences_changed = False  # The dispatcher clears it.

    def missed(self, processor: str, reason: str, now: float) -> None:
        if processor not in self._availability.away:
            self._outbox.instructions.append(ProcessorNotice("away", processor, reason))
            self._waiting.review_turns()
            self.absences_changed = True
        self._outbox.changes.away[processor] = self._availability.miss(processor, reason, now)
        self._policy.touch(self._ports.of(processor))

    def reached(self, job: LiveJob) -> None:
        for name in (job.a, job.b):
            if self._availability.away.pop(name, None):
                self._availability.resting.pop(name, None)
                self._policy.touch(self._ports.of(name))
                self._outbox.changes.away[name] = None
                self._outbox.instructions.append(ProcessorNotice("back", name))
                self.absences_changed = True

    def progressed(self, state: SliceState, progress: Progress, now: float) -> None:
        job, expected = state.job, self._estimates.left(state.job)
        resized = progress.total != job.total or progress.files > job.files
        advance(job, progress)
        self._outbox.changes.jobs[job.key] = job
        self.reached(job)
        if job.unit == "bytes":
            state.reported = state.elapsed(now)
            # A new listing of files may move the progress too. A line's size is only a guess, which often changes.
            self._time_reports(state, afresh=resized and job.files > 0)
            telling = max(expected / 4, LEAST_STRETCH[Pause.CHECKPOINT])
            if resized and abs(self._estimates.left(job) - expected) > telling:
                self._estimate_again("listing")

    def resized(self, job: LiveJob, size: Size) -> bool:
        """Returns whether the guess was far off."""
        expected = self._estimates.left(job)
        job.total, job.files = size
        if far_off := abs(self._estimates.left(job) - expected) > expected / 10:
            self._estimate_again("listing")
        return far_off

    def ended(self, state: SliceState, outcome: Outcome, now: float) -> None:
        if state.job.unit == "slots" and outcome.status == "ok" and not outcome.skipped:
            self._estimates.observe_time(state.estimate, state.elapsed(now))
            if self._estimates.drifted(len(self._jobs)):
                self.plan_wanted = self.plan_wanted or "drift"
        elif outcome.sample:
            self._learn_rate(state, outcome.sample)

    def follow_caps(self, now: float, *, changed: bool = False) -> None:
        if self._estimates.advance(now) or changed:
            self._running.shares_are_stale = True
            if any(job.unit == "bytes" for job in self._jobs.values()):
                self._estimate_again("rates")

    def _time_reports(self, state: SliceState, *, afresh: bool) -> None:
        """A long copy shows its rate before it ends, which may be too late for another's deadline."""
        job, elapsed = state.job, state.reported or 0
        if state.timed_from and not afresh:
            since, progress, files = state.timed_from
            if elapsed - since < self._estimates.timing_span((job.a, job.b)):
                return
            self._learn_rate(state, RateSample(max(files - job.files, 1), job.progress - progress, elapsed - since))
        state.timed_from = (elapsed, job.progress, job.files) if job.progress > state.slice.start else None

    def _learn_rate(self, state: SliceState, sample: RateSample) -> None:
        pair = state.job.a, state.job.b
        if rate := self._estimates.observe_rate(pair, *sample, state.least_share):
            self._outbox.changes.rates[pair] = rate
            if self._estimates.far_off(pair):
                self._estimate_again("rates")

    def _estimate_again(self, cause: str) -> None:
        self.plan_wanted = self.plan_wanted or cause
        self._running.estimate_again()
