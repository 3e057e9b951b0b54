"""What follows from the waiting of edges alone."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.jit import kernel
from scheduler.semc.rules import Rules
from scheduler.semc.runs import Floats, Ints


def earliest_starts(instance: Instance, rules: Rules) -> Ints:
    """Each edge's release, or the end of the longest chain that it waits for, if that is later."""
    if not len(rules.before):
        return instance.release
    start = instance.release.astype(np.float64)
    _push(rules, start, instance.demand.astype(np.float64))
    return start.astype(np.int64)


def order_by(rules: Rules, key: Floats | Ints) -> Ints:
    """The edges by their keys, but each put off until just behind the last that it waits for."""
    if not len(rules.before):
        return np.argsort(key, kind="stable")
    value = key.astype(np.float64)
    _push(rules, value, np.zeros(len(key)))
    return rules.sequence[np.argsort(value[rules.sequence], kind="stable")]


def brought_forward(rules: Rules, key: Floats | Ints, reach: Floats | None = None) -> Floats:
    """Lowers each edge's key to those of its followers; or to below them, by the `reach` of both."""
    value = key.astype(np.float64)
    if len(rules.before):
        _pull(rules, value, np.zeros(len(key)) if reach is None else reach)
    return value


@kernel(lambda rules, *_: len(rules.sequence) + len(rules.before))
def _pull(rules: Rules, value: Floats, reach: Floats) -> None:
    for turn in range(len(value) - 1, -1, -1):
        edge = rules.sequence[turn]
        for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
            value[rules.before[k]] = min(value[rules.before[k]], value[edge] - reach[edge] - reach[rules.before[k]])


@kernel(lambda rules, *_: len(rules.sequence) + len(rules.before))
def _push(rules: Rules, value: Floats, lead: Floats) -> None:
    for edge in rules.sequence:
        for k in range(rules.offsets[edge], rules.offsets[edge + 1]):
            value[edge] = max(value[edge], value[rules.before[k]] + lead[rules.before[k]])
