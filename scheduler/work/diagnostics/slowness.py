"""Pairs that pass, but far more slowly than their peers."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.evidence import PairTest

_LEAST_PEERS = 3  # Of two values, neither is the odd one out.
_PING_NOISE = 0.001  # Seconds. A busy or sleeping host adds this much to a round trip.


class SlowPair(NamedTuple):
    a: str
    b: str
    value: float
    median: float
    unit: str


def higher_is_better(unit: str, checkup: Checkup) -> bool | None:
    """None for a bare number of which the user has not said."""
    if unit:
        return unit == "B/s"
    return None if checkup.better is None else checkup.better == "higher"


def slow_pairs(checkup: Checkup, tests: Sequence[PairTest]) -> list[SlowPair]:
    """Those worse than the median by more than the checkup's factor, worst first."""
    by_unit = defaultdict[str, list[tuple[float, str, str]]](list)
    for test in tests:
        if test.result == "passed" and test.value is not None:
            by_unit[test.unit].append((test.value, test.a, test.b))
    factor, noise = checkup.slow_factor, _PING_NOISE if checkup.method and checkup.method.probe == "ping" else 0
    found = []
    for unit, measured in by_unit.items():
        higher = higher_is_better(unit, checkup)
        usual = median(value for value, _, _ in measured)
        if factor and higher is not None and len(measured) >= _LEAST_PEERS and usual > 0:
            for value, a, b in sorted(measured, reverse=not higher):
                if value < usual / factor if higher else value > max(usual * factor, usual + noise):
                    found.append(SlowPair(a, b, value, usual, unit))
    return found


def slow_hosts(hosts: Sequence[str], tests: Sequence[PairTest], slow: Sequence[SlowPair]) -> list[str]:
    """Those that are slow with every partner, and have at least two."""
    measured = Counter(end for test in tests if test.result == "passed" and test.value is not None for end in test[:2])
    flagged = Counter(end for pair in slow for end in pair[:2])
    return [host for host in hosts if flagged[host] == measured[host] >= 2]
