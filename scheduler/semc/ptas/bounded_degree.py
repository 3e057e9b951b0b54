"""Theorem 2: partial k-trees of bounded core degree, by the programme over Lemma 5's families."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from scheduler.semc.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.colour_sets import chained, count, meeting, sizes
from scheduler.semc.ptas.families import Spectrum, drawn, listed
from scheduler.semc.ptas.guide import Guide
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.pendant import with_pendant_edges
from scheduler.semc.ptas.programme import Families, choose
from scheduler.semc.ptas.stopping import Stop, give_up_if_huge, never
from scheduler.semc.ptas.walk import Walk
from scheduler.semc.runs import Runs

_SETS_PER_STATE = 4  # Families are listed whole if they have at most this many sets in all, for each state of a table.


@dataclass(frozen=True)
class Setting:
    """What every part of one attempt works with."""

    parameters: Parameters
    random: np.random.Generator
    stop: Stop = never


def colour_bounded_degree(
    instance: Instance,
    walk: Walk,
    guide: Guide,
    setting: Setting,
    known: Sequence[Runs] = (),
    ceiling: float = math.inf,
) -> tuple[Runs, bool]:
    """Returns a colouring, and whether the programme was exhaustive: whole families, and no state lost.

    The sets of the `known` colourings join the families, but for those with blocked colours. The first, which must be
    valid, is the pilot; if there is none, first fit in the order of the guide is.
    """
    parameters, core = setting.parameters, np.flatnonzero(~walk.pendant)
    if not len(core):
        return with_pendant_edges(instance, Runs.empty(instance.edges), walk.pendant, guide.finish), True
    # Zones move colours about, which only the paper's own problem allows.
    spectrum = (
        Spectrum.of(instance, core, parameters, setting.stop) if parameters.type_zones and is_plain(instance) else None
    )
    colourings = list(known) or [first_fit(instance, np.argsort(guide.finish, kind="stable"))]
    colourings += drawn(instance, guide.finish, parameters.draws or 0, setting.random, setting.stop)
    give_up_if_huge(instance.edges, setting.stop)
    offers, edge = [colouring.take(core) for colouring in colourings], np.tile(core, len(colourings))
    if parameters.draws is None:
        whole = listed(instance, core, spectrum, _SETS_PER_STATE * parameters.states)
        offers += whole
        edge = np.concatenate((edge, np.repeat(core, [count(family) for family in whole])))
    sets = chained(offers)
    if len(known) > 1:
        clashes = sum(sizes(meeting(sets, end[edge], instance.blocked)) for end in (instance.u, instance.v))
        edge, sets = edge[clashes == 0], sets.take(np.flatnonzero(clashes == 0))

    if spectrum is None:
        families = Families.of(instance.edges, edge, sets, sets.finish().astype(np.float64))
    else:
        families = spectrum.families(instance, edge, sets)
    give_up_if_huge(instance.edges, setting.stop)
    choice = choose(instance, walk, families, guide.share, parameters.states, setting.stop, ceiling)
    colouring = with_pendant_edges(instance, choice.sets, walk.pendant, guide.finish)
    if spectrum is not None:
        colouring = spectrum.completed(instance, colouring)
    return colouring, choice.exhaustive and parameters.draws is None


def is_plain(instance: Instance) -> bool:
    """Whether every colour is open to every edge, in any number of runs."""
    return not (instance.release.any() or instance.unbroken.any() or len(instance.blocked.start))
