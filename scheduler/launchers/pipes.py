"""A child's standard streams."""

import os
import select
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from scheduler.executor.slices import Suspension
from scheduler.launchers.permit import POLL

Sink = Callable[[bytes], None]


class Pipes:
    """A child's pipes. They are served all the time, as a child that blocks on a full pipe cannot even clean up."""

    def __init__(self, process: subprocess.Popen[bytes], stdout: Sink, stderr: Sink) -> None:
        assert process.stdout
        assert process.stderr
        self._stdin, self._unsent = process.stdin, bytearray()
        self._sinks = {process.stdout.fileno(): stdout, process.stderr.fileno(): stderr}
        self._poller = select.poll()
        self._pause = 0.0001
        for descriptor in self._sinks:
            self._poller.register(descriptor, select.POLLIN)
        if self._stdin:
            os.set_blocking(self._stdin.fileno(), False)

    @property
    def open(self) -> bool:
        """Whether more output may come."""
        return bool(self._sinks)

    @contextmanager
    def woken_by(self, suspension: Suspension | None) -> Iterator[None]:
        """Meanwhile `serve` returns as soon as the suspension changes."""
        if suspension is None:
            yield
            return
        reader, writer = os.pipe()
        lock, writers = threading.Lock(), [writer]

        def wake() -> None:
            with lock, suppress(BlockingIOError):
                for each in writers:  # A late call must not write to whatever has got the descriptor's number since.
                    os.write(each, b".")

        os.set_blocking(writer, False)
        self._poller.register(reader, select.POLLIN)
        suspension.listeners.append(wake)
        try:
            yield
        finally:
            suspension.listeners.remove(wake)
            self._poller.unregister(reader)
            with lock:
                os.close(writers.pop())
            os.close(reader)

    def send(self, data: bytes) -> None:
        if self._stdin:
            self._unsent += data
            self._poller.register(self._stdin, select.POLLOUT)
            self._write()

    def end_input(self) -> None:
        """Drops what has not been sent."""
        if stdin := self._stdin:
            with suppress(KeyError):
                self._poller.unregister(stdin)
            self._stdin = None
            stdin.close()

    def serve(self, seconds: float = POLL) -> bool:
        """Waits for something to read or write, and does it. Returns whether there was anything."""
        if not self._sinks and self._pause < seconds:  # Nearly always, the exit follows within microseconds.
            time.sleep(self._pause)
            self._pause, seconds = 2 * self._pause, 0
        events = self._poller.poll(1000 * seconds)
        for descriptor, _ in events:
            if self._stdin and descriptor == self._stdin.fileno():
                self._write()
            elif not (data := os.read(descriptor, 2**20)):
                self._poller.unregister(descriptor)
                del self._sinks[descriptor]
            elif sink := self._sinks.get(descriptor):
                sink(data)
        return bool(events)

    def _write(self) -> None:
        assert self._stdin
        try:
            del self._unsent[: os.write(self._stdin.fileno(), self._unsent)]
        except BlockingIOError:
            return
        except BrokenPipeError:
            self._unsent.clear()  # The child has gone, as its other pipes will show.
        if not self._unsent:
            self._poller.unregister(self._stdin)
