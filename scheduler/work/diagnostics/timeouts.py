"""Shorter time-outs for a host that hangs. A host is in one test at a time, so its time-outs add up."""

from collections import Counter
from collections.abc import Iterator

_IN_A_ROW = 2  # Time-outs, after which a host's tests are stopped sooner.
_LEAST_PASSES = 3  # To know how long a test takes.
_MARGIN = 2
_LEAST_SECONDS = 1.0


class Timeouts:
    """The time-outs of one campaign's tests, learnt from those that have ended."""

    def __init__(self) -> None:
        self._streaks = Counter[tuple[str, str | int]]()
        self._passes, self._longest = 0, 0.0

    def limit(self, a: str, b: str, rail: str, full: float) -> float:
        """Seconds for the test: `full`, or for a host that keeps hanging, twice as long as any pass has taken."""
        if self._passes < _LEAST_PASSES or all(self._streaks[key] < _IN_A_ROW for key in _keys(a, b, rail)):
            return full
        return min(full, max(_MARGIN * self._longest, _LEAST_SECONDS))

    def passed(self, a: str, b: str, rail: str, seconds: float) -> None:
        self._passes, self._longest = self._passes + 1, max(self._longest, seconds)
        for key in _keys(a, b, rail):
            self._streaks.pop(key, None)

    def timed_out(self, a: str, b: str, rail: str) -> None:
        self._streaks.update(_keys(a, b, rail))


def _keys(a: str, b: str, rail: str) -> Iterator[tuple[str, str | int]]:
    """A host may hang on one rail only, or in one direction only."""
    for end, host in enumerate((a, b)):
        yield from ((host, rail), (host, end))
