"""How long a launcher's work may go on."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from scheduler.launchers.trees import GRACE

POLL = 0.05  # Seconds between looks at a Halt, which cannot be awaited together with anything else.


class Halt(threading.Event):
    """A caller's `stop`, which also counts as set once the permit has lapsed.

    It looks at the clock when asked, so a process that thaws knows at once.
    """

    def __init__(self, stop: threading.Event, lapsed: Callable[[], bool]) -> None:
        self.lapsed = lapsed
        self._stop = stop

    def is_set(self) -> bool:
        return self._stop.is_set() or self.lapsed()

    def set(self) -> None:
        self._stop.set()

    def wait(self, timeout: float | None = None) -> bool:
        return self.lapsed() or self._stop.wait(timeout) or self.lapsed()


class Permit:
    """The deadline for running work, which follows the dispatcher's lease. There is none before the first renewal."""

    def __init__(self) -> None:
        self.deadline = math.inf  # On the monotonic clock.
        self._lapses = 0
        self._users = 0
        self._change = threading.Condition()

    def renew(self, seconds: float) -> None:
        with self._change:
            now = time.monotonic()
            self._lapses += now >= self.deadline
            self.deadline = now + seconds

    def remaining(self) -> float:
        return max(self.deadline - time.monotonic(), 0)

    @contextmanager
    def use(self, stop: threading.Event) -> Iterator[Halt]:
        """Surrounds a piece of work. A late renewal does not undo a lapse."""
        with self._change:
            self._users += 1
            lapses = self._lapses
        try:
            yield Halt(stop, lambda: time.monotonic() >= self.deadline or self._lapses != lapses)
        finally:
            with self._change:
                self._users -= 1
                self._change.notify_all()

    def revoke(self) -> None:
        """Lapses now, and waits until the work in hand has ended."""
        with self._change:
            self.deadline = -math.inf
            self._change.wait_for(lambda: not self._users)


class Grants:
    """The permit, handed to another machine in pieces of at most `longest` seconds.

    That machine ends the work by itself when a piece runs out, so silence is as good as its word once all are spent.
    """

    def __init__(self, permit: Permit, longest: float) -> None:
        self.given = False
        self._permit, self._longest = permit, longest
        self._next = self._expiry = -math.inf

    @classmethod
    def inherited(cls, longest: float) -> "Grants":
        """The most that an earlier dispatcher can have left outstanding."""
        grants = cls(Permit(), longest)
        grants.give()
        return grants

    def give(self) -> float:
        seconds, now = min(self._permit.remaining(), self._longest), time.monotonic()
        self.given = True
        self._next, self._expiry = now + seconds / 4, max(self._expiry, now + seconds)
        return seconds

    def due(self) -> bool:
        return time.monotonic() >= self._next

    def outstanding(self) -> float:
        """Seconds for which the work may still be running, with one allowed for a grant's journey."""
        return max(self._expiry + GRACE + 1 - time.monotonic(), 0)

    def spent(self) -> bool:
        """Whether the other machine must have ended the work by now."""
        return not self.outstanding()
