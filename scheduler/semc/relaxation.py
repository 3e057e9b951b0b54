"""Bare models, which stand in for one with rules or deadlines before the stages that know none."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.model import Model
from scheduler.semc.runs import NEVER, Ints, offsets_of

_FEW = 0.05  # Of the edges.


def is_nearly_bare(model: Model) -> bool:
    """Whether rules and deadlines touch so few edges that the relaxation's colouring is a good start."""
    if model.bare or model.has_groups:
        return False
    rules, instance = model.rules, model.instance
    wide = np.maximum(rules.ports[instance.u], rules.ports[instance.v]) > 1
    touched = wide.sum() + len(rules.before) + len(rules.link) + (model.groups.deadline < NEVER).sum()
    return bool(touched <= _FEW * model.edges)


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
