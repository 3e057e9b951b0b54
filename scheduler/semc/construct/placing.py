"""First fit with ports, and the two kinds of move that are made of it. Being kernels, they must share one file."""

import math

import numpy as np

from scheduler.semc.construct.layout import MODULUS, Acceptance, LocalMove, Neighbours, OrderState, PortSchedule
from scheduler.semc.groups import Groups
from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel, subroutine, variable
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Floats, Ints

PLACING_WORK = 40  # For one edge.
_RUN_COST = 1e-3  # It only breaks ties.


@kernel(lambda instance, *_: PLACING_WORK * instance.edges)
def place_all(instance: Instance, rules: Rules, schedule: PortSchedule, order: Ints) -> bool:
    """Places every edge by first fit. Returns False if the schedule's arrays are full."""
    for edge in order:  # noqa: SIM110
        if not _place(instance, rules, schedule, edge):
            return False
    return True


@kernel(lambda instance, rules, schedule, order, *_: PLACING_WORK * len(order) ** 2 // 2)
def place_by_slack(
    instance: Instance, rules: Rules, schedule: PortSchedule, order: Ints, due: Floats, slack: Floats
) -> bool:
    """Always places the edge that first fit would now end latest for its `due`, and leaves `order` as they came.

    `slack` is NaN where it has to be worked out. Returns False if the schedule's arrays are full.
    """
    for turn in range(len(order)):
        least = turn
        for k in range(turn, len(order)):
            edge, top = order[k], schedule.top[1]
            if math.isnan(slack[edge]):
                slack[edge] = np.inf
                if _is_ready(rules, schedule, edge):
                    if not (
                        _place(instance, rules, schedule, edge) and _book(instance, rules, schedule, edge, variable(1))
                    ):
                        return False
                    slack[edge] = due[edge] - _finish(schedule, edge)
                    schedule.stop[edge], schedule.top[1] = schedule.at[edge], top
            least = k if slack[edge] < slack[order[least]] else least
        order[turn], order[least] = order[least], order[turn]
        if not _place(instance, rules, schedule, order[turn]):
            return False
        u, v = instance.u[order[turn]], instance.v[order[turn]]
        for edge in order[turn + 1 :]:
            meets = instance.u[edge] == u or instance.u[edge] == v or instance.v[edge] == u or instance.v[edge] == v
            if meets or slack[edge] == np.inf or rules.crossings[edge] < rules.crossings[edge + 1]:
                slack[edge] = np.nan
    return True


@subroutine
def _is_ready(rules: Rules, schedule: PortSchedule, edge: int) -> bool:
    """Whether all that the edge waits for are placed."""
    ready = True
    for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
        ready &= schedule.at[rules.before[k]] < schedule.stop[rules.before[k]]
    return ready


@kernel(lambda *arguments: arguments[-1])
def try_orders(
    instance: Instance,
    rules: Rules,
    groups: Groups,
    boards: tuple[PortSchedule, ...],
    ordering: OrderState,
    acceptance: Acceptance,
    whole: bool,
    work: int,
) -> bool:
    """Sweeps along the order of first fit, and tries one move at each place. Returns False if out of room.

    Of the boards, the second holds the edges before that place, and the third none. If `whole`, neighbours in the
    order that are of one group move together.
    """
    schedule, before, empty = boards
    order, trial, score = ordering.order, ordering.trial, ordering.score
    schedule.work[0] = 0
    while schedule.work[0] < work:
        first = ordering.done[0]
        last, same, turn = _propose(instance, rules, groups, ordering, first, whole), True, first
        while turn <= last or (turn < len(order) and not same):
            edge = trial[turn] if turn <= last else order[turn]
            if not _place(instance, rules, schedule, edge):
                return False
            same &= _finish(schedule, edge) == ordering.finish[edge]
            turn += 1
        excess, missed, change = -_allowance(ordering.seed, acceptance.heat), 0.0, 0.0
        for group in range(len(groups.weight) if turn == len(order) else 0):
            old = new = variable(0)
            for edge in groups.member[groups.offsets[group] : groups.offsets[group + 1]]:
                old, new = max(old, ordering.finish[edge]), max(new, _finish(schedule, edge))
            weight, deadline = float(groups.weight[group]), groups.deadline[group]
            excess += _price(groups, acceptance, group, old, new)
            missed, change = (
                missed + weight * (int(new > deadline) - int(old > deadline)),
                change + weight * (new - old),
            )
        if turn == len(order) and excess <= 0:
            for k in range(first, turn):
                order[k] = trial[k] if k <= last else order[k]
                ordering.place[order[k]], ordering.finish[order[k]] = k, _finish(schedule, order[k])
            score[0], score[1] = score[0] + missed, score[1] + change
            if (score[0], score[1]) < (score[2], score[3]):
                score[2], score[3] = score[0], score[1]
                for k in range(len(order)):
                    ordering.best[k] = ordering.place[k]
        beyond = _beyond(groups, order, first, whole)
        ordering.done[0] = beyond if beyond < len(order) - 1 else 0
        _copy(before if ordering.done[0] else empty, schedule)
        for k in range(first, ordering.done[0]):
            if not _place(instance, rules, schedule, order[k]):
                return False
        _copy(schedule, before)
        schedule.work[0] += schedule.top[0] >> 1
    return True


@subroutine
def _price(groups: Groups, acceptance: Acceptance, group: int, old: int, new: int) -> float:
    """What it costs that the group's finish goes from `old` to `new`."""
    deadline = groups.deadline[group]
    missed, later = int(new > deadline) - int(old > deadline), max(new, deadline) - max(old, deadline)
    return float(groups.weight[group] * (new - old + acceptance.fine * missed + acceptance.slope * later))


@subroutine
def _beyond(groups: Groups, order: Ints, at: int, whole: bool) -> int:
    """The next place; or if `whole`, the next that holds an edge of another group."""
    at += 1
    while whole and at < len(order) and groups.label[order[at]] == groups.label[order[at - 1]]:
        at += 1
    return at


@subroutine
def _propose(instance: Instance, rules: Rules, groups: Groups, ordering: OrderState, first: int, whole: bool) -> int:
    """Picks a later edge, at one vertex with the first if it can. Writes a `trial` up to its place, and returns that.

    Either it comes to the front with those that it waits for, or the first goes behind it with its followers.
    """
    order, moved = ordering.order, ordering.moved
    last = _beyond(groups, order, first, whole) - 1
    last = min(last + int((len(order) - last) ** (_draw(ordering.seed, variable(1024)) / 1024)), len(order) - 1)
    edge, way = (
        order[first],
        _draw(ordering.seed, 2 + rules.crossings[order[first] + 1] - rules.crossings[order[first]]),
    )
    vertex = _end(instance, rules, edge, way)
    for k in range(last, len(order)):
        if way > 1 or instance.u[order[k]] == vertex or instance.v[order[k]] == vertex:
            last = k
            break
    last, forward = _beyond(groups, order, last, whole) - 1, _draw(ordering.seed, variable(2)) == 1
    pivot = order[last if forward else first]
    for k in range(last - first + 1):
        edge = order[last - k if forward else first + k]
        moved[edge] |= edge == pivot or (whole and groups.label[edge] == groups.label[pivot])
        for wait in range(rules.offsets[edge], rules.offsets[edge + 1]):
            if forward:
                moved[rules.before[wait]] |= moved[edge] and ordering.place[rules.before[wait]] >= first
            else:
                moved[edge] |= moved[rules.before[wait]]
    count = first
    for behind in range(2):
        for k in range(first, last + 1):
            if (moved[order[k]] != forward) == behind:
                ordering.trial[count] = order[k]
                count += 1
    for k in range(first, last + 1):
        moved[order[k]] = False
    return last


@subroutine
def _copy(source: PortSchedule, target: PortSchedule) -> None:
    """Copies the free ports."""
    for k in range(len(source.first)):
        target.first[k], target.last[k], target.limit[k] = source.first[k], source.last[k], source.limit[k]
    for k in range(source.top[0]):
        target.time[k], target.free[k] = source.time[k], source.free[k]
    target.top[0], target.top[1] = source.top[0], source.top[1]


@kernel(lambda *arguments: arguments[-1])
def try_local_moves(
    instance: Instance,
    rules: Rules,
    groups: Groups,
    schedule: PortSchedule,
    near: Neighbours,
    move: LocalMove,
    acceptance: Acceptance,
    work: int,
) -> bool:
    """Lifts a few neighbouring edges and places them in another order, over and over. Returns False if out of room.

    A follower that would now start too soon is lifted as well.
    """
    edges, lifted = move.edges, move.lifted
    while schedule.work[0] < work and schedule.top[1] < len(schedule.start) * 0.75:
        size, top = _choose(instance, rules, near, move), schedule.top[1]
        _shuffle(schedule, move, size)
        excess, off, turn = -_allowance(move.seed, acceptance.heat), 0, 0
        while turn < size and excess < np.inf:
            while off < size:
                move.at[off], move.stop[off] = schedule.at[edges[off]], schedule.stop[edges[off]]
                if not _book(instance, rules, schedule, edges[off], variable(1)):
                    return False
                off += 1
            edge = _next(rules, move, turn)
            if not _place(instance, rules, schedule, edge):
                return False
            excess += _RUN_COST * (schedule.stop[edge] - schedule.at[edge] - move.stop[turn] + move.at[turn])
            lifted[edge], turn = False, turn + 1
            for k in range(near.offsets[edge], near.offsets[edge + 1]):
                follower = near.follower[k]
                if not lifted[follower] and schedule.start[schedule.at[follower]] < _finish(schedule, edge):
                    if size == len(edges) or schedule.at[follower] >= top:  # None is lifted twice.
                        excess = np.inf
                        break
                    edges[size], lifted[follower], size = follower, True, size + 1
        for k in range(size):
            lifted[edges[k]] = False
        excess += _settle(groups, schedule, move, acceptance, turn)
        if excess > 0:
            for k in range(-turn, off):  # Takes the placed edges off, and then puts all back.
                edge = edges[k if k >= 0 else ~k]
                if k >= 0:
                    schedule.at[edge], schedule.stop[edge] = move.at[k], move.stop[k]
                if not _book(instance, rules, schedule, edge, -1 if k >= 0 else 1):
                    return False
            schedule.top[1] = top
            _settle(groups, schedule, move, acceptance, turn)
    return True


@subroutine
def _settle(groups: Groups, schedule: PortSchedule, move: LocalMove, acceptance: Acceptance, size: int) -> float:
    """Brings the finishes of the moved edges' groups up to date, and returns the price of that."""
    price = 0.0
    for k in range(size):
        group, finish = groups.label[move.edges[k]], variable(0)
        for at in range(groups.offsets[group], groups.offsets[group + 1]):
            finish = max(finish, _finish(schedule, groups.member[at]))
        price += _price(groups, acceptance, group, move.finish[group], finish)
        move.finish[group] = finish
        schedule.work[0] += groups.offsets[group + 1] - groups.offsets[group] - 1
    return price


@subroutine
def _choose(instance: Instance, rules: Rules, near: Neighbours, move: LocalMove) -> int:
    """Marks an edge as lifted, and then stretches of the queues that marked edges stand in. Returns how many."""
    edges, lifted = move.edges, move.lifted
    wanted = 2 + _draw(move.seed, 1 + _draw(move.seed, len(edges) // 2))
    edges[0], size = _draw(move.seed, len(lifted)), 1
    lifted[edges[0]] = True
    for _ in range(2 * wanted):
        edge = edges[_draw(move.seed, size)]
        ends = 2 + rules.crossings[edge + 1] - rules.crossings[edge]
        way = _draw(move.seed, ends + (rules.offsets[edge] < rules.offsets[edge + 1]))
        if way == ends:
            among, low, high = rules.before, rules.offsets[edge], rules.offsets[edge + 1]
        else:
            vertex, length = _end(instance, rules, edge, way), 2 + _draw(move.seed, wanted)
            end = edge + way * len(lifted) if way < 2 else 2 * len(lifted) + rules.crossings[edge] + way - 2
            among, low = near.queued, near.place[end] - _draw(move.seed, length)
            low, high = max(low, near.queues[vertex]), min(low + length, near.queues[vertex + 1])
        for k in range(low, high):
            if size < wanted and not lifted[among[k]]:
                edges[size], lifted[among[k]] = among[k], True
                size += 1
        if size == wanted:
            break
    return size


@subroutine
def _shuffle(schedule: PortSchedule, move: LocalMove, size: int) -> None:
    """Sorts the edges by one point between their start and finish, and then sends one or two to other places."""
    point = _draw(move.seed, variable(3)) / 2
    for turn in range(size):
        edge = move.edges[turn]
        move.key[turn] = (1 - point) * schedule.start[schedule.at[edge]] + point * _finish(schedule, edge)
    for _ in range(1 + _draw(move.seed, variable(2))):
        move.key[_draw(move.seed, size)] = move.key[_draw(move.seed, size)] + _draw(move.seed, variable(2)) / 2 - 0.25
    for turn in range(size):
        while turn and move.key[turn] < move.key[turn - 1]:
            _swap(move, turn)
            turn -= 1


@subroutine
def _swap(move: LocalMove, turn: int) -> None:
    """Exchanges an edge with the one before it."""
    move.key[turn], move.key[turn - 1] = move.key[turn - 1], move.key[turn]
    for column in (move.edges, move.at, move.stop):
        column[turn], column[turn - 1] = column[turn - 1], column[turn]


@subroutine
def _next(rules: Rules, move: LocalMove, turn: int) -> int:
    """Brings to `turn` the first edge that waits for no lifted one."""
    ahead, wait = turn, rules.offsets[move.edges[turn]]
    while wait < rules.offsets[move.edges[ahead] + 1]:
        if move.lifted[rules.before[wait]]:
            ahead += 1
            wait = rules.offsets[move.edges[ahead]]
        else:
            wait += 1
    for k in range(ahead, turn, -1):
        _swap(move, k)
    return int(move.edges[turn])


@subroutine
def _draw(seed: Ints, limit: int) -> int:
    seed[0] = seed[0] * 48271 % MODULUS
    return int(seed[0] * limit >> 31)


@subroutine
def _allowance(seed: Ints, heat: float) -> float:
    """How much worse a move may make things, by Metropolis's rule."""
    return -heat * math.log((1 + _draw(seed, variable(2**30))) / 2**30)


@subroutine
def _finish(schedule: PortSchedule, edge: int) -> int:
    return int(schedule.end[schedule.stop[edge] - 1])


@subroutine
def _end(instance: Instance, rules: Rules, edge: int, way: int) -> int:
    """The edge's `u`, its `v`, and from 2 on its links."""
    if way < 2:
        return int(instance.v[edge] if way else instance.u[edge])
    return int(rules.link[rules.crossings[edge] + way - 2])


@subroutine
def _place(instance: Instance, rules: Rules, schedule: PortSchedule, edge: int) -> bool:
    """Gives the edge the earliest colours at which both of its ends and all of its links have a port free."""
    time, free = schedule.time, schedule.free
    u, v, now, left = instance.u[edge], instance.v[edge], instance.release[edge], instance.demand[edge]
    for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
        now = max(now, _finish(schedule, rules.before[k]))
    i, j, base = schedule.first[u], schedule.first[v], schedule.top[1]
    count, steps = base, PLACING_WORK
    while left:
        i, j, steps = _seek(time, i, schedule.last[u], now), _seek(time, j, schedule.last[v], now), steps + 1
        end, resume = min(now + left, time[i + 1], time[j + 1]), 0 if free[i] else time[i + 1]
        resume = resume if free[j] else max(resume, time[j + 1])
        for k in range(rules.crossings[edge], rules.crossings[edge + 1]):
            at = _seek(time, schedule.first[rules.link[k]], schedule.last[rules.link[k]], now)
            end, resume, steps = min(end, time[at + 1]), resume if free[at] else max(resume, time[at + 1]), steps + 4
        if not resume:
            if count == base or schedule.end[count - 1] < now:
                if count == len(schedule.start):
                    return False
                schedule.start[count] = now
                count += 1
            left -= end - now
            now = schedule.end[count - 1] = end
        else:
            now = resume
            if instance.unbroken[edge]:
                count, left = base, instance.demand[edge]
    schedule.at[edge], schedule.stop[edge], schedule.top[1] = base, count, count
    schedule.work[0] += steps
    return _book(instance, rules, schedule, edge, variable(-1))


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
def _book(instance: Instance, rules: Rules, schedule: PortSchedule, edge: int, change: int) -> bool:
    """Changes the free ports over the edge's runs, at its ends and links. Stretches that become alike are joined."""
    time, free = schedule.time, schedule.free
    for way in range(2 + rules.crossings[edge + 1] - rules.crossings[edge]):
        vertex = _end(instance, rules, edge, way)
        first, last = schedule.first[vertex], schedule.last[vertex]
        size = last - first + 2 * (schedule.stop[edge] - schedule.at[edge])
        if first + size > schedule.limit[vertex]:
            top = schedule.top[0]
            if top + 2 * size > len(time):
                return False
            for k in range(last - first):
                time[top + k], free[top + k] = time[first + k], free[first + k]
            first, last = top, top + last - first
            schedule.first[vertex] = first
            schedule.limit[vertex] = schedule.top[0] = top + 2 * size
        at = first
        for mark in range(2 * schedule.at[edge], 2 * schedule.stop[edge]):
            if mark & 1:
                now, step = schedule.end[mark >> 1], -change
                while time[at + 1] < now:
                    at += 1
                    free[at] += change
                at += time[at + 1] == now
            else:
                now, step = schedule.start[mark >> 1], change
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
            schedule.work[0] += (last - at) >> 4
        schedule.last[vertex] = last
    return True
