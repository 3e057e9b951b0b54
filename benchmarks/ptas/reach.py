"""Where Theorem 2's programme finishes, and why Lemma 4's blocks do not take it further."""

import math
import time
from itertools import count

import numpy as np

from benchmarks.solver.markdown import heading, row
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.exhaustion import exhaust, prove
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.programme import OutOfMemory
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs
from scheduler.semc.solver import solve

GRAPHS = {
    "Cycle of 5": ([0, 1, 2, 3, 4], [1, 2, 3, 4, 0]),
    "Cycle of 7": ([0, 1, 2, 3, 4, 5, 6], [1, 2, 3, 4, 5, 6, 0]),
    "Series-parallel, 6 jobs": ([0, 1, 2, 3, 4, 0], [1, 2, 3, 4, 0, 2]),
}
_LONG, _SECONDS = 3000, 10


def tables() -> None:
    """All jobs of a graph have one duration. A try gets 32,768 members and states, and ten seconds."""
    longest, blocks = "Longest duration", f"Most blocks a layer at {_LONG:,}"
    needs = "Blocks for ratio 2", "Sets of a job", "Split bound proves", "Blocks to prove as much"
    heading("Graph", longest, blocks, *needs, "`ptas` at ε = 0.05")
    for name, ends in GRAPHS.items():
        reach = next(length for length in count(1) if not _proves(_graph(ends, length))) - 1
        instance = _graph(ends, _LONG)
        finished = next(bits for bits in count() if not _finishes(instance, Blocks(bits))) - 1
        types = int(vizing_types(instance.vertices, instance.u, instance.v).max()) + 1
        ratio = instance.cost(_best(instance)) / split_bound(Model.of(instance)).bound
        coarse, fine = (next(b for b in count() if Blocks(b).ratio(types) <= most) for most in (2, ratio))
        sets = f"10^{_sets(Blocks(coarse)):.0f}"
        result = solve(instance, "ptas", Request())
        ended = f"{result.details['ended_by']}, {instance.cost(result.colouring) / result.bound - 1:.1%}"
        row(name, reach, 2**finished if finished >= 0 else "–", 2**coarse, sets, f"{ratio:.2f}", f"{2**fine:,}", ended)


def _graph(ends: tuple[list[int], list[int]], length: int) -> Instance:
    return Instance.of(*ends, [length] * len(ends[0]))


def _best(instance: Instance) -> Runs:
    return solve(instance, "auto", Request(epsilon=0, effort=0.1)).colouring


def _setting() -> AttemptContext:
    end = time.monotonic() + _SECONDS
    return AttemptContext(
        Parameters(members=2**15, states=2**15), np.random.default_rng(0), lambda: time.monotonic() > end
    )


def _proves(instance: Instance) -> bool:
    """Whether the programme proves an optimum that it is given."""
    try:
        return prove(instance, _best(instance), 0, _setting()) is not None
    except OutOfMemory:
        return False


def _finishes(instance: Instance, blocks: Blocks) -> bool:
    """Whether it looks at all that these blocks can make below the best cost, which proves nothing by itself."""
    best = _best(instance)
    try:
        pilot = first_fit(instance, np.argsort(best.finish()), blocks.bits)
        return exhaust(instance, pilot, blocks, instance.cost(best), _setting()) is not None
    except OutOfMemory:
        return False


def _sets(blocks: Blocks) -> float:
    """The log of a count that one job's family exceeds: its choices within the layer from 4,096 to 8,192."""
    each = 2**blocks.bits
    return math.log10(math.comb(each, math.ceil(_LONG / 4096 * each)))
