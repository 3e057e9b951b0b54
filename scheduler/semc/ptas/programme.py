"""Theorem 2's dynamic programme: the cheapest colouring in which each core edge has a set of its own family."""

import math
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.arrays import InputArrays, Tables, Workspace
from scheduler.semc.ptas.pendant import degrees, stems
from scheduler.semc.ptas.stopping import Stop, never
from scheduler.semc.ptas.tables import (
    BUSY_DEGREE,
    DROPPED,
    JOIN,
    KEY_BITS,
    LEAF,
    PENDANT,
    advance,
)
from scheduler.semc.ptas.traversal import Traversal
from scheduler.semc.runs import Floats, Ints, Runs, ints, offsets_of

_PAIRS_PER_STATE = 64  # A join looks at no more pairs than this for each state that it may keep.
MOST_BYTES = 2**30  # Of the tables and their trace.
_ALWAYS = 64  # Up to so many states, tables that would not fit are made smaller.
_STATES_PER_CALL = 2**14  # The clock is looked at between calls.


class OutOfMemory(Exception):
    """The tables would pass `MOST_BYTES`."""


class Families(NamedTuple):
    """The family of colour sets of each edge.

    Edge `e` may have any of the sets `offsets[e]:offsets[e + 1]`, which come in order of finish. The sets
    `pilot[e]` do not clash.
    """

    offsets: Ints
    sets: Runs
    finish: Floats
    key: Ints
    pilot: Ints

    @classmethod
    def of(cls, edges: int, edge: Ints, sets: Runs, *, distinct: bool = False) -> Self:
        """Offers set `i` to `edge[i]`. The first that an edge is offered is its pilot's.

        Unless they are taken as `distinct`, an edge keeps one set of each hash.
        """
        finish = sets.finish().astype(np.float64)
        key = np.diff(offsets_of(_hashed(sets.end) - _hashed(sets.start))[sets.offsets]) & KEY_BITS
        kept = np.arange(len(edge)) if distinct else np.sort(np.unique(key + _hashed(~edge), return_index=True)[1])
        kept = kept[np.lexsort((finish[kept], edge[kept]))]
        earliest = np.full(edges, len(edge))
        np.minimum.at(earliest, edge[kept], kept)
        pilot = np.zeros(edges, np.int64)
        pilot[earliest < len(edge)] = np.flatnonzero(kept == earliest[edge[kept]])
        return cls(
            offsets_of(np.bincount(edge[kept], minlength=edges)), sets.take(kept), finish[kept], key[kept], pilot
        )


class Selection(NamedTuple):
    """The colour set that the programme chose for each edge, and whether it looked at every choice."""

    sets: Runs  # Empty for a pendant edge.
    exhaustive: bool  # No state was lost to a limit.


def choose(
    instance: Instance,
    traversal: Traversal,
    families: Families,
    share: Floats,
    states: int,
    stop: Stop = never,
    ceiling: float = math.inf,
) -> Selection:
    """Finds the cheapest choice, or one that is no dearer than the pilot if a table outgrows `states`.

    `share` is the part of each edge's weight that the ranking charges to its end `u`. Only choices that cost no more
    than `ceiling` are sure to be looked at. A finite one asks for a proof, which then rests on no hash. The answer is
    the pilot if `stop` comes first.
    """
    core = np.flatnonzero(~traversal.pendant)
    if not len(core):
        return Selection(Runs.empty(instance.edges), True)
    inputs = _input_arrays(instance, traversal, families, share)
    while _bytes(inputs, states) > MOST_BYTES and states > 2:
        if states > _ALWAYS:
            raise OutOfMemory
        states //= 2
    tables, work = _memory(inputs, states, proving=ceiling < math.inf)
    chosen, exhaustive = families.pilot[core], False
    stride = max(1, _STATES_PER_CALL // max(states, int(np.diff(inputs.entries).max()) // BUSY_DEGREE))
    for begin in range(0, len(traversal.steps), stride):
        if stop():
            break
        advance(inputs, tables, work, begin, min(begin + stride, len(traversal.steps)), states, float(ceiling))
    else:
        chosen, exhaustive = _read_back(work, tables.node[tables.stack[0], 0]), not work.counters[DROPPED]
    return Selection(Runs.empty(instance.edges).replaced(core, families.sets.take(chosen)), exhaustive)


def _read_back(work: Workspace, root: int) -> Ints:
    """The sets from which a state was made, in order of edge. Node 0 of the trace stands for a leaf."""
    chosen, waiting = [], [int(root)]
    left, right = work.trace_left.item, work.trace_right.item
    while waiting:
        node = waiting.pop()
        if node < 0:
            chosen.append(~node)
        elif node:
            waiting += left(node), right(node)
    return np.sort(ints(chosen))


def _input_arrays(instance: Instance, traversal: Traversal, families: Families, share: Floats) -> InputArrays:
    core, hanging = np.flatnonzero(~traversal.pendant), np.flatnonzero(traversal.pendant)
    step = np.full(instance.edges, PENDANT)
    step[traversal.steps[traversal.steps >= 0]] = np.flatnonzero(traversal.steps >= 0)
    edge = np.concatenate((core, core, hanging))
    vertex = np.concatenate((instance.u[core], instance.v[core], stems(instance)[hanging]))
    weight = np.concatenate((share[core], 1 - share[core], np.ones(len(hanging)))) * instance.weight[edge]
    order = np.lexsort((-weight / instance.demand[edge], vertex))
    edge, sets, blocked = edge[order], families.sets, instance.blocked
    return InputArrays(
        steps=traversal.steps,
        u=instance.u,
        v=instance.v,
        column=traversal.column,
        core_degree=degrees(instance, ~traversal.pendant),
        entries=offsets_of(np.bincount(vertex, minlength=instance.vertices)),
        entry_edge=edge,
        entry_step=step[edge],
        entry_demand=instance.demand[edge].astype(np.float64),
        entry_weight=weight[order],
        family=families.offsets,
        pilot=families.pilot,
        finish=families.finish,
        weight=instance.weight.astype(np.float64),
        key=families.key,
        sets=2 * sets.offsets,
        blocked=2 * (blocked.offsets + len(sets.start)),
        marks=np.concatenate([np.column_stack((runs.start, runs.end)).ravel() for runs in (sets, blocked)]),
    )


def _shape(inputs: InputArrays, states: int) -> tuple[int, int, int, int, int]:
    """The most tables, states in one, columns, marks in a state, and marks at a vertex."""
    steps, vertices = inputs.steps, len(inputs.column)
    slots = int(np.cumsum((steps == LEAF).astype(np.int64) - (steps == JOIN)).max()) + 2
    rows, columns = max(states, int(np.diff(inputs.family).max())), int(inputs.column.max()) + 1
    longest = np.zeros(len(inputs.u), np.int64)
    np.maximum.at(longest, np.repeat(np.arange(len(longest)), np.diff(inputs.family)), np.diff(inputs.sets))
    at_vertex = np.sort(np.bincount(inputs.u, longest, vertices) + np.bincount(inputs.v, longest, vertices))
    return (
        slots,
        rows,
        columns,
        int(at_vertex[-columns:].sum()),
        int(at_vertex[-1] + np.diff(inputs.blocked).max()) + 2,
    )


def _bytes(inputs: InputArrays, states: int) -> int:
    slots, rows, columns, marks, _ = _shape(inputs, states)
    return 8 * (rows * (slots * (2 + 4 * columns + marks) + 9 * _PAIRS_PER_STATE) + states * len(inputs.steps) + 2**21)


def _memory(inputs: InputArrays, states: int, *, proving: bool) -> tuple[Tables, Workspace]:
    """Room for the worst case. Most of it is never touched, and so costs nothing."""
    steps, vertices = inputs.steps, len(inputs.column)
    slots, rows, columns, marks, line = _shape(inputs, states)
    tables = Tables(
        stack=np.arange(slots),
        size=_unset(slots),
        since=_unset(slots),
        vertex=_unset(slots, columns),
        placed=_unset(slots, columns),
        rank=np.empty((slots, rows)),
        node=_unset(slots, rows),
        first=_unset(slots, rows, columns),
        last=_unset(slots, rows, columns),
        key=_unset(slots, rows, columns),
        excess=np.empty((slots, rows, columns)),
        marks=_unset(slots, rows * marks),
    )
    pairs = rows * _PAIRS_PER_STATE
    known = min(1 << pairs.bit_length(), 2**20)
    trace = np.empty((2, states * int((steps != LEAF).sum()) + 1), np.int32)
    work = Workspace(
        base=np.zeros(vertices + 1),
        both=_unset(line),
        busy=_unset(line),
        shared=_unset(columns),
        proving=proving,
        known_key=np.zeros(known, np.int64),
        known_excess=np.empty(known),
        pair_left=_unset(pairs),
        pair_right=_unset(pairs),
        pair_key=_unset(pairs),
        pair_rank=np.empty(pairs),
        lookup=_unset(4 * pairs + 4),
        heap=_unset(pairs),
        trace_left=trace[0],
        trace_right=trace[1],
        counters=np.array([0, 1, 0]),
    )
    return tables, work


def _unset(*shape: int) -> Ints:
    return np.empty(shape, np.int64)


def _hashed(values: Ints) -> Ints:
    """The finaliser of SplitMix64. A run hashes to the difference at its ends, so touching runs add up."""
    mixed = values.view(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        mixed = (mixed ^ (mixed >> np.uint64(shift))) * np.uint64(factor)
    return mixed.view(np.int64)
