"""Which graphs the scheme is for: those in which every component is narrow or planar."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.ptas.layering import planar_layers, wide_edges
from scheduler.semc.ptas.stopping import Stop, never
from scheduler.semc.request import UnsuitableGraph
from scheduler.semc.runs import Ints

NARROW = 8  # The greatest width that is solved whole.
_SMALL_MINOR = 2_000  # Edges. The full test takes no time on so few.
_REFUSAL = (
    f"ptas needs a graph that is planar or narrow (treewidth up to {NARROW}), and this one is neither, as far as "
    "can be told. Use --algorithm auto, which takes any graph."
)


def layers_of(instance: Instance, stop: Stop = never) -> Ints:
    """Baker's layer of each vertex, and 0 throughout a narrow component. Raises `UnsuitableGraph` if there are none."""
    wide = wide_edges(instance, NARROW, stop)
    layers = planar_layers(instance.vertices, instance.u[wide], instance.v[wide])
    if layers is None:
        raise UnsuitableGraph(_REFUSAL)
    return layers


def refuse_dense(instance: Instance) -> None:
    """Spares most huge unsuitable graphs the full test: both classes are sparse, and stay so when edges contract."""
    random = np.random.default_rng(0)
    vertices, u, v = instance.vertices, instance.u, instance.v
    while len(u) > _SMALL_MINOR:
        pairs = np.sort((np.minimum(u, v) * vertices + np.maximum(u, v))[u != v])
        names, ends = np.unique(np.divmod(pairs[np.diff(pairs, prepend=-1) > 0], vertices), return_inverse=True)
        vertices, (u, v) = len(names), ends.reshape(2, -1)
        if len(u) > NARROW * vertices:
            raise UnsuitableGraph(_REFUSAL)
        # Each vertex of a random half merges into a neighbour from the other half.
        stays, into = random.random(vertices) < 0.5, np.arange(vertices)
        for one, other in ((u, v), (v, u)):
            merging = stays[other] & ~stays[one]
            into[one[merging]] = other[merging]
        u, v = into[u], into[v]
