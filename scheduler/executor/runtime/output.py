"""Holds what running slices print, until the loop has stored it."""

import threading
import time

from scheduler.store.outputs import UnsavedOutput

_LEAST_PAUSE = 0.25  # Seconds between two saves of one slice's output.
_BYTES_A_SECOND = 2e6  # A flood is saved less often, since most of it will be dropped again.


class Recording:
    """The unsaved output of one slice. It never holds more than the cap: half for the head, and half for the tail."""

    def __init__(self, token: str, cap: int) -> None:
        self._token, self._half = token, cap // 2
        self._head, self._tail = bytearray(), bytearray()
        self._size = self._offered = 0
        self._due = 0.0
        self._lock = threading.Lock()

    def write(self, text: str) -> None:
        data = text.encode(errors="replace")
        with self._lock:
            room = max(self._half - self._size, 0)
            self._head += data[:room]
            self._tail += data[room:]
            del self._tail[: max(len(self._tail) - self._half, 0)]
            self._size += len(data)

    def unsaved(self, *, at_once: bool) -> UnsavedOutput | None:
        """It stays unsaved until `saved` is called."""
        if not (self._head or self._tail) or not (at_once or time.monotonic() >= self._due):
            return None
        with self._lock:
            self._offered = self._size
            spans = [(position, bytes(data)) for position, data in self._spans() if data]
            return UnsavedOutput(self._token, spans, range(self._half, self._size - self._half))

    def saved(self) -> None:
        with self._lock:
            before = len(self._head) + len(self._tail)
            for position, data in self._spans():
                del data[: max(self._offered - position, 0)]
            written = before - len(self._head) - len(self._tail)
            self._due = time.monotonic() + max(_LEAST_PAUSE, written / _BYTES_A_SECOND)

    def _spans(self) -> list[tuple[int, bytearray]]:
        return [(min(self._size, self._half) - len(self._head), self._head), (self._size - len(self._tail), self._tail)]


class Recordings:
    """The recordings of all slices. A slice writes from any thread, and only the loop saves."""

    def __init__(self, cap: int) -> None:
        self.cap = cap
        self._open: dict[str, Recording] = {}
        self._ended: dict[str, Recording] = {}
        self._offered: dict[str, tuple[Recording, bool]] = {}

    def write(self, token: str, text: str) -> None:
        if token not in self._open:
            self._open.setdefault(token, Recording(token, self.cap))
        self._open[token].write(text)

    def end(self, token: str) -> None:
        if recording := self._open.pop(token, None):
            self._ended[token] = recording

    def unsaved(self, *, at_once: bool = False) -> list[UnsavedOutput]:
        """All that ended slices have left, so that it is stored no later than their results."""
        self._offered, printed = {}, []
        for ended, recordings in ((False, self._open), (True, self._ended)):
            for token, recording in recordings.copy().items():
                news = recording.unsaved(at_once=ended or at_once)
                if news or ended:
                    self._offered[token] = recording, ended
                    printed += [news] if news else []
        return printed

    def saved(self) -> None:
        for token, (recording, ended) in self._offered.items():
            recording.saved()
            if ended:
                del self._ended[token]
        self._offered = {}
