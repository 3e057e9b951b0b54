"""Seconds to slots, in decimal arithmetic: 0.3 s is three slots of 0.1 s, not four."""

import math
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
    return math.ceil(exact(seconds) / exact(slot))


def slots_down(seconds: float, slot: float) -> int:
    return -slots_up(-seconds, slot)


def plain(number: Fraction) -> int | float:
    """An int if it is whole, as JSON should show it."""
    return int(number) if number.denominator == 1 else float(number)
