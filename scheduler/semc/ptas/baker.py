"""Theorem 4: planar graphs. Without the edges between every K-th layer and the next, they fall into narrow strips."""

import numpy as np

from scheduler.semc.bounds.guide import Guide
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.bounded_degree import AttemptContext
from scheduler.semc.ptas.partial_ktree import Construction, colour_partial_ktree, within_rules
from scheduler.semc.ptas.repair import repaired
from scheduler.semc.ptas.zones import Zones
from scheduler.semc.runs import Flags, Ints, Runs


def cut_edges(instance: Instance, layers: Ints, strip: int, offset: int) -> Flags:
    """The paper's Gᵢ: the edges from the layers offset, offset + K, … to the layer inside each."""
    one, other = layers[instance.u], layers[instance.v]
    cut: Flags = (one != other) & (np.minimum(one, other) % strip == offset)
    return cut


def colour_planar(instance: Instance, layers: Ints, guide: Guide, setting: AttemptContext) -> Construction:
    """Colours the cheapest cut and the strips by Theorem 3, and puts the cut into free colours or a zone.

    A graph of no more than K layers is one strip.
    """
    parameters = setting.parameters

    def colour(edges: Ints) -> Construction:
        return colour_partial_ktree(instance.take(edges), guide.take(edges), setting)

    if layers.max() < parameters.strip:
        whole = colour_partial_ktree(instance, guide, setting)
        whole.counts["strips"] = 1
        return whole
    cuts = [cut_edges(instance, layers, parameters.strip, offset) for offset in range(parameters.strip)]
    coloured = [colour(np.flatnonzero(cut)) for cut in cuts]
    costs = [
        np.dot(instance.weight[cut], 1.0 * part.colouring.finish()) for cut, part in zip(cuts, coloured, strict=True)
    ]
    offset = int(np.argmin(costs))
    cut, kept = np.flatnonzero(cuts[offset]), np.flatnonzero(~cuts[offset])
    between, strips = coloured[offset], colour(kept)

    zones = Zones.of(parameters.zone, 1, parameters.growth)
    apart = Runs.empty(instance.edges).replaced(kept, strips.colouring).replaced(cut, between.colouring)

    def in_zones() -> Runs:
        return zones.augmented(apart).replaced(cut, zones.into_extra(between.colouring, np.zeros_like(cut)))

    counts = strips.counts + between.counts
    colouring = repaired(instance, apart, cut, in_zones, zones.epsilon, counts)
    counts["strips"] = (int(layers.max()) - offset - 1) // parameters.strip + 2
    return Construction(within_rules(instance, colouring), max(strips.width, between.width), counts)
