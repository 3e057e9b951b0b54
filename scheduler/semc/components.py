"""Connected components, each of which is a problem of its own."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Ints


def component_labels(instance: Instance) -> Ints:
    """The component of each edge, numbered from 0 without gaps.

    >>> component_labels(Instance.of([0, 4, 1], [1, 5, 2], [1, 1, 1])).tolist()
    [0, 1, 0]
    """
    root = np.arange(instance.vertices)
    u, v = instance.u, instance.v
    while len(u):
        # Each tree hooks on to the lowest tree beside it, and all are then flattened.
        np.minimum.at(root, np.maximum(u, v), np.minimum(u, v))
        while not np.array_equal(above := root[root], root):
            root = above
        u, v = root[u], root[v]
        u, v = u[u != v], v[u != v]
    used = np.zeros(instance.vertices, np.bool_)
    used[root[instance.u]] = True
    labels: Ints = (np.cumsum(used) - 1)[root[instance.u]]
    return labels


def components(instance: Instance) -> list[Ints]:
    """The edges of each component."""
    labels = component_labels(instance)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels)))[:-1]
