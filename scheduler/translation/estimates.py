"""How long a transfer should take."""

from scheduler.domain.processors import Processor

DEFAULT_RATE = 100e6  # Bytes a second, until the configuration or a finished slice says otherwise.
FILE_SECONDS = 0.001  # What a file costs however small it is.


def pair_rate(a: Processor, b: Processor, learned: float | None = None) -> float:
    """Bytes a second from `a` to `b`: as measured, else as configured, and never above a cap."""
    guess = learned or min((end.rate for end in (a, b) if end.rate), default=DEFAULT_RATE)
    return min([guess, *(end.max_rate for end in (a, b) if end.max_rate)])


def seconds_at(size: int, rate: float) -> float:
    return FILE_SECONDS + size / rate


def transfer_seconds(size: int, a: Processor, b: Processor) -> float:
    """A first estimate, from the configuration alone."""
    return seconds_at(size, pair_rate(a, b))
