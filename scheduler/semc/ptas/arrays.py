"""The arrays that the programme's compiled steps work on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scheduler.semc.runs import Floats, Ints


class InputArrays(NamedTuple):
    """The programme's input. Colours are kept as marks: the start and the end of each run, in turn."""

    steps: Ints
    u: Ints
    v: Ints
    column: Ints
    core_degree: Ints
    # The edges at vertex `v` are the entries `entries[v]:entries[v + 1]`, in Smith's order of their shared weights.
    entries: Ints
    entry_edge: Ints
    entry_step: Ints
    entry_demand: Floats
    entry_weight: Floats
    # Edge `e` chooses from the sets `family[e]:family[e + 1]`, which are in order of finish.
    family: Ints
    pilot: Ints
    finish: Floats
    weight: Floats
    key: Ints
    # Set `s` is `marks[sets[s]:sets[s + 1]]`, and likewise the blocked colours of a vertex.
    sets: Ints
    blocked: Ints
    marks: Ints


class Tables(NamedTuple):
    """A stack of tables. The one at depth `d` lies in slot `stack[d]`, which is the first index of what follows."""

    stack: Ints
    size: Ints
    since: Ints  # The first step that the table covers.
    vertex: Ints  # By column; -1 where there is none.
    placed: Ints  # How many core edges of that vertex the table covers.
    rank: Floats  # By state, less the sum of `Workspace.base`.
    node: Ints  # The state's place in the trace, or `~s` for the single set `s`.
    first: Ints  # By state and column: where in `marks` the colours in use begin,
    last: Ints  # where they end,
    key: Ints  # their hash,
    excess: Floats  # and how far they move the bound on the rest of that vertex from its `base`.
    marks: Ints


class Workspace(NamedTuple):
    """Working memory, and the trace from which the colouring is read back."""

    base: Floats  # The bound of each vertex while none of its edges is placed, and last their sum.
    both: Ints
    busy: Ints
    shared: Ints
    proving: bool  # Nothing may then rest on a hash: states with one hash are compared, and no excess is remembered.
    known_key: Ints  # Many states agree at a vertex, so its excess is remembered by hash.
    known_excess: Floats
    # The distinct states that a join has found: a state from each side.
    pair_left: Ints
    pair_right: Ints
    pair_key: Ints
    pair_rank: Floats
    lookup: Ints
    heap: Ints
    trace_left: NDArray[np.int32]
    trace_right: NDArray[np.int32]
    counters: Ints
