"""Replays a trace's arrivals through the real loop, dispatcher, re-planner and database, on a simulated clock.

python -m benchmarks.replay CORPUS [--start SECONDS] [--length SECONDS]

The trace is from the Coflow Benchmark of Mosharaf Chowdhury and colleagues. Solving takes no simulated time.
"""

import argparse
import heapq
import math
import statistics
import tempfile
from collections import defaultdict, deque
from concurrent.futures import Future
from contextlib import closing
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from scheduler import Job, Settings
from scheduler.domain.rates import DEFAULT_RATE
from scheduler.domain.work import Transfer
from scheduler.executor.lease import Lease
from scheduler.executor.loop import Loop, Signals
from scheduler.executor.runner import Ended, Progressed
from scheduler.executor.slices import Outcome, Progress
from scheduler.replanning.planner import Replanner
from scheduler.store.database import Database
from scheduler.store.jobs import add_jobs
from scheduler.store.plans import list_plans
from scheduler.store.queries import list_jobs
from scheduler.translation.estimates import seconds_at


class Flow(NamedTuple):
    arrival: float
    a: str
    b: str
    size: int

    @property
    def seconds(self):
        return seconds_at(self.size, DEFAULT_RATE)


def read_flows(path, start, length):
    """Each reducer draws an equal share from each mapper. A flow within one rack needs no pair."""
    for line in path.read_text().splitlines()[1:]:
        _, milliseconds, count, *rest = line.split()
        arrival, mappers = int(milliseconds) / 1000 - start, rest[: int(count)]
        if 0 <= arrival < length:
            for reducer, megabytes in (word.split(":") for word in rest[int(count) + 1 :]):
                size = round(float(megabytes) * 1e6 / len(mappers))
                yield from (Flow(arrival, mapper, reducer, size) for mapper in mappers if mapper != reducer)


def list_schedule(flows, priority):
    """Flow times when a flow starts, in order of priority, whenever both its ends are free."""
    events = [(flow.arrival, index, True) for index, flow in enumerate(flows)]
    waiting, busy, times = defaultdict(set), set(), []
    while events:
        now, touched = events[0][0], set()
        while events and events[0][0] == now:
            _, index, arrives = heapq.heappop(events)
            for end in (flows[index].a, flows[index].b):
                touched.add(end)
                waiting[end].add(index) if arrives else busy.remove(end)
        for index in sorted({i for end in touched - busy for i in waiting[end]}, key=lambda i: (priority(flows[i]), i)):
            flow = flows[index]
            if busy.isdisjoint((flow.a, flow.b)):
                busy |= {flow.a, flow.b}
                waiting[flow.a].remove(index)
                waiting[flow.b].remove(index)
                heapq.heappush(events, (now + flow.seconds, index, False))
                times.append(now + flow.seconds - flow.arrival)
    return times


class SimulatedCrew:
    """Transfers take just their estimates, and checkpoint once a second. Waiting moves the clock."""

    def __init__(self, flows, preemptible, period):
        self.now, self.left, self.signals = 0.0, len(flows), Signals()
        self.database = self.planner = None
        self._period = self._tick = period
        self._running, self._events, self._woken = {}, [], False
        self._arrivals = deque(
            (arrival, [self._job(number, flow, preemptible) for number, flow in group])
            for arrival, group in groupby(enumerate(flows), key=lambda pair: pair[1].arrival)
        )

    def start(self, task):
        seconds = sum(seconds_at(piece.end - piece.start, DEFAULT_RATE) for piece in task.parts)
        self._running[task.token] = (task, self.now, self.now + seconds)

    def stop(self, token):
        if token in self._running:
            progress = self._progress(token)
            del self._running[token]
            self._events.append(Ended(token, [Outcome("stopped", progress)], self.now))

    def background(self, work):
        (future := Future()).set_result(work())
        self.wake()
        return future

    def wake(self):
        self._woken = True

    def permit(self, seconds):
        pass

    def wait(self, seconds):
        if not self._events and not self._woken:
            self._advance(seconds)
        events, self._events, self._woken = self._events, [], False
        self.signals.drain = not self.left
        return events

    def _advance(self, seconds):
        before, arrival = self.now, self._arrivals[0][0] if self._arrivals else math.inf
        self.now = min(self.now + seconds, arrival, self._tick, *(end for _, _, end in self._running.values()))
        for token, (task, _, end) in list(self._running.items()):
            if end <= self.now:
                del self._running[token]
                self.left -= sum(piece.end == piece.total for piece in task.parts)
                self._events.append(Ended(token, [Outcome("ok")] * len(task.parts), self.now))
            elif int(self.now) > int(before) and len(task.parts) == 1 and task.parts[0].job.preemptible:
                self._events.append(Progressed(token, self._progress(token)))
        if arrival <= self.now:
            with self.database.write() as transaction:
                add_jobs(transaction, self._arrivals.popleft()[1], 1)
        if self._tick <= self.now:
            self._tick += self._period
            self.planner.tick()

    def _progress(self, token):
        task, began, end = self._running[token]
        (piece,) = task.parts
        return Progress(piece.start + int((piece.end - piece.start) * (self.now - began) / (end - began)), piece.total)

    @staticmethod
    def _job(number, flow, preemptible):
        work = {"transfer": Transfer("", "", flow.size), "preemptible": preemptible}
        return Job(id=str(number), a=flow.a, b=flow.b, duration=flow.seconds, **work)


def replay(flows, preemptible, period):
    """The flow times, and how many plans were made."""
    crew, settings = SimulatedCrew(flows, preemptible, period), Settings()
    with tempfile.TemporaryDirectory() as folder, closing(Database(f"{folder}/db", lambda: crew.now)) as database:
        crew.database, crew.planner = database, Replanner(database, settings, crew, ticks=True)
        tenure = Lease.acquire(database, settings.lease)
        Loop(tenure, settings, crew, [crew.planner], signals=crew.signals, forever=True, poll=math.inf).run()
        with database.read() as transaction:
            times = [(job.finished_at - job.added_at).total_seconds() for job in list_jobs(transaction)]
            return times, len(list_plans(transaction))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--start", type=float, default=1800)
    parser.add_argument("--length", type=float, default=300)
    parser.add_argument("--periods", type=float, nargs="+", default=[5, 30, 300])
    options = parser.parse_args()
    flows = list(read_flows(options.corpus / "raw/FB2010-1Hr-150-0.txt", options.start, options.length))
    print(f"{len(flows):,} flows in {len({flow.arrival for flow in flows})} shuffles\n")
    print("| Policy | Plans | Mean flow time | 99th percentile | Mean, of first-come-first-served's |")
    print("| --- | --- | --- | --- | --- |")
    first_come = list_schedule(flows, lambda flow: flow.arrival)

    def row(name, times, plans=""):
        mean, tail = statistics.fmean(times), statistics.quantiles(times, n=100)[-1]
        print(
            f"| {name} | {plans} | {mean:.2f} s | {tail:.1f} s | {mean / statistics.fmean(first_come):.3f} |",
            flush=True,
        )

    row("First-come-first-served", first_come)
    row("Shortest first", list_schedule(flows, lambda flow: flow.size))
    for preemptible in (True, False):
        for period in options.periods:
            row(
                f"bisched, {'may pause' if preemptible else 'no pausing'}, tick {period:g} s",
                *replay(flows, preemptible, period),
            )


if __name__ == "__main__":
    main()
