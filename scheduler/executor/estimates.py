"""How long work will take, by the rates that finished slices have shown."""

from collections.abc import Mapping

from scheduler.domain.settings import Settings
from scheduler.store.backlog import LiveJob
from scheduler.store.processors import Pair
from scheduler.translation.estimates import pair_rate, seconds_at

# Below these, a slice's time is mostly overhead and says little of the rate.
_TELLING_BYTES, _TELLING_SECONDS = 2**18, 0.05
_FAR_OFF = 2


class Estimates:
    def __init__(self, settings: Settings, learned: Mapping[Pair, float]) -> None:
        self._settings = settings
        self._learned = dict(learned)
        self._rates: dict[Pair, float] = {}
        self._planned: dict[Pair, float] = {}

    def rate(self, pair: Pair) -> float:
        if pair not in self._rates:
            a, b = map(self._settings.processor, pair)
            self._rates[pair] = pair_rate(a, b, self._learned.get(pair))
        return self._rates[pair]

    def seconds(self, job: LiveJob, amount: int) -> float:
        """The time for some of a job's work."""
        return seconds_at(amount, self.rate((job.a, job.b))) if job.kind == "transfer" else amount * job.slot

    def observe(self, pair: Pair, files: int, moved: int, seconds: float) -> float | None:
        """Learns from a finished slice, and returns the new rate if it did."""
        if (
            moved < files * _TELLING_BYTES
            or (seconds < _TELLING_SECONDS and moved < 32 * _TELLING_BYTES)
            or seconds <= 0
        ):
            return None
        self._planned.setdefault(pair, self.rate(pair))
        measured = moved / seconds
        # Halfway in proportion, so that one odd slice does not decide.
        self._learned[pair] = float((self._learned.get(pair, measured) * measured) ** 0.5)
        del self._rates[pair]
        return self._learned[pair]

    def far_off(self, pair: Pair) -> bool:
        """Whether the pair's rate has moved far since the last plan."""
        return not 1 / _FAR_OFF < self.rate(pair) / self._planned.get(pair, self.rate(pair)) < _FAR_OFF

    def note_plan(self) -> None:
        self._planned.clear()
