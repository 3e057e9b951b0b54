"""Ctrl-C, SIGTERM and SIGHUP during long work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def on_signals(
    interrupt: Callable[[], None],
    terminate: Callable[[], None] | None = None,
    hang_up: Callable[[], None] | None = None,
) -> Iterator[None]:
    """Calls these on Ctrl-C, SIGTERM and SIGHUP. A second Ctrl-C raises KeyboardInterrupt as usual."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    given = {signal.SIGINT: interrupt, signal.SIGTERM: terminate, signal.SIGHUP: hang_up}
    handlers = {int(number): handler for number, handler in given.items() if handler}

    def handle(number: int, frame: FrameType | None) -> None:
        if number == signal.SIGINT:
            signal.signal(number, signal.default_int_handler)
        handlers[number]()

    before = {number: signal.signal(number, handle) for number in handlers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
