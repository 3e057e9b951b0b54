"""From an order of groups to an order of edges."""

import numpy as np

from scheduler.semc.model import Model
from scheduler.semc.runs import Floats, Ints, ranks


def lengths(model: Model) -> Floats | Ints:
    """The time that each group takes at least."""
    return model.loads.bottlenecks() if model.has_groups else model.instance.demand


def smith_keys(model: Model) -> Floats:
    """Edge keys by which the group that is shortest for its weight goes first."""
    return edge_keys(model, lengths(model) / model.groups.weight)


def edge_keys(model: Model, key: Floats) -> Floats:
    """Group by group in the order of `key`; and in each, first the edges whose ports would finish it latest.

    Of those, the longest go first.
    """
    if not model.has_groups:
        return key
    loads, rank = model.loads, ranks(np.argsort(key, kind="stable"))
    finish = loads.serve(-rank[loads.group])[1][loads.load]
    latest = np.zeros(model.edges, np.int64)
    np.maximum.at(latest, loads.edge, finish)
    return ranks(np.lexsort((-model.instance.demand, -latest, rank[model.groups.label])))


def group_keys(model: Model, key: Floats) -> Floats:
    """Each group's mean key."""
    return np.bincount(model.groups.label, key) / np.diff(model.groups.offsets)
