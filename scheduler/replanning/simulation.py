"""When jobs will end, if each takes as long as is expected of it."""

import math
from collections import defaultdict
from collections.abc import Container, Sequence

from scheduler.domain.backlog import LiveJob
from scheduler.domain.dependencies import in_order
from scheduler.domain.settings import Settings
from scheduler.executor.core.caps import Cap
from scheduler.executor.core.dispatcher import Dispatcher
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.core.instructions import Instruction, JobNotice, Start, Stop, Suspend
from scheduler.executor.core.ports import Ports, Side, SliceState
from scheduler.executor.core.ranks import Ranks, pressing
from scheduler.executor.slices import Outcome, Progress
from scheduler.translation.estimates import FILE_SECONDS

_MOST_STEPS = 10_000
_INSTANT = 1e-4  # Seconds. Far more than a float of today's date can lose.


def simulated_ends(dispatcher: Dispatcher, now: float, orders: list[Instruction]) -> dict[int, float] | None:
    """Runs a dispatcher in virtual time, from the orders that it has given. None if that takes too many steps."""
    ends, left = dict[int, float](), dict[str, float]()  # The share of each slice that is left.
    for _ in range(_MOST_STEPS):
        orders += dispatcher.instructions(now)
        for order in orders:
            match order:
                case Start(live):
                    left[live.token] = 1
                case Suspend(token):
                    dispatcher.suspended(token, now)
                case Stop(token, job):
                    rest = left.pop(token) * (job.unit == "bytes")
                    done = job.total - math.ceil(rest * (job.total - job.progress))
                    progress = Progress(done, job.total, files=math.ceil(rest * job.files)) if rest else None
                    dispatcher.ended(token, Outcome("stopped", progress), now)
                case JobNotice("done", job):
                    ends[job.key] = now
        dispatcher.committed()
        paused, orders = any(isinstance(order, Suspend | Stop) for order in orders), []
        if paused:
            continue
        if not dispatcher.has_work():
            return ends
        lengths = {
            token: _length(each, dispatcher.estimates) for token, each in dispatcher.slices.items() if each.seated
        }
        soonest = min((left[token] * length for token, length in lengths.items()), default=math.inf)
        if (step := max(min(soonest, dispatcher.next_deadline() - now), _INSTANT)) == math.inf:
            return ends
        now += step
        for token, length in lengths.items():
            left[token] -= step / length
            if left[token] * length < _INSTANT:
                dispatcher.ended(token, Outcome("ok", skipped=True), now)
    return None


def _length(state: SliceState, estimates: Estimates) -> float:
    """The seconds of the whole slice, at its present rate."""
    job, live = state.job, state.slice
    if job.unit == "slots":
        return max(job.duration * (live.end - live.start) / job.total, _INSTANT)
    rate = min(estimates.rate((job.a, job.b)), live.max_rate or math.inf)
    return FILE_SECONDS * max(job.files, 1) + (live.end - live.start) / rate


def ends_by_load(
    jobs: Sequence[LiveJob], first: Container[int], estimates: Estimates, settings: Settings, now: float
) -> dict[int, float]:
    """For a backlog too large to simulate: a job ends when its busiest side has done it and all that ranks higher.

    Those with the keys in `first` are running, and keep their ports.
    """
    ports, ranks = Ports(settings), Ranks()
    dated = any(job.deadline_at is not None for job in jobs)
    ranks.fit_in(jobs, estimates, ports, pressing(jobs, estimates, ports, now) if dated else {})
    loads, total, ends = defaultdict[Side | Cap, float](float), 0.0, dict[int, float]()
    for job in sorted(jobs, key=lambda job: (job.key not in first, ranks[job.key].rank)):
        seconds, pair = ranks[job.key].seconds, (job.a, job.b)
        total += seconds / settings.concurrency
        busy = max(total, max(job.release_at, job.retry_at, now) - now + seconds)
        for side in ports.between(*pair):
            loads[side] = load = loads[side] + seconds / side.ports
            busy = max(busy, load)
        for cap in estimates.caps.on(pair) if job.unit == "bytes" else ():
            loads[cap] = load = loads[cap] + (job.total - job.progress) / cap.timetable.rate
            busy = max(busy, load)
        ends[job.key] = now + busy
    if after := {job.id: job.after for job in jobs if job.after}:
        named = {job.id: job for job in jobs}
        for job in (named[name] for name in in_order(after) if name in after):
            ready = max((ends[named[name].key] for name in job.after if name in named), default=now)
            ends[job.key] = max(ends[job.key], ready + ranks[job.key].seconds)
    return ends
