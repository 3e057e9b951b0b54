"""Sincronia and Varys, for duplex processors with one port each way. Each returns the finish of every group.

Sincronia is Agarwal and others' (SIGCOMM 2018), and Varys is Chowdhury, Zhong and Stoica's (SIGCOMM 2014). Both decide
again, on what is left, whenever a group arrives. Varys gets fluid rates, which no plan in whole slots can have.
"""

from typing import NamedTuple

import numba
import numpy as np

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Floats, Ints

_NOTHING = 1e-7


class Coflows(NamedTuple):
    """Jobs from a sending to a receiving processor, sorted by group. The last two fields are for each group."""

    processors: int
    group: Ints
    a: Ints
    b: Ints
    duration: Ints
    release: Ints
    weight: Ints

    def mean_wait(self, finish: Floats | Ints) -> float:
        return float(np.average(finish - self.release, weights=self.weight))

    def loads(self, jobs: Ints, left: Floats | Ints) -> Floats:
        """For each group, what these jobs have left at each sending and then each receiving port."""
        ports, cells = 2 * self.processors, len(self.weight) * 2 * self.processors
        ends = self.a[jobs], self.processors + self.b[jobs]
        return sum(np.bincount(self.group[jobs] * ports + end, left[jobs], cells) for end in ends).reshape(-1, ports)


def sincronia(case: Coflows) -> Ints:
    """Orders the groups by BSSI, and always runs the greedy matching in that order, which is first fit."""
    left, finish, times = case.duration.copy(), np.zeros_like(case.release), np.unique(case.release)
    for now, span in zip(times, [*np.diff(times), case.duration.sum()], strict=True):
        jobs = np.flatnonzero((left > 0) & (case.release[case.group] <= now))
        instance = Instance.of(case.a[jobs], case.processors + case.b[jobs], left[jobs])
        place = _bssi(case.loads(jobs, left), case.weight.astype(float))
        slices = first_fit(instance, np.argsort(place[case.group[jobs]], kind="stable"))
        job, begun = jobs[slices.owners()], slices.start < span
        np.subtract.at(left, job[begun], (np.minimum(slices.end, span) - slices.start)[begun])
        np.maximum.at(finish, case.group[job[begun]], now + np.minimum(slices.end, span)[begun])
    return finish


def _bssi(loads: Floats, weight: Floats) -> Ints:
    """Bottleneck, select, scale, iterate: fills the order from its end."""
    place, waiting = np.zeros(len(weight), np.int64), np.flatnonzero(loads.any(axis=1))
    while len(waiting):
        work = loads[waiting, loads[waiting].sum(axis=0).argmax()]
        ratio = np.where(work > 0, weight[waiting] / np.maximum(work, _NOTHING), np.inf)
        weight[waiting] -= ratio.min() * work
        place[waiting[ratio.argmin()]] = len(waiting)
        waiting = np.delete(waiting, ratio.argmin())
    return place


def varys(case: Coflows) -> Floats:
    """Smallest effective bottleneck first; each group's jobs end together (MADD), and spare rate goes out in order."""
    left, finish, now = case.duration.astype(float), np.zeros(len(case.weight)), 0.0
    while left.any():
        jobs = np.flatnonzero((left > 0) & (case.release[case.group] <= now + _NOTHING))
        loads, free = case.loads(jobs, left), np.ones(2 * case.processors)
        active = np.flatnonzero(loads.any(axis=1))
        active = active[np.argsort(loads[active].max(axis=1) / case.weight[active], kind="stable")]
        takes, place = np.full(len(finish), np.inf), np.zeros(len(finish), np.int64)
        for turn, group in enumerate(active):
            place[group], used = turn, loads[group] > 0
            if free[used].min() > 1e-9:
                takes[group] = (loads[group, used] / free[used]).max()
                free -= loads[group] / takes[group]
        step = min(takes.min(), case.release[case.release > now + _NOTHING].min(initial=2**62) - now)
        left[jobs] *= 1 - step / takes[case.group[jobs]]
        in_order = jobs[np.argsort(place[case.group[jobs]], kind="stable")]
        _backfill(in_order, case.a, case.processors + case.b, left, free.clip(0) * step)
        now += step
        finish[active] = now
    return finish


@numba.njit
def _backfill(jobs: Ints, a: Ints, b: Ints, left: Floats, spare: Floats) -> None:
    for job in jobs:
        more = max(0.0, min(left[job], spare[a[job]], spare[b[job]]))
        spare[a[job]] -= more
        spare[b[job]] -= more
        left[job] = left[job] - more if left[job] - more > _NOTHING else 0.0
