"""Seconds to slots, in decimal arithmetic: 0.3 s is three slots of 0.1 s, not four."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import lru_cache


@lru_cache(maxsize=4096)
def exact(number: float) -> Fraction:
    """The number as it was written, not as a float holds it."""
    return Fraction(str(number))


def slots_up(seconds: float, slot: float) -> int:
    if slot == 1:
        return math.ceil(seconds)
    slots = seconds / slot
    # Only a quotient next to a whole number can have been rounded across it.
    if abs(slots - round(slots)) > 1e-12 * abs(slots):
        return math.ceil(slots)
    if abs(slots) < 1e11:  # Whole numbers divide with one rounding, to the very float that the time was read as.
        numerator, denominator = _ratio(slot)
        return (near := round(slots)) + (seconds > near * numerator / denominator)
    return math.ceil(exact(seconds) / exact(slot))


def slots_down(seconds: float, slot: float) -> int:
    return -slots_up(-seconds, slot)


def fitting_slot(times: Iterable[float]) -> float:
    """The largest whole number of milliseconds, up to a second, that divides every time; or else one millisecond.

    >>> fitting_slot([0.9, 0.95, 0.01]), fitting_slot([120, 60]), fitting_slot([1 / 3])
    (0.01, 1, 0.001)
    """
    common = 0
    for time in set(times):
        milliseconds = round(time * 1000)
        common = math.gcd(common, milliseconds)
        if common == 1 or milliseconds / 1000 != time:
            return 0.001
    return plain(Fraction(next(size for size in range(1000, 0, -1) if common % size == 0), 1000))


@lru_cache(maxsize=16)
def _ratio(slot: float) -> tuple[int, int]:
    return exact(slot).as_integer_ratio()


def plain(number: Fraction) -> int | float:
    """An int if it is whole, as JSON should show it."""
    return int(number) if number.denominator == 1 else float(number)
