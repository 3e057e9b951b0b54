"""Theorem 2: partial k-trees of bounded core degree, by the programme over Lemma 5's families."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.bounds.split import split_bound
from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.ptas.blocks import Blocks
from scheduler.semc.ptas.colour_sets import chained, count, meeting, sizes, trimmed
from scheduler.semc.ptas.families import Member, drawn, listed, windows
from scheduler.semc.ptas.multipliers import Multipliers
from scheduler.semc.ptas.parameters import Parameters
from scheduler.semc.ptas.pendant import degrees, with_pendant_edges
from scheduler.semc.ptas.programme import Families, choose
from scheduler.semc.ptas.stopping import Stop, give_up_if_huge, never
from scheduler.semc.ptas.traversal import Traversal
from scheduler.semc.runs import Ints, Runs, ints

_BLOCKS_PER_MEMBER = 2**12  # Setting up so many blocks takes about as long as listing a few members.
_MOST_BLOCKS = 2**22


@dataclass(frozen=True)
class AttemptContext:
    """The parameters, random numbers and stop condition that all parts of one attempt share."""

    parameters: Parameters
    random: np.random.Generator
    stop: Stop = never


def colour_bounded_degree(
    instance: Instance, traversal: Traversal, guide: Guide, setting: AttemptContext, known: Sequence[Runs] = ()
) -> Runs:
    """The best colouring within the first members of each family, and the sets of the `known` colourings.

    The first of those, which must be valid, is the pilot; if there is none, first fit in the order of the guide is.
    """
    parameters, core = setting.parameters, np.flatnonzero(~traversal.pendant)
    if not len(core):
        return with_pendant_edges(instance, Runs.empty(instance.edges), traversal.pendant, guide.finish)
    blocks = Blocks.of(parameters.blocks, int(degrees(instance).max()) + 1)
    given = list(known) or [first_fit(instance, np.argsort(guide.finish, kind="stable"), blocks.bits)]
    sets = chained([*given, drawn(instance, guide.finish, blocks, parameters.draws, setting.random, setting.stop)])
    give_up_if_huge(instance.edges, setting.stop)
    edge = np.arange(count(sets)) % instance.edges
    usable = ~traversal.pendant[edge]
    if len(known) > 1:
        usable &= sum(sizes(meeting(sets, end[edge], instance.blocked)) for end in (instance.u, instance.v)) == 0
    edge, sets = edge[usable], sets.take(np.flatnonzero(usable))
    if each := parameters.members // len(core):
        streams = families_of(
            instance, core, blocks, Multipliers.of(instance, split_bound(Model.of(instance), 20)), parameters.members
        )
        best = [[member.runs for member in islice(stream, each)] for stream in streams if not setting.stop()]
        edge = np.concatenate((edge, np.repeat(core[: len(best)], ints(list(map(len, best))))))
        sets = chained([sets, Runs.of(runs for family in best for runs in family)])
    give_up_if_huge(instance.edges, setting.stop)
    families = Families.of(instance.edges, edge, sets)
    return completed(
        instance,
        traversal,
        guide,
        choose(instance, traversal, families, guide.share, parameters.states, setting.stop).sets,
    )


def families_of(
    instance: Instance, core: Ints, blocks: Blocks, multipliers: Multipliers, members: int
) -> Iterator[Iterator[Member]]:
    """The family of each core edge in turn; or none, if they have too many blocks for a budget of so many members."""
    spans = np.column_stack(windows(instance, blocks))[core].tolist()
    counts = [blocks.between(*span) for span in spans]
    if all(counts) and sum(counts) <= min(_MOST_BLOCKS, _BLOCKS_PER_MEMBER * members):
        for edge, span in zip(core.tolist(), spans, strict=True):
            yield listed(instance, edge, blocks.borders(*span), multipliers)


def completed(instance: Instance, traversal: Traversal, guide: Guide, core: Runs) -> Runs:
    """Gives back what the last blocks hold beyond the demands, and colours the pendant edges."""
    return with_pendant_edges(instance, trimmed(core, instance.demand), traversal.pendant, guide.finish)
