"""How long work will take, and how far that can be trusted, by what finished slices have shown."""

import math
from collections.abc import Mapping

from scheduler.domain.backlog import LiveJob, Pair
from scheduler.domain.rates import uncapped_rate
from scheduler.domain.settings import Settings
from scheduler.executor.core.caps import Caps
from scheduler.executor.core.ports import SliceState
from scheduler.translation.estimates import seconds_at

# Below these, a slice's time is mostly overhead and says little of the rate.
_TELLING_BYTES, _TELLING_SECONDS = 2**18, 0.05
_SLOW_FILE = 0.05  # Seconds. No engine spends so long on each of many files, so the time went on their bytes.
_FAR_OFF = 2
_START_UP = 3  # Seconds of a pair's timing that may have been logins and pauses.
_RATE_MEMORY = 60  # Seconds of slices.
_BLIND_SPAN, _FIRST_SPAN, _LATER_SPAN = 0.9, 5, 30
_HELD_BACK = 0.5  # A slice that reached this much of its share of a cap might have gone faster without it.
_MEMORY = 50  # Slices. Older errors fade.
_PRIOR_ERROR, _PRIOR_SLICES = 0.15, 2
_PRIOR_SHARE = 0.03  # Of a job's work: what its estimate counts for, beside its own ranges.
_UNTRUSTED_ERROR = 0.6
_DRIFTING_ERROR, _DRIFTING_SLICES, _DRIFTING_SHARE = 0.15, 8, 0.25


class Estimates:
    """The expected time of each job.

    A job that moves bytes goes by its pair's rate. For any other, the log of real over estimated time is kept.
    """

    def __init__(self, settings: Settings, learned: Mapping[Pair, float]) -> None:
        self._settings, self.caps = settings, Caps(settings)
        self._learned = dict(learned)
        self._timed = dict.fromkeys(learned, float(_RATE_MEMORY))  # The seconds behind each learned rate.
        self._usual_log, self._usual_seconds = 0.0, 0.0  # Over all pairs of whose speed the settings say nothing.
        for pair, rate in learned.items():
            self._pool(pair, rate, _RATE_MEMORY / len(learned))
        self._rates: dict[Pair, float] = {}
        self._planned: dict[Pair, float] = {}
        self._count, self._bias, self._variance = 0, 0.0, 0.0
        self._since_plan = 0
        self.scale = 1.0  # Real time over estimated, as a rule.
        self.error = _PRIOR_ERROR  # The standard deviation of its log.

    @property
    def trust(self) -> float:
        """From 1 for exact estimates down to 0."""
        return max(1 - self.error / _UNTRUSTED_ERROR, 0)

    def reconfigure(self, settings: Settings) -> None:
        self._settings, self.caps = settings, Caps(settings)
        self._rates.clear()

    def advance(self, now: float) -> bool:
        """Follows the time of day. Returns whether any cap has changed."""
        if changed := self.caps.advance(now):
            self._rates.clear()
        return changed

    def rate(self, pair: Pair) -> float:
        """Bytes a second, for a job that has its caps to itself."""
        if pair not in self._rates:
            a, b = map(self._settings.processor, pair)
            self._rates[pair] = min(uncapped_rate(a, b, self._likely(pair)), self.caps.lowest(pair))
        return self._rates[pair]

    def timing_span(self, pair: Pair) -> float:
        """The seconds of a running copy's reports that make one measurement."""
        if pair in self._learned:
            return _LATER_SPAN
        # With no rate to go by, each copy seems about to end, and so makes way for none.
        return _FIRST_SPAN if self._usual_seconds or self._is_described(pair) else _BLIND_SPAN

    def seconds(self, job: LiveJob, amount: int) -> float:
        """The estimate for some of a job's work."""
        if job.unit == "bytes":
            return seconds_at(amount, self.rate((job.a, job.b)), job.files)
        if not job.spent:
            return job.duration * amount / job.total
        # Its own ranges soon say more of its speed than the estimate does.
        prior = job.total * _PRIOR_SHARE
        return (job.spent / self.scale + job.duration * _PRIOR_SHARE) * amount / (job.progress + prior)

    def expected(self, job: LiveJob, estimate: float, elapsed: float = 0) -> float:
        """The seconds that are likely left. Work that has overrun is expected to overrun by as much again."""
        return abs(estimate * (1 if job.unit == "bytes" else self.scale) - elapsed)

    def left(self, job: LiveJob) -> float:
        """The seconds that a job is likely to need from where its last slice ended."""
        return self.expected(job, self.seconds(job, job.total - job.progress))

    def rest(self, state: SliceState, now: float) -> float:
        """The seconds for which a slice is likely to go on."""
        if state.reported is None:
            return self.expected(state.job, state.estimate, state.elapsed(now))
        return abs(self.left(state.job) - state.elapsed(now) + state.reported)

    def observe_time(self, estimate: float, seconds: float) -> None:
        ratio = math.log((seconds + _TELLING_SECONDS) / (estimate + _TELLING_SECONDS))
        self._count, self._since_plan = self._count + 1, self._since_plan + 1
        count = min(self._count, _MEMORY)
        deviation = ratio - self._bias
        self._bias += deviation / count
        self._variance += (deviation * (ratio - self._bias) - self._variance) / count
        self.scale = math.exp(self._bias * count / (count + _PRIOR_SLICES))
        self.error = math.sqrt((count * self._variance + _PRIOR_SLICES * _PRIOR_ERROR**2) / (count + _PRIOR_SLICES))

    def observe_rate(self, pair: Pair, files: int, moved: int, seconds: float, share: float = math.inf) -> float | None:
        """Learns from a slice, and returns the new rate if it did. `share` is the least `max_rate` that it had."""
        brief = seconds < _TELLING_SECONDS and moved < 32 * _TELLING_BYTES
        slow = seconds > files * _SLOW_FILE and moved >= 8 * _TELLING_BYTES
        if (moved < files * _TELLING_BYTES and not slow) or brief or seconds <= 0:
            return None
        measured = moved / seconds
        if _HELD_BACK * share <= measured <= self._learned.get(pair, math.inf):
            return None
        self._planned.setdefault(pair, self.rate(pair))
        # Halfway in proportion, so that one odd slice does not decide.
        self._learned[pair] = math.sqrt(self._learned.get(pair, measured) * measured)
        self._timed[pair] = min(self._timed.get(pair, 0) + seconds, _RATE_MEMORY)
        self._pool(pair, measured, seconds)
        self._rates.clear()
        return self._learned[pair]

    def far_off(self, pair: Pair) -> bool:
        """Whether the pair's rate has moved far since the last plan."""
        return not 1 / _FAR_OFF < self.rate(pair) / self._planned.get(pair, self.rate(pair)) < _FAR_OFF

    def drifted(self, jobs_left: int) -> bool:
        """Whether so many slices have strayed from their estimates that the last plan is out of date."""
        return self._since_plan >= max(_DRIFTING_SLICES, _DRIFTING_SHARE * jobs_left) and self.error > _DRIFTING_ERROR

    def note_plan(self) -> None:
        self._planned.clear()
        self._since_plan = 0

    def _likely(self, pair: Pair) -> float | None:
        """A pair goes at the usual rate, as far as its own slices allow. Else chance would decide the plan's order."""
        own = self._learned.get(pair)
        if not self._usual_seconds or self._is_described(pair):
            return own
        usual = math.exp(self._usual_log)
        if own is None:
            return usual
        doubt = 1 + _START_UP / self._timed[pair]
        return min(max(usual, own / doubt), own * doubt)

    def _pool(self, pair: Pair, rate: float, seconds: float) -> None:
        if not self._is_described(pair):
            self._usual_seconds = min(self._usual_seconds, _RATE_MEMORY) + seconds
            self._usual_log += (math.log(rate) - self._usual_log) * seconds / self._usual_seconds

    def _is_described(self, pair: Pair) -> bool:
        return any(end.rate for end in map(self._settings.processor, pair)) or bool(self.caps.on(pair))
