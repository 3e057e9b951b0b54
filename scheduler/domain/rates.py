"""How fast data should move between two processors."""

from scheduler.domain.processors import Processor

DEFAULT_RATE = 100e6  # Bytes a second, until the configuration or a finished slice says otherwise.


def pair_rate(a: Processor, b: Processor, learned: float | None = None) -> float:
    """Bytes a second from `a` to `b`: as measured, else as configured, and never above a cap."""
    return min([uncapped_rate(a, b, learned), *(end.max_rate for end in (a, b) if end.max_rate)])


def uncapped_rate(a: Processor, b: Processor, learned: float | None = None) -> float:
    return learned or min((end.rate for end in (a, b) if end.rate), default=DEFAULT_RATE)
