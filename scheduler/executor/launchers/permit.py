"""How long a launcher's work may go on."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Permit:
    """Follows the dispatcher's lease. There is no deadline before the first renewal."""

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
    def use(self) -> Iterator[Callable[[], bool]]:
        """Yields a test of whether the permit has lapsed since. A late renewal does not undo a lapse."""
        with self._change:
            self._users += 1
            lapses = self._lapses
        try:
            yield lambda: time.monotonic() >= self.deadline or self._lapses != lapses
        finally:
            with self._change:
                self._users -= 1
                self._change.notify_all()

    def revoke(self) -> None:
        """Lapses now, and waits until the work in hand has ended."""
        with self._change:
            self.deadline = -math.inf
            self._change.wait_for(lambda: not self._users)
