import threading
from types import SimpleNamespace

import pytest

from scheduler.work.transfers.engines.builtin import adaptive_lock


@pytest.mark.parametrize(("busy", "side_by_side"), [(1, False), (0.3, False), (0.1, True)])
def test_threads_take_turns_only_while_they_are_busy(monkeypatch, busy, side_by_side):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now, thread_time=lambda: busy * clock.now)
    monkeypatch.setattr(adaptive_lock, "time", clock)
    own, entered = adaptive_lock.AdaptiveLock(wanted=True), threading.Event()
    with own.take():
        clock.now += 1

    def enter():
        with own.take():
            entered.set()

    with own.take():
        (other := threading.Thread(target=enter)).start()
        assert entered.wait(60 if side_by_side else 0.1) == side_by_side
    other.join()
    assert entered.is_set()
