"""One pass through the whole paper, and the compaction that gives back what it leaves idle."""

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.construct.compaction import compact
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.baker import colour_planar
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.colour_sets import NEVER, trimmed
from scheduler.semc.ptas.partial_ktree import Construction, in_order_of_finish
from scheduler.semc.ptas.rounding import in_units
from scheduler.semc.runs import Ints, Runs


def construct(instance: Instance, layers: Ints, guide: Guide, setting: AttemptContext) -> Construction:
    """Theorem 4, which calls Theorem 3, which calls Theorem 2."""
    coarse, unit = in_units(instance, setting.parameters.rounding)
    outcome = colour_planar(coarse, layers, guide, setting)
    offsets, start, end = outcome.colouring
    if int(end.max()) * unit >= NEVER:
        return outcome._replace(colouring=in_order_of_finish(instance, outcome.colouring))
    return outcome._replace(colouring=trimmed(Runs(offsets, start * unit, end * unit), instance.demand))


def compacted(instance: Instance, colouring: Runs) -> Runs:
    """Compacts a colouring, or else the one that first fit makes in the same order of finish, whichever costs less.

    The second helps after an augmentation, when an edge's early scraps in an extra zone stand in the way of others.
    """
    return min(
        (compact(instance, one) for one in (in_order_of_finish(instance, colouring), colouring)), key=instance.cost
    )
