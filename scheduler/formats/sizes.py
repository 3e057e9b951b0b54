"""Durations for jobs that give only a size."""

from collections.abc import Iterator, Mapping
from functools import lru_cache

from scheduler.domain.processors import Processor
from scheduler.domain.rates import DEFAULT_RATE, pair_rate
from scheduler.domain.units import format_size

_SHORTEST = 0.001  # Seconds. A job takes some time, even for an empty file.
_SMALL = 10_000  # Bytes.
_UNKNOWN = Processor(name="")


class SizeEstimator:
    """Turns a job's size into a duration, by its processors' rates."""

    def __init__(self, processors: Mapping[str, Processor]) -> None:
        self._processors = processors
        self._rate = lru_cache(maxsize=1 << 16)(self._new_rate)
        self._guessed: tuple[str, str] | None = None  # The first pair that has no rate.
        self._largest: float | None = None

    def seconds(self, a: str, b: str, size: float) -> float:
        if self._largest is None or size > self._largest:
            self._largest = size
        known = self._processors
        rate, is_guess = self._rate(a if a in known else "", b if b in known else "")
        if is_guess and not self._guessed:
            self._guessed = a, b
        return max(size / rate, _SHORTEST)

    def _new_rate(self, a: str, b: str) -> tuple[float, bool]:
        one, two = self._processors.get(a, _UNKNOWN), self._processors.get(b, _UNKNOWN)
        rate = pair_rate(one, two)
        return rate, rate == DEFAULT_RATE and not (one.rate or two.rate)

    def doubts(self) -> Iterator[str]:
        if self._guessed:
            yield (
                f"sizes are planned at {format_size(DEFAULT_RATE)}/s where neither processor has a rate, as for "
                f"{self._guessed[0]!r} and {self._guessed[1]!r}; set rate under [processors.NAME] in the configuration."
            )
        if self._largest is not None and self._largest < _SMALL:
            yield f"the largest size is only {self._largest:g} bytes; give its unit, as in 5 GB, if it has another."
