"""Theorem 2's pendant edges: once a vertex's core edges are fixed, they take its free colours, shortest first."""

import numpy as np

from scheduler.semc.construct.first_fit import first_fit
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.colour_sets import with_others_fixed
from scheduler.semc.runs import Flags, Floats, Ints, Runs


def degrees(instance: Instance, counted: Flags | None = None) -> Ints:
    """How many edges, or how many of those flagged, meet each vertex."""
    ends = np.stack((instance.u, instance.v))
    return np.bincount((ends if counted is None else ends[:, counted]).ravel(), minlength=instance.vertices)


def stems(instance: Instance) -> Ints:
    """The end of each edge that is the less like a leaf."""
    return np.where(_leaves(instance)[instance.u], instance.v, instance.u)


def pendant_edges(instance: Instance) -> Flags:
    """The edges with a leaf at one end for which shortest first is proved best. All others belong to the core.

    It is best where those at one vertex are equal in weight, have no release and may be broken.
    """
    leaf, stem = _leaves(instance), stems(instance)
    hanging = (leaf[instance.u] | leaf[instance.v]) & (instance.release == 0) & ~instance.unbroken
    usual = np.zeros(instance.vertices, np.int64)
    usual[stem[hanging]] = instance.weight[hanging]
    pendant: Flags = hanging & (instance.weight == usual[stem])
    return pendant


def with_pendant_edges(instance: Instance, core: Runs, pendant: Flags, tie_break: Floats) -> Runs:
    """Completes a colouring of the core edges."""
    if not pendant.any():
        return core
    edges = np.flatnonzero(pendant)
    rest = with_others_fixed(instance, core, edges)
    return core.replaced(edges, first_fit(rest, np.lexsort((tie_break[edges], rest.demand / rest.weight))))


def _leaves(instance: Instance) -> Flags:
    leaves: Flags = (degrees(instance) == 1) & (np.diff(instance.blocked.offsets) == 0)
    return leaves
