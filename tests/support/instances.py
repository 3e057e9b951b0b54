"""Seeded instances for the tests of the default solver."""

import numpy as np

from scheduler.semc.instance import Instance
from scheduler.semc.runs import Runs
from tests.support.ptas import instance_of, with_real_rules

RULES = ["plain", "weighted", "unbroken", "all"]


def multigraph(seed, rules="plain", vertices=5, edges=6, longest=3):
    random = np.random.default_rng(seed)
    instance = instance_of((random.choice(vertices, 2, replace=False) for _ in range(edges)), random, longest)
    if rules == "weighted":
        return instance._replace(weight=random.integers(1, 6, edges))
    if rules == "plain":
        return instance
    instance = with_real_rules(instance, random, max(1, longest // 3))
    return instance._replace(unbroken=instance.unbroken | (rules == "unbroken"))


def side_by_side(instances):
    """One instance that has the given ones as separate parts."""
    shifts = np.cumsum([0, *(each.vertices for each in instances[:-1])])
    return Instance.of(
        np.concatenate([each.u + shift for each, shift in zip(instances, shifts, strict=True)]),
        np.concatenate([each.v + shift for each, shift in zip(instances, shifts, strict=True)]),
        **{
            name: np.concatenate([getattr(each, name) for each in instances])
            for name in ("demand", "weight", "release", "unbroken")
        },
        blocked=Runs.of(runs for each in instances for runs in each.blocked.sets()),
    )


def cycle(length, demand):
    return Instance.of(range(length), [*range(1, length), 0], [demand] * length)
