"""Which graphs the scheme is for: those in which every component is narrow or planar."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.layering import planar_layers, wide_edges
from scheduler.semc.request import UnsuitableGraph
from scheduler.semc.runs import Ints

NARROW = 8  # The greatest width that is solved whole.
_SMALL_MINOR = 2_000  # Edges. The full test takes no time on so few.


def layers_of(instance: Instance) -> Ints:
    """Baker's layer of each vertex, and 0 throughout a narrow component. Raises `UnsuitableGraph` if there are none."""
    if not _has_dense_minor(instance):
        wide = wide_edges(instance, NARROW)
        if (layers := planar_layers(instance.vertices, instance.u[wide], instance.v[wide])) is not None:
            return layers
    raise UnsuitableGraph(
        f"ptas is for graphs that are planar or narrow (of treewidth up to {NARROW}), and this one is not planar and "
        "has no such tree decomposition that could be found. Use the algorithm auto, which takes any graph."
    )


def _has_dense_minor(instance: Instance) -> bool:
    """A quick proof of unsuitability for a huge graph: both classes are sparse, and closed under contraction."""
    random = np.random.default_rng(0)
    vertices, u, v = instance.vertices, instance.u, instance.v
    while len(u) > _SMALL_MINOR:
        pairs = np.sort((np.minimum(u, v) * vertices + np.maximum(u, v))[u != v])
        names, ends = np.unique(np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], vertices), return_inverse=True)
        vertices, (u, v) = len(names), ends.reshape(2, -1)
        if len(u) > NARROW * vertices:
            return True
        # Each vertex of a random half merges into a neighbour from the other half.
        stays, into = random.random(vertices) < 0.5, np.arange(vertices)
        for one, other in ((u, v), (v, u)):
            merging = stays[other] & ~stays[one]
            into[one[merging]] = other[merging]
        u, v = into[u], into[v]
    return False
