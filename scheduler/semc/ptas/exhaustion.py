"""Theorem 2 with nothing left out: whole families and whole tables. Then its ratio holds, which proves a bound."""

import math
import operator
from fractions import Fraction
from itertools import chain, islice, takewhile
from typing import NamedTuple

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.bounded_degree import AttemptContext, completed, families_of
from scheduler.semc.ptas.colour_sets import chained
from scheduler.semc.ptas.families import horizons
from scheduler.semc.ptas.multipliers import Multipliers
from scheduler.semc.ptas.parameters import blocks_for
from scheduler.semc.ptas.pendant import pendant_edges
from scheduler.semc.ptas.programme import Families, choose
from scheduler.semc.ptas.traversal import traversal_of
from scheduler.semc.ptas.vizing import vizing_types
from scheduler.semc.runs import Runs, ints

_ROUNDING = 2.0**-36  # The part of a cost that covers all errors of floating point.


class ExhaustiveResult(NamedTuple):
    """The best colouring within whole families, and whether the programme was needed to find it."""

    colouring: Runs  # No dearer than the ceiling, if the families hold one that is.
    ran: bool  # Else the split bound alone rules out every colouring that costs so little.


class Proof(NamedTuple):
    """A colouring, and a bound within 1 + ε of it."""

    colouring: Runs
    bound: int
    ran: bool  # Whether the programme did.


def prove(instance: Instance, best: Runs, epsilon: float, setting: AttemptContext) -> Proof | None:
    """A colouring no worse than the best, and a bound within 1 + ε of it. None, if the budget is too small.

    The blocks are those of the proof. Their optimum is within `ratio` of the true one, so it is enough to know that
    no colouring of them beats the best by more than (1 + ε) / `ratio`.
    """
    core = np.flatnonzero(~pendant_edges(instance))
    types = int(vizing_types(instance.vertices, instance.u[core], instance.v[core]).max(initial=0)) + 1
    blocks = Blocks.of(blocks_for(epsilon) if instance.plain else math.inf, types)
    ratio = Fraction(1 if horizons(instance, blocks).max() <= blocks.single else blocks.ratio(types) + _ROUNDING)
    released = sum(map(operator.mul, instance.weight.tolist(), instance.release.tolist()))
    wanted = released + math.ceil((instance.cost(best) - released) / (1 + Fraction(str(epsilon))))
    found = exhaust(instance, best, blocks, math.floor((wanted - 1) * ratio), setting)
    if found is None:
        return None
    least = math.ceil(instance.cost(found.colouring) * Fraction(1 - _ROUNDING) / ratio)
    return Proof(min(best, found.colouring, key=instance.cost), min(wanted, least), found.ran)


def exhaust(
    instance: Instance, pilot: Runs, blocks: Blocks, ceiling: int, setting: AttemptContext
) -> ExhaustiveResult | None:
    """Looks at every colouring within the families that could cost `ceiling` or less; or None, if it cannot."""
    split, parameters = split_bound(Model.of(instance)), setting.parameters
    multipliers, guide, limit = Multipliers.of(instance, split), Guide.of(instance, split), ceiling * (1 + _ROUNDING)
    if multipliers.bound > limit:
        return ExhaustiveResult(pilot, ran=False)
    traversal = traversal_of(instance, pendant_edges(instance))
    core = np.flatnonzero(~traversal.pendant)
    streams = list(families_of(instance, core, blocks, multipliers, parameters.members))
    if len(streams) < len(core):
        return None
    firsts = [list(islice(stream, 1)) for stream in streams]
    slack = limit - multipliers.bound - sum(max(0.0, first[0].excess) for first in firsts if first)
    whole, left = [], parameters.members
    for first, stream in zip(firsts, streams, strict=True):
        most = slack + sum(max(0.0, member.excess) for member in first)
        wanted = takewhile(lambda member, most=most: member.excess <= most and not setting.stop(), chain(first, stream))  # type: ignore[misc]
        whole.append([member.runs for member in islice(wanted, left + 1)])
        left -= len(whole[-1])
        if left < 0 or setting.stop():
            return None
    edge = np.concatenate((core, np.repeat(core, ints(list(map(len, whole))))))
    families = Families.of(instance.edges, edge, chained([pilot.take(core), Runs.of(chain(*whole))]), distinct=True)
    choice = choose(instance, traversal, families, guide.share, parameters.states, setting.stop, limit)
    colouring = completed(instance, traversal, guide, choice.sets)
    return ExhaustiveResult(colouring, ran=True) if choice.exhaustive else None
