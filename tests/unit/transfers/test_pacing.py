import threading
from contextlib import closing

import pytest

from scheduler.work.transfers.engines.builtin import checkpoints, pacing
from scheduler.work.transfers.engines.builtin.checkpoints import Checkpoints
from scheduler.work.transfers.engines.builtin.pacing import ChunkSizer, RateLimiter

RATE = 2e6


class Clock:
    """Stands in for `time`, and for a stop that never comes."""

    now = 0.0

    def monotonic(self):
        return self.now

    def wait(self, seconds):
        self.now += seconds

    def is_set(self):
        return False


@pytest.fixture
def clock(monkeypatch):
    clock = Clock()
    monkeypatch.setattr(pacing, "time", clock)
    monkeypatch.setattr(checkpoints, "time", clock)
    return clock


def flow(clock, cap, latency, bandwidth=1e9):
    """The time and length of each chunk in a minute on such a link."""
    limit, stride, chunks = RateLimiter(lambda: cap, clock), ChunkSizer(), []
    while clock.now < 60:
        length = min(stride.length, limit.chunk_limit)
        limit.admit(length)
        chunks.append((clock.now, length))
        clock.wait(latency + length / bandwidth)
        stride.advance(length)
    return chunks


@pytest.mark.parametrize("latency", [0, 0.1, 0.3])
def test_a_cap_is_reached_despite_round_trips_and_never_passed(clock, latency):
    sent = 0
    for time, length in flow(clock, RATE, latency):
        sent += length
        assert sent <= RATE * time + 1
    assert sent >= 0.9 * RATE * 60


def test_a_pause_earns_no_burst(clock):
    limit = RateLimiter(lambda: RATE, clock)
    clock.wait(100)
    for _ in range(20):
        limit.admit(100_000)
    assert clock.now == pytest.approx(100.9)


@pytest.mark.parametrize(("latency", "bandwidth"), [(0, 2e5), (0.05, 1e7), (0.6, 1e7)])
def test_chunks_grow_to_a_fifth_of_a_second_whatever_the_latency(clock, latency, bandwidth):
    _, length = flow(clock, None, latency, bandwidth)[-1]
    assert 0.19 <= length / bandwidth <= 0.4


def test_the_writer_goes_on_during_a_sync_and_nothing_is_reported_before_it_ends(clock):
    synced, reports = threading.Event(), []
    with closing(Checkpoints(reports.append)) as saver:
        clock.wait(checkpoints.INTERVAL)
        for _ in range(3):
            saver.attend(lambda: lambda: synced.wait(30) and "saved")
        assert reports == []
        synced.set()
    assert reports == ["saved"]
