"""Bare models, which stand in for one with rules, groups or deadlines before the stages that know none."""

import numpy as np

from scheduler.semc.instance import MAX_COLOUR, Instance
from scheduler.semc.model import Model
from scheduler.semc.runs import NEVER, Ints, offsets_of

_FEW, _ALWAYS_FEW = 0.05, 2  # A part of the edges, and a count of them.


def is_nearly_bare(model: Model) -> bool:
    """Whether rules, groups and deadlines touch so few edges that the relaxation's colouring is a good start."""
    rules, instance, groups, sizes = model.rules, model.instance, model.groups, np.diff(model.groups.offsets)
    if model.bare or int(groups.weight.max()) * int(sizes.max()) > MAX_COLOUR:
        return False
    wide = np.maximum(rules.ports[instance.u], rules.ports[instance.v]) > 1
    touched = (
        wide.sum() + len(rules.before) + len(rules.link) + (groups.deadline < NEVER).sum() + sizes[sizes > 1].sum()
    )
    return bool(touched <= max(_ALWAYS_FEW, _FEW * model.edges))


def ungrouped(model: Model) -> tuple[Instance, int]:
    """`relaxed`, with each group's weight spread evenly over its edges; and the factor that keeps the weights whole.

    A group ends no sooner than the mean of its edges, so a bound over that factor holds for the model. The releases
    are those that were given, since the matcher and the search over orders take none, and waiting would add some.
    """
    sizes = np.diff(model.groups.offsets)
    scale = int(sizes.max())
    weight = (model.groups.weight * scale // sizes)[model.groups.label]
    return relaxed(model)._replace(weight=weight, release=model.release), scale


def relaxed(model: Model) -> Instance:
    """A vertex with several ports gets one for each of its edges; links, waiting and deadlines are left out.

    Its bounds hold for the model, unless that has groups.
    """
    return _spread(model.instance, np.where(model.rules.ports > 1, model.edges, 1), model.instance.release)


def assigned(model: Model, time: Ints) -> Instance:
    """Each port is a vertex, and is dealt edges in turn, in the order of `time`. Its bounds hold for this deal only."""
    return _spread(model.instance, model.rules.ports, time)


def _spread(instance: Instance, copies: Ints, time: Ints) -> Instance:
    ends = np.concatenate((instance.u, instance.v))
    order = np.lexsort((np.tile(time, 2), ends))
    degree = np.bincount(ends, minlength=instance.vertices)
    copies = np.minimum(copies, degree)
    rank = np.argsort(order) - offsets_of(degree)[ends]
    u, v = (offsets_of(copies)[ends] + rank % copies[ends]).reshape(2, -1)
    blocked = instance.blocked.take(np.repeat(np.arange(instance.vertices), copies))
    return instance._replace(vertices=int(copies.sum()), u=u, v=v, blocked=blocked)
