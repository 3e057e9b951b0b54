"""Keeps a copy's listing from one slice to the next, so that a pause costs no second walk."""

import threading
import time
from dataclasses import dataclass, field

from scheduler.work.transfers.manifest import Manifest
from scheduler.work.transfers.paths import below

FRESH, PAUSED = 5, 3600  # Seconds for which a listing serves: one from before the copy started, and one of a pause.


@dataclass
class Attempt:
    """One try at a copy, from its listing until it has succeeded or failed."""

    manifest: Manifest
    begun: bool = False
    relisted: bool = False
    errors: list[str] = field(default_factory=list)  # The first few.
    retry: bool = False  # Whether another attempt may help.
    stalled: bool = False  # Whether a file has failed without getting any further.


class AttemptCache:
    """The attempts that are not running, by their requests. Safe for threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._kept: dict[str, tuple[Attempt, float]] = {}

    def keep(self, request: str, attempt: Attempt, seconds: float) -> None:
        with self._lock:
            self._kept[request] = attempt, time.monotonic() + seconds

    def take(self, request: str | None, b: str, target: str) -> Attempt | None:
        """For a job that is about to write to a target, which outdates the listings of all that overlap it."""

        def holds(attempt: Attempt, until: float) -> bool:
            copy = attempt.manifest.header.copy
            apart = copy.b != b or (below(copy.destination, target) is None and below(target, copy.destination) is None)
            return apart and time.monotonic() < until

        with self._lock:
            own, until = self._kept.pop(request or "", (None, 0))
            self._kept = {name: kept for name, kept in self._kept.items() if holds(*kept)}
        return own if time.monotonic() < until else None

    def close(self) -> None:
        self._kept = {}
