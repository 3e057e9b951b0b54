"""Notices when the clock is set, or the machine has slept."""

import time

_LEAST = 2  # Seconds.


class ClockJumps:
    """Compares the clock with the time that has passed."""

    def __init__(self) -> None:
        self._offset = _offset()

    def since_last(self) -> float:
        """By how many seconds the clock has jumped since the last call, or 0."""
        before, self._offset = self._offset, _offset()
        return self._offset - before if abs(self._offset - before) >= _LEAST else 0


def _offset() -> float:
    """Of the clock from the time that has passed. A process that freezes between the readings reads again."""
    while True:
        before, shown = time.monotonic(), time.time()
        if time.monotonic() - before < 0.1:
            return shown - before
