"""First fit with ports, and the two kinds of move that are made of it. Being kernels, they must share one file."""

import math

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, variable
from scheduler.semc.ports.layout import MODULUS, Board, Line, Neighbours, Patch
from scheduler.semc.ports.rules import Rules
from scheduler.semc.runs import Ints

PLACING_WORK = 40  # For one edge.
_RUN_COST = 1e-3  # It only breaks ties.


@kernel(lambda instance, *_: PLACING_WORK * instance.edges)
def place_all(instance: Instance, rules: Rules, board: Board, order: Ints) -> bool:
    """Returns False if the board ran out of room."""
    for edge in order:  # noqa: SIM110
        if not _place(instance, rules, board, edge):
            return False
    return True


@kernel(lambda *arguments: arguments[-1])
def try_orders(instance: Instance, rules: Rules, boards: tuple[Board, ...], line: Line, heat: float, work: int) -> bool:
    """Sweeps along the order of first fit, and tries one move at each place. Returns False if out of room.

    Of the boards, the second holds the edges before that place, and the third none.
    """
    board, before, empty = boards
    order, trial, cost = line.order, line.trial, line.cost
    board.work[0] = 0
    while board.work[0] < work:
        first = line.done[0]
        last, allowed = _propose(instance, rules, line, first), _allowance(line.seed, heat)
        change, same, turn = 0.0, True, first
        while turn <= last or (turn < len(order) and not same):
            edge = trial[turn] if turn <= last else order[turn]
            if not _place(instance, rules, board, edge):
                return False
            change += float(instance.weight[edge]) * (_finish(board, edge) - line.finish[edge])
            same &= _finish(board, edge) == line.finish[edge]
            turn += 1
        if turn == len(order) and change <= allowed:
            for k in range(first, turn):
                order[k] = trial[k] if k <= last else order[k]
                line.place[order[k]], line.finish[order[k]] = k, _finish(board, order[k])
            cost[0] += change
            if cost[0] < cost[1]:
                cost[1] = cost[0]
                for k in range(len(order)):
                    line.best[k] = line.place[k]
        line.done[0] = (first + 1) % (len(order) - 1)
        _copy(before if line.done[0] else empty, board)
        if line.done[0] and not _place(instance, rules, board, order[first]):
            return False
        _copy(board, before)
        board.work[0] += board.top[0] >> 1
    return True


@subroutine
def _propose(instance: Instance, rules: Rules, line: Line, first: int) -> int:
    """Picks a later edge, at one vertex with the first if it can. Writes a `trial` up to its place, and returns that.

    Either it comes to the front with those that it waits for, or the first goes behind it with its followers.
    """
    order, moved = line.order, line.moved
    last = first + int((len(order) - first) ** (_draw(line.seed, variable(1024)) / 1024))
    vertex = instance.u[order[first]] if _draw(line.seed, variable(2)) else instance.v[order[first]]
    for k in range(last, len(order)):
        if instance.u[order[k]] == vertex or instance.v[order[k]] == vertex:
            last = k
            break
    forward = _draw(line.seed, variable(2)) == 1
    moved[order[last if forward else first]] = True
    for k in range(last - first + 1):
        edge = order[last - k if forward else first + k]
        for link in range(rules.offsets[edge], rules.offsets[edge + 1]):
            if forward:
                moved[rules.before[link]] |= moved[edge] and line.place[rules.before[link]] >= first
            else:
                moved[edge] |= moved[rules.before[link]]
    count = first
    for behind in range(2):
        for k in range(first, last + 1):
            if (moved[order[k]] != forward) == behind:
                line.trial[count] = order[k]
                count += 1
    for k in range(first, last + 1):
        moved[order[k]] = False
    return last


@subroutine
def _copy(source: Board, target: Board) -> None:
    """Copies the free ports."""
    for k in range(len(source.first)):
        target.first[k], target.last[k], target.limit[k] = source.first[k], source.last[k], source.limit[k]
    for k in range(source.top[0]):
        target.time[k], target.free[k] = source.time[k], source.free[k]
    target.top[0], target.top[1] = source.top[0], source.top[1]


@kernel(lambda *arguments: arguments[-1])
def try_patches(
    instance: Instance, rules: Rules, board: Board, near: Neighbours, patch: Patch, heat: float, work: int
) -> bool:
    """Lifts a few neighbouring edges and places them in another order, over and over. Returns False if out of room.

    A follower that would now start too soon is lifted as well.
    """
    edges, lifted = patch.edges, patch.lifted
    while board.work[0] < work and board.top[1] < len(board.start) * 0.75:
        size, top = _choose(instance, rules, near, patch), board.top[1]
        _shuffle(board, patch, size)
        excess, off, turn = -_allowance(patch.seed, heat), 0, 0
        while turn < size and excess < np.inf:
            while off < size:
                patch.at[off], patch.stop[off] = board.at[edges[off]], board.stop[edges[off]]
                if not _book(instance, board, edges[off], variable(1)):
                    return False
                off += 1
            edge = _next(rules, patch, turn)
            if not _place(instance, rules, board, edge):
                return False
            excess += float(instance.weight[edge]) * (_finish(board, edge) - board.end[patch.stop[turn] - 1])
            excess += _RUN_COST * (board.stop[edge] - board.at[edge] - patch.stop[turn] + patch.at[turn])
            lifted[edge], turn = False, turn + 1
            for k in range(near.offsets[edge], near.offsets[edge + 1]):
                follower = near.follower[k]
                if not lifted[follower] and board.start[board.at[follower]] < _finish(board, edge):
                    if size == len(edges) or board.at[follower] >= top:  # None is lifted twice.
                        excess = np.inf
                        break
                    edges[size], lifted[follower], size = follower, True, size + 1
        for k in range(size):
            lifted[edges[k]] = False
        if excess > 0:
            for k in range(-turn, off):  # Takes the placed edges off, and then puts all back.
                edge = edges[k if k >= 0 else ~k]
                if k >= 0:
                    board.at[edge], board.stop[edge] = patch.at[k], patch.stop[k]
                if not _book(instance, board, edge, -1 if k >= 0 else 1):
                    return False
            board.top[1] = top
    return True


@subroutine
def _choose(instance: Instance, rules: Rules, near: Neighbours, patch: Patch) -> int:
    """Marks an edge as lifted, and then stretches of the queues that marked edges stand in. Returns how many."""
    edges, lifted = patch.edges, patch.lifted
    wanted = 2 + _draw(patch.seed, 1 + _draw(patch.seed, len(edges) // 2))
    edges[0], size = _draw(patch.seed, len(lifted)), 1
    lifted[edges[0]] = True
    for _ in range(2 * wanted):
        edge = edges[_draw(patch.seed, size)]
        way = _draw(patch.seed, 3 if rules.offsets[edge] < rules.offsets[edge + 1] else 2)
        if way == 2:
            among, low, high = rules.before, rules.offsets[edge], rules.offsets[edge + 1]
        else:
            vertex = instance.v[edge] if way else instance.u[edge]
            length = 2 + _draw(patch.seed, wanted)
            among, low = near.queued, near.place[edge + way * len(lifted)] - _draw(patch.seed, length)
            low, high = max(low, near.queues[vertex]), min(low + length, near.queues[vertex + 1])
        for k in range(low, high):
            if size < wanted and not lifted[among[k]]:
                edges[size], lifted[among[k]] = among[k], True
                size += 1
        if size == wanted:
            break
    return size


@subroutine
def _shuffle(board: Board, patch: Patch, size: int) -> None:
    """Sorts the edges by one point between their start and finish, and then sends one or two to other places."""
    point = _draw(patch.seed, variable(3)) / 2
    for turn in range(size):
        edge = patch.edges[turn]
        patch.key[turn] = (1 - point) * board.start[board.at[edge]] + point * _finish(board, edge)
    for _ in range(1 + _draw(patch.seed, variable(2))):
        patch.key[_draw(patch.seed, size)] = (
            patch.key[_draw(patch.seed, size)] + _draw(patch.seed, variable(2)) / 2 - 0.25
        )
    for turn in range(size):
        while turn and patch.key[turn] < patch.key[turn - 1]:
            _swap(patch, turn)
            turn -= 1


@subroutine
def _swap(patch: Patch, turn: int) -> None:
    """Exchanges an edge with the one before it."""
    patch.key[turn], patch.key[turn - 1] = patch.key[turn - 1], patch.key[turn]
    for column in (patch.edges, patch.at, patch.stop):
        column[turn], column[turn - 1] = column[turn - 1], column[turn]


@subroutine
def _next(rules: Rules, patch: Patch, turn: int) -> int:
    """Brings to `turn` the first edge that waits for no lifted one."""
    ahead, link = turn, rules.offsets[patch.edges[turn]]
    while link < rules.offsets[patch.edges[ahead] + 1]:
        if patch.lifted[rules.before[link]]:
            ahead += 1
            link = rules.offsets[patch.edges[ahead]]
        else:
            link += 1
    for k in range(ahead, turn, -1):
        _swap(patch, k)
    return int(patch.edges[turn])


@subroutine
def _draw(seed: Ints, limit: int) -> int:
    seed[0] = seed[0] * 48271 % MODULUS
    return int(seed[0] * limit >> 31)


@subroutine
def _allowance(seed: Ints, heat: float) -> float:
    """How much worse a move may make things, by Metropolis's rule."""
    return -heat * math.log((1 + _draw(seed, variable(2**30))) / 2**30)


@subroutine
def _finish(board: Board, edge: int) -> int:
    return int(board.end[board.stop[edge] - 1])


@subroutine
def _place(instance: Instance, rules: Rules, board: Board, edge: int) -> bool:
    """Gives the edge the earliest colours at which both of its ends have a port free."""
    time, free = board.time, board.free
    u, v, now, left = instance.u[edge], instance.v[edge], instance.release[edge], instance.demand[edge]
    for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
        now = max(now, _finish(board, rules.before[k]))
    i, j, base = board.first[u], board.first[v], board.top[1]
    count, steps = base, PLACING_WORK
    while left:
        i, j, steps = _seek(time, i, board.last[u], now), _seek(time, j, board.last[v], now), steps + 1
        if free[i] and free[j]:
            if count == base or board.end[count - 1] < now:
                if count == len(board.start):
                    return False
                board.start[count] = now
                count += 1
            end = min(now + left, time[i + 1], time[j + 1])
            left -= end - now
            now = board.end[count - 1] = end
        else:
            now = max(0 if free[i] else time[i + 1], 0 if free[j] else time[j + 1])
            if instance.unbroken[edge]:
                count, left = base, instance.demand[edge]
    board.at[edge], board.stop[edge], board.top[1] = base, count, count
    board.work[0] += steps
    return _book(instance, board, edge, variable(-1))


@subroutine
def _seek(time: Ints, at: int, last: int, now: int) -> int:
    """The last place from `at` on whose time is at most `now`, found by galloping."""
    step = 1
    while time[at + 1] <= now:
        if at + step < last and time[at + step] <= now:
            at += step
            step *= 2
        else:
            step //= 2
    return at


@subroutine
def _book(instance: Instance, board: Board, edge: int, change: int) -> bool:
    """Changes the free ports over the edge's runs, at both ends. Stretches that become alike are joined."""
    time, free = board.time, board.free
    for side in range(2):
        vertex = instance.v[edge] if side else instance.u[edge]
        first, last = board.first[vertex], board.last[vertex]
        size = last - first + 2 * (board.stop[edge] - board.at[edge])
        if first + size > board.limit[vertex]:
            top = board.top[0]
            if top + 2 * size > len(time):
                return False
            for k in range(last - first):
                time[top + k], free[top + k] = time[first + k], free[first + k]
            first, last = top, top + last - first
            board.first[vertex] = first
            board.limit[vertex] = board.top[0] = top + 2 * size
        at = first
        for mark in range(2 * board.at[edge], 2 * board.stop[edge]):
            if mark & 1:
                now, step = board.end[mark >> 1], -change
                while time[at + 1] < now:
                    at += 1
                    free[at] += change
                at += time[at + 1] == now
            else:
                now, step = board.start[mark >> 1], change
                at = _seek(time, at, last, now)
                free[at] += change if time[at] == now else 0
            if time[at] < now:
                at, last = at + 1, last + 1
                for column in (time, free):
                    tail = column[at:last]
                    for k in range(len(tail) - 1):
                        back = np.uint64(len(tail) - 2 - k)
                        tail[back + np.uint64(1)] = tail[back]
                time[at], free[at] = now, free[at - 1] + step
            elif at > first and free[at] == free[at - 1]:
                for column in (time, free):
                    tail = column[at:last]
                    for k in range(len(tail) - 1):
                        tail[k] = tail[k + 1]
                at, last = at - 1, last - 1
            board.work[0] += (last - at) >> 4
        board.last[vertex] = last
    return True
