"""Theorem 2's tables, and the compiled steps that fill them.

A table stands for the edges below a node of the tree decomposition. Each of its states holds the colours in use at
each vertex of the bag, and the cheapest way to get there. A vertex has the column that its colour from Lemma 2 names,
and is forgotten once all of its core edges are placed: its pendant edges are paid for then.

States are ranked by a lower bound on the cost of any colouring that extends them. A table that outgrows its limit
keeps the states of least rank, and always the pilot's state, which is its first: so no table is ever empty.
"""

from typing import cast

import numpy as np

from scheduler.semc.jit import kernel, subroutine
from scheduler.semc.ptas.arrays import InputArrays, Tables, Workspace
from scheduler.semc.runs import Ints

# A step that is neither of these introduces the edge of that number.
LEAF, JOIN = -1, -2
PENDANT = -1  # In place of the step of an edge that no step introduces.

BUSY_DEGREE = 32  # Ranking a state takes time linear in the degree, so beyond this a table keeps fewer states.
_FAR = 2**62
KEY_BITS = 2**61 - 1  # Hashes keep to these, so that a sum of three does not overflow.
_ZERO = cast(int, np.int64(0))  # For a literal 0, numba would compile a second copy of a subroutine.
DEPTH, TRACED, DROPPED = range(3)  # Of `Workspace.counters`. The last counts the joins that lost a state to a limit.


@kernel(lambda inputs, tables, work, begin, end, limit, ceiling: 300 * len(inputs.steps) * limit)
def advance(
    inputs: InputArrays, tables: Tables, work: Workspace, begin: int, end: int, limit: int, ceiling: float
) -> None:
    """Takes the steps `begin:end`. States whose bound is above the ceiling are dropped without loss."""
    stack, counters = tables.stack, work.counters
    if not begin:
        for vertex in range(len(inputs.column)):
            work.base[vertex] = _rest(inputs, work, vertex, _ZERO, _ZERO, _ZERO - 1)
            work.base[-1] += work.base[vertex]
    ceiling -= work.base[-1]
    for step in range(begin, end):
        action, depth = inputs.steps[step], counters[DEPTH]
        if action != JOIN:
            _open(inputs, tables, work, stack[depth], step, ceiling)
            depth += 1
        if action != LEAF:
            left, right, out = stack[depth - 2], stack[depth - 1], stack[depth]
            found, room = _pair_up(inputs, tables, work, left, right, out, step, limit, ceiling)
            _keep_best(inputs, tables, work, left, right, out, step, found, room)
            stack[depth - 2], stack[depth] = out, left
            depth -= 1
        counters[DEPTH] = depth


@subroutine
def _open(inputs: InputArrays, tables: Tables, work: Workspace, slot: int, step: int, ceiling: float) -> None:
    """Starts the table of a leaf, which has one empty state, or of an edge, which has a state for each set."""
    edge = inputs.steps[step]
    tables.since[slot] = step
    for column in range(tables.vertex.shape[1]):
        tables.vertex[slot, column], tables.placed[slot, column] = -1, 0
    if edge == LEAF:
        tables.size[slot], tables.rank[slot, 0], tables.node[slot, 0] = 1, 0.0, 0
        return
    pilot, lowest = inputs.pilot[edge], inputs.family[edge]
    state = top = 0
    for turn in range(lowest, inputs.family[edge + 1]):
        chosen = pilot if turn == lowest else turn - (turn <= pilot)
        count = inputs.sets[chosen + 1] - inputs.sets[chosen]
        for k in range(count):
            tables.marks[slot, top + k] = work.both[k] = inputs.marks[inputs.sets[chosen] + k]
        rank = inputs.weight[edge] * inputs.finish[chosen]
        for side in range(2):
            vertex = inputs.v[edge] if side else inputs.u[edge]
            column = inputs.column[vertex]
            excess = _rest(inputs, work, vertex, count, step, step) - work.base[vertex]
            rank += excess
            tables.vertex[slot, column], tables.placed[slot, column] = vertex, 1
            tables.first[slot, state, column], tables.last[slot, state, column] = top, top + count
            tables.key[slot, state, column], tables.excess[slot, state, column] = inputs.key[chosen], excess
        if not state or (rank < np.inf and rank <= ceiling):
            tables.rank[slot, state], tables.node[slot, state] = rank, ~chosen
            state += 1
            top += count
    tables.size[slot] = state


@subroutine
def _pair_up(
    inputs: InputArrays,
    tables: Tables,
    work: Workspace,
    left: int,
    right: int,
    out: int,
    step: int,
    limit: int,
    ceiling: float,
) -> tuple[int, int]:
    """Finds the distinct states that agreeing states of two tables make. Returns their count, and how many may stay."""
    columns, shared, degree = tables.vertex.shape[1], 0, BUSY_DEGREE
    since = tables.since[out] = tables.since[left]
    for column in range(columns):
        vertex = max(tables.vertex[left, column], tables.vertex[right, column])
        placed = tables.placed[left, column] + tables.placed[right, column]
        if tables.placed[left, column] and tables.placed[right, column]:
            work.shared[shared] = column
            shared += 1
        if vertex >= 0:
            degree = max(degree, inputs.entries[vertex + 1] - inputs.entries[vertex])
            if placed == inputs.core_degree[vertex]:
                vertex, placed = -1, 0
        tables.vertex[out, column], tables.placed[out, column] = vertex, placed

    lefts, rights = tables.size[left], tables.size[right]
    while lefts * rights > len(work.pair_key):
        lefts, rights = (lefts // 2, rights) if lefts > rights else (lefts, rights // 2)
        work.counters[DROPPED] += 1
    mask = 1
    while mask < 2 * lefts * rights:
        mask = 2 * mask + 1
    for at in range(mask + 1):
        work.lookup[at] = -1

    found = 0
    for i in range(lefts):
        for j in range(rights):
            rank = tables.rank[left, i] + tables.rank[right, j]
            for k in range(shared):
                column = work.shared[k]
                rank += _excess(inputs, tables, work, left, i, right, j, column, since, step)
                rank -= tables.excess[left, i, column] + tables.excess[right, j, column]
                if rank == np.inf:
                    break
            if found and (rank == np.inf or rank > ceiling):
                continue
            key = 0
            for column in range(columns):
                if tables.placed[out, column]:
                    key = _mixed(key + _key(tables, left, i, column) + _key(tables, right, j, column))
            at = key & mask
            while work.lookup[at] >= 0 and (
                work.pair_key[work.lookup[at]] != key
                or (work.proving and _differs(tables, work, left, i, right, j, out, work.lookup[at]))
            ):
                at = (at + 1) & mask
            pair = work.lookup[at]
            if pair < 0:
                pair = work.lookup[at] = found
                found += 1
            elif rank >= work.pair_rank[pair]:
                continue
            work.pair_left[pair], work.pair_right[pair], work.pair_key[pair], work.pair_rank[pair] = i, j, key, rank
    return found, max(2, limit * BUSY_DEGREE // degree)


@subroutine
def _differs(tables: Tables, work: Workspace, left: int, i: int, right: int, j: int, out: int, pair: int) -> bool:
    """Whether two states together use other colours, at some vertex of the table `out`, than a pair found before."""
    for column in range(tables.vertex.shape[1]):
        count = -1
        for state, other in ((i, j), (work.pair_left[pair], work.pair_right[pair])):
            marks = _unite_states(tables, work, left, state, right, other, column) if tables.placed[out, column] else 0
            for k in range(marks):
                if count >= 0 and work.busy[k] != work.both[k]:
                    return True
                work.busy[k] = work.both[k]
            if 0 <= count != marks:
                return True
            count = marks
    return False


@subroutine
def _keep_best(
    inputs: InputArrays,
    tables: Tables,
    work: Workspace,
    left: int,
    right: int,
    out: int,
    step: int,
    found: int,
    room: int,
) -> None:
    """Writes the pilot's state and then the best of the others into the table `out`."""
    heap, waiting, top = work.heap, found - 1, 0
    for at in range(waiting - 1, -1, -1):
        _sink(work, at + 1, at, waiting)
    tables.size[out] = min(found, room)
    work.counters[DROPPED] += found > room
    for state in range(tables.size[out]):
        pair = 0
        if state:
            pair = heap[0]
            waiting -= 1
            _sink(work, heap[waiting], _ZERO, waiting)
        i, j, node = work.pair_left[pair], work.pair_right[pair], work.counters[TRACED]
        work.trace_left[node], work.trace_right[node] = tables.node[left, i], tables.node[right, j]
        work.counters[TRACED] += 1
        tables.rank[out, state], tables.node[out, state] = work.pair_rank[pair], node
        for column in range(tables.vertex.shape[1]):
            if not tables.placed[out, column]:
                continue
            if not tables.placed[right, column]:
                excess = tables.excess[left, i, column]
            elif not tables.placed[left, column]:
                excess = tables.excess[right, j, column]
            else:
                excess = _excess(inputs, tables, work, left, i, right, j, column, tables.since[out], step)
            count = _unite_states(tables, work, left, i, right, j, column)
            for k in range(count):
                tables.marks[out, top + k] = work.both[k]
            tables.first[out, state, column], tables.last[out, state, column] = top, top + count
            tables.key[out, state, column] = (_key(tables, left, i, column) + _key(tables, right, j, column)) & KEY_BITS
            tables.excess[out, state, column] = excess
            top += count


@subroutine
def _sink(work: Workspace, pair: int, at: int, size: int) -> None:
    """Puts a pair into the heap, at the given place or below it."""
    heap, rank = work.heap, work.pair_rank
    child = 2 * at + 1
    while child < size:
        if child + 1 < size and rank[heap[child + 1]] < rank[heap[child]]:
            child += 1
        if rank[heap[child]] >= rank[pair]:
            break
        heap[at] = heap[child]
        at, child = child, 2 * child + 1
    heap[at] = pair


@subroutine
def _key(tables: Tables, slot: int, state: int, column: int) -> int:
    """The hash of the colours at a vertex. That of a union is the sum of those of its parts."""
    key: int = tables.key[slot, state, column] if tables.placed[slot, column] else 0
    return key


@subroutine
def _mixed(key: int) -> int:
    key = ((key + 1) * 0x2545F4914F6CDD1D) & KEY_BITS
    return key ^ (key >> 32)


@subroutine
def _excess(
    inputs: InputArrays,
    tables: Tables,
    work: Workspace,
    left: int,
    i: int,
    right: int,
    j: int,
    column: int,
    since: int,
    now: int,
) -> float:
    """The excess of a vertex that two states share: infinite if they clash there."""
    vertex = tables.vertex[left, column]
    key = _mixed(tables.key[left, i, column] + tables.key[right, j, column] + _mixed(_mixed(now) + column))
    at = key & (len(work.known_key) - 1)
    if work.proving or work.known_key[at] != key:
        count = _unite_states(tables, work, left, i, right, j, column)
        rest = np.inf if count < 0 else _rest(inputs, work, vertex, count, since, now)
        work.known_key[at], work.known_excess[at] = key, rest - work.base[vertex]
    excess: float = work.known_excess[at]
    return excess


@subroutine
def _unite_states(tables: Tables, work: Workspace, left: int, i: int, right: int, j: int, column: int) -> int:
    """Writes the colours that two states use in a column to `work.both`, as `_unite` does."""
    first, other = tables.first[left, i, column], tables.first[right, j, column]
    last = tables.last[left, i, column] if tables.placed[left, column] else first
    other_last = tables.last[right, j, column] if tables.placed[right, column] else other
    return _unite(tables.marks[left], first, last, tables.marks[right], other, other_last, work.both)


@subroutine
def _unite(one: Ints, i: int, one_end: int, other: Ints, j: int, other_end: int, out: Ints) -> int:
    """Writes the union of two sets of marks. Returns how many marks it has, or -1 if the sets share a colour."""
    count = 0
    while i < one_end or j < other_end:
        if j == other_end or (i < one_end and one[i] < other[j]):
            start, end = one[i], one[i + 1]
            i += 2
        else:
            start, end = other[j], other[j + 1]
            j += 2
        if count and start < out[count - 1]:
            return -1
        if not count or start > out[count - 1]:
            out[count] = start
            count += 2
        out[count - 1] = end
    return count


@subroutine
def _rest(inputs: InputArrays, work: Workspace, vertex: int, count: int, since: int, now: int) -> float:
    """A lower bound on the shared cost of a vertex's edges but for those that the steps `since` to `now` place.

    The colours `work.both[:count]` are in use. With only pendant edges left, this is just what they cost.
    """
    busy = work.busy
    blocked = inputs.blocked[vertex]
    count = _unite(work.both, _ZERO, count, inputs.marks, blocked, inputs.blocked[vertex + 1], busy)
    if count < 0:
        return np.inf
    busy[count] = busy[count + 1] = _FAR
    time = whole = spread = apart = 0.0
    run, core = 0, False
    for entry in range(inputs.entries[vertex], inputs.entries[vertex + 1]):
        step, weight, demand = inputs.entry_step[entry], inputs.entry_weight[entry], inputs.entry_demand[entry]
        if since <= step <= now:
            continue
        # Smith's rule on the free colours. It minimises the mean colours, and a finish is half a demand above that.
        left, moment = demand, 0.0
        while time + left > busy[run]:
            length = busy[run] - time
            moment += length * (time + 0.5 * length)
            left -= length
            time = float(busy[run + 1])
            run += 2
        moment += left * (time + 0.5 * left)
        time += left
        whole += weight * time
        spread += weight * (moment / demand + 0.5 * demand)
        if step == PENDANT:
            apart += weight * demand
        else:
            finish = _first_free(inputs, busy, count, inputs.entry_edge[entry])
            if finish == np.inf:
                return finish
            apart += weight * finish
            core = True
    return max(spread, apart) if core else whole


@subroutine
def _first_free(inputs: InputArrays, busy: Ints, count: int, edge: int) -> float:
    """The least finish among the sets of an edge that avoid the busy colours."""
    marks = inputs.marks
    for chosen in range(inputs.family[edge], inputs.family[edge + 1]):
        at, run = inputs.sets[chosen], 0
        while at < inputs.sets[chosen + 1]:
            beyond = count
            while run < beyond:  # Finds the first busy run that ends after this one starts.
                middle = (run + beyond) // 4 * 2
                run, beyond = (middle + 2, beyond) if busy[middle + 1] <= marks[at] else (run, middle)
            if busy[run] < marks[at + 1]:
                break
            at += 2
        if at == inputs.sets[chosen + 1]:
            finish: float = inputs.finish[chosen]
            return finish
    return np.inf
