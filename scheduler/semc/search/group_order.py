"""Annealing of the order of groups, in which each clique is scored as if it were alone.

That is optimistic, but a move then costs only the cliques of one group, where first fit would cost a pass.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.jit import kernel, subroutine, variable
from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, offsets_of, owners_of, ranks

_HOT, _COLD = 0.06, 0.003  # In what the two groups of a move lose by waiting for each other.
_BATCH, _FEWEST_BATCHES = 1_000_000, 10  # The first is the work between two looks at the clock.
_SETTLINGS = 10
_MOVE_WORK = 10
_MODULUS = 2**31 - 1  # Of Lehmer's generator.


class _Loads(NamedTuple):
    """`Loads` in colours of a whole clique. Group `g` has the loads `own[owns[g]:owns[g + 1]]`."""

    first: Ints  # Of each load's clique,
    last: Ints  # and beyond its last.
    group: Ints
    length: Floats
    release: Floats
    owns: Ints
    own: Ints
    weight: Floats  # Of each group, like the next two.
    bottleneck: Floats
    deadline: Floats


class _Order(NamedTuple):
    """An order of the groups, with the finishes that it gives, and what the move under way has changed."""

    key: Floats
    finish: Floats  # Of each load.
    latest: Floats  # Of each group.
    changed: Ints  # Loads,
    before: Floats  # and their finishes until now.
    touched: Ints  # Groups,
    then: Floats  # and for every group its finish until now, or 0 if it is not touched.
    seed: Ints


def anneal_groups(
    model: Model, key: Floats, budget: Budget, random: np.random.Generator, hot: float = _HOT
) -> Iterator[Floats]:
    """Yields the finishes of the groups as they change. They are keys that leave room for first fit to run over."""
    loads, groups, clique = model.loads, model.groups, owners_of(model.loads.offsets)
    alone = _Loads(
        loads.offsets[clique],
        loads.offsets[clique + 1],
        loads.group,
        loads.demand / loads.ports,
        loads.release.astype(np.float64),
        offsets_of(np.bincount(loads.group)),
        np.argsort(loads.group, kind="stable"),
        groups.weight.astype(np.float64),
        loads.bottlenecks(),
        groups.deadline.astype(np.float64),
    )
    finish, before, changed = np.zeros(len(clique)), np.zeros(len(clique)), np.zeros(len(clique), np.int64)
    latest, then, touched = np.zeros(len(key)), np.zeros(len(key)), np.zeros(len(key), np.int64)
    order = _Order(key, finish, latest, changed, before, touched, then, random.integers(1, _MODULUS, 1))
    batches = max(_FEWEST_BATCHES, budget.work(0) // _BATCH)
    settled = 0
    for progress in budget.paced(batches):
        if int(progress * _SETTLINGS) > settled:
            # The order of finishes is no worse, as earliest deadline first shows, and opens other moves.
            order, settled = order._replace(key=latest.copy()), int(progress * _SETTLINGS)
            finish[0] = latest[:] = 0
        order = order._replace(key=ranks(np.argsort(order.key, kind="stable")))
        _anneal(alone, order, hot * (_COLD / hot) ** progress, budget.work(0) // batches)
        yield latest.copy()


@kernel(lambda *arguments: arguments[-1])
def _anneal(loads: _Loads, order: _Order, heat: float, work: int) -> None:
    """A move takes a group to just beyond another that it meets in a clique. A first finish of 0 asks for all anew."""
    key, finish, latest = order.key, order.finish, order.latest
    for load in range(0 if finish[0] else len(finish)):
        finish[load] = _finish(loads, key, load)
        latest[loads.group[load]] = max(latest[loads.group[load]], finish[load])
    while work > 0:
        group = _draw(order.seed, len(key))
        other = _neighbour(loads, order, group)
        work -= _MOVE_WORK
        if other == group:
            continue
        old, shift = key[group], (1 + _draw(order.seed, variable(2**20))) / 2**21
        key[group] = key[other] + (shift if key[other] > old else -shift)
        changed, spent = _move(loads, order, group, old)
        stake = min(loads.weight[group] * loads.bottleneck[other], loads.weight[other] * loads.bottleneck[group])
        excess, touched = heat * stake * math.log((1 + _draw(order.seed, variable(2**30))) / 2**30), 0
        for k in range(changed):
            load = order.changed[k]
            each = loads.group[load]
            if not order.then[each] and (finish[load] > latest[each] or order.before[k] == latest[each]):
                order.touched[touched], order.then[each], touched = each, latest[each], touched + 1
                latest[each] = 0
                for at in range(loads.owns[each], loads.owns[each + 1]):
                    latest[each] = max(latest[each], finish[loads.own[at]])
                spent += loads.owns[each + 1] - loads.owns[each]
                excess += _price(loads, each, latest[each]) - _price(loads, each, order.then[each])
        if excess > 0:
            key[group] = old
            for k in range(changed):
                finish[order.changed[k]] = order.before[k]
        for k in range(touched):
            each = order.touched[k]
            latest[each], order.then[each] = order.then[each] if excess > 0 else latest[each], 0
        work -= 2 * changed + spent // 6


@subroutine
def _move(loads: _Loads, order: _Order, group: int, old: float) -> tuple[int, int]:
    """Mends the finishes of the group, whose key was `old`, and of those passed. Returns their count, and the steps."""
    key, finish, changed, spent = order.key, order.finish, 0, 0
    low, high, sign = min(old, key[group]), max(old, key[group]), 1.0 if key[group] < old else -1.0
    for at in range(loads.owns[group], loads.owns[group + 1]):
        own = loads.own[at]
        first, last = loads.first[own], loads.last[own]
        together = loads.release[first] == loads.release[last - 1]
        old_finish = finish[own]
        new_finish = old_finish if together else _finish(loads, key, own)
        busy = max(old_finish, new_finish)  # What is released later does not feel the move.
        for load in range(first, last):
            if loads.release[load] >= busy:
                break
            if finish[load] > loads.release[own] and low <= key[loads.group[load]] <= high and load != own:
                order.changed[changed], order.before[changed], changed = load, finish[load], changed + 1
                if together:
                    finish[load] += sign * loads.length[own]
                    new_finish -= sign * loads.length[load]
                else:
                    finish[load], spent = _finish(loads, key, load), spent + load - first
        if new_finish != old_finish:
            order.changed[changed], order.before[changed], changed = own, old_finish, changed + 1
            finish[own] = new_finish
        spent += last - first
    return changed, spent


@subroutine
def _finish(loads: _Loads, key: Floats, load: int) -> float:
    """The end of the busy period that the load is in, among those that do not give way to it."""
    now, limit = 0.0, key[loads.group[load]]
    for each in range(loads.first[load], loads.last[load]):
        if each > load and loads.release[each] >= now:
            break
        now = max(now, loads.release[each]) + loads.length[each] * (key[loads.group[each]] <= limit)
    return now


@subroutine
def _neighbour(loads: _Loads, order: _Order, group: int) -> int:
    """Of a few loads in one of the group's cliques, the group of the one that ends nearest to its own."""
    own = loads.own[loads.owns[group] + _draw(order.seed, loads.owns[group + 1] - loads.owns[group])]
    found, nearest = group, np.inf
    first, last = loads.first[own], loads.last[own]
    if loads.release[first] < loads.release[last - 1]:  # Mostly among those that are released at about its time.
        reach = 2 << _draw(order.seed, variable(7))
        first, last = max(first, own - reach), min(last, own + reach + 1)
    for _ in range(1 << _draw(order.seed, variable(5))):
        load = first + _draw(order.seed, last - first)
        meets = order.finish[load] > loads.release[own] and order.finish[own] > loads.release[load]
        if meets and load != own and abs(order.finish[load] - order.finish[own]) < nearest:
            found, nearest = loads.group[load], abs(order.finish[load] - order.finish[own])
    return found


@subroutine
def _price(loads: _Loads, group: int, finish: float) -> float:
    """Lateness is dear but not forbidden, since first fit has the last word."""
    return float(loads.weight[group] * (finish + 20 * max(0.0, finish - loads.deadline[group])))


@subroutine
def _draw(seed: Ints, limit: int) -> int:
    seed[0] = seed[0] * 48271 % _MODULUS
    return int(seed[0] * limit >> 31)
