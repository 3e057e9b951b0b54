"""Baker's layers: the vertices of the outer face, then those that lie outside once these are gone, and so on."""

import networkx as nx
import numpy as np

from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.ptas.decomposition import decompose
from scheduler.semc.ptas.stopping import Stop, never
from scheduler.semc.runs import Ints, ints


def wide_edges(instance: Instance, narrow: int, stop: Stop = never) -> Ints:
    """The edges of the components for which no decomposition as narrow as that is found."""
    stuck = np.ones(instance.vertices, np.bool_)
    stuck[decompose(instance.vertices, instance.u, instance.v, narrow, stop).order] = False
    labels = component_labels(instance)
    return np.flatnonzero(np.isin(labels, labels[stuck[instance.u]]))


def planar_layers(vertices: int, u: Ints, v: Ints) -> Ints | None:
    """The layer of each vertex, from 0, with the longest face of each component outside. None if not planar.

    Two vertices on one face are at most a layer apart, so this is a breadth-first search through the faces.
    """
    _, embedding = nx.check_planarity(nx.Graph(np.column_stack((u, v)).tolist()))
    if not isinstance(embedding, nx.PlanarEmbedding):
        return None
    walked: set[tuple[int, int]] = set()
    faces = [embedding.traverse_face(*side, walked) for side in embedding.edges if side not in walked]
    return _layers(vertices, sorted(faces, key=len, reverse=True))


def distance_layers(vertices: int, u: Ints, v: Ints) -> Ints:
    """Layers for a graph that has no embedding: distances from one edge of each component."""
    return _layers(vertices, np.column_stack((u, v)).tolist())


def _layers(vertices: int, groups: list[list[int]]) -> Ints:
    """A breadth-first search from the first group of each component, in which all of a group are neighbours."""
    groups_at: list[list[int]] = [[] for _ in range(vertices)]
    for group, members in enumerate(groups):
        for vertex in members:
            groups_at[vertex].append(group)
    layer, seen = [-1] * vertices, [False] * len(groups)
    for outer in range(len(groups)):
        queue = [(outer, 0)]
        for group, depth in queue:
            if not seen[group]:
                seen[group] = True
                for vertex in groups[group]:
                    if layer[vertex] < 0:
                        layer[vertex] = depth
                        queue += [(onward, depth + 1) for onward in groups_at[vertex]]
    return np.maximum(ints(layer), 0)
