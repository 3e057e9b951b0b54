"""As many threads as there is work at once, kept for reuse: starting one costs more than a quick slice does.

Unlike a ThreadPoolExecutor's, they are daemons, so a callable that never returns cannot keep the process from exiting.
"""

import queue
import threading
from collections.abc import Callable


class Threads:
    """A pool of daemon threads with no limit. Only one thread may give it work."""

    def __init__(self) -> None:
        self._work: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._idle = threading.Semaphore(0)
        self._count = 0

    def run(self, work: Callable[[], None]) -> None:
        """Starts work, which must not raise, without waiting for any other."""
        if not self._idle.acquire(blocking=False):
            threading.Thread(target=self._serve, daemon=True).start()
            self._count += 1
        self._work.put(work)

    def close(self) -> None:
        for _ in range(self._count):
            self._work.put(None)

    def _serve(self) -> None:
        while work := self._work.get():
            work()
            del work  # It may hold a large plan.
            self._idle.release()
