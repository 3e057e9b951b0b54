"""Ctrl-C and SIGTERM during long work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def on_signals(interrupt: Callable[[], None], terminate: Callable[[], None] | None = None) -> Iterator[None]:
    """Calls `interrupt` on Ctrl-C and `terminate` on SIGTERM. A second Ctrl-C raises KeyboardInterrupt as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def handle(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.default_int_handler)
            interrupt()
        elif terminate:
            terminate()

    numbers = [signal.SIGINT, *([signal.SIGTERM] if terminate else [])]
    before = {number: signal.signal(number, handle) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
