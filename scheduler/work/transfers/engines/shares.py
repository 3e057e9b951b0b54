"""Divides each processor's `max_rate` among the slices that run on it, whatever their engines."""

import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from scheduler.domain.processors import Processor
from scheduler.work.transfers.engines.tasks import Share


class CapShares:
    """Gives the slices on a processor equal shares of its cap. A duplex one has its cap in each direction."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._slices = Counter[tuple[str, str]]()

    @contextmanager
    def take(self, a: Processor, b: Processor) -> Iterator[Share]:
        caps = {(end.name, route * end.duplex): end.max_rate for end, route in ((a, "out"), (b, "in")) if end.max_rate}
        with self._lock:
            self._slices.update(caps.keys())
        try:
            yield lambda: min((cap / max(self._slices[side], 1) for side, cap in caps.items()), default=None)
        finally:
            with self._lock:
                self._slices.subtract(caps.keys())


def least_share(a: Processor, b: Processor) -> float | None:
    """The share that holds even when every port is busy, for an engine that cannot be told of changes."""
    return min((end.max_rate / end.ports for end in (a, b) if end.max_rate), default=None)
