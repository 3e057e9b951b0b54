"""Calls that reach every kernel here, for the compiler."""

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.instance import Instance
from scheduler.semc.ports.annealing import anneal_locally, anneal_order
from scheduler.semc.ports.capacity import capacity_of
from scheduler.semc.ports.chains import earliest_starts, with_lead
from scheduler.semc.ports.first_come import queued
from scheduler.semc.ports.fitting import fit_by
from scheduler.semc.ports.lagrangian import LagrangianBound
from scheduler.semc.ports.rules import Rules
from scheduler.semc.ports.shares import SharedBound
from scheduler.semc.request import Request


def exercise_placing(sample: Instance) -> None:
    rules, budget, random = _rules(sample), Budget(0, Request()), np.random.default_rng(0)
    for key in anneal_order(sample, rules, sample.demand, budget, random):
        list(anneal_locally(sample, rules, fit_by(sample, rules, key), budget, random))


def exercise_the_rest(sample: Instance) -> None:
    rules = _rules(sample)
    sample, capacity = sample._replace(release=earliest_starts(sample, rules)), capacity_of(sample, rules)
    split = SharedBound(sample, rules, capacity)
    split.climb(1, bool)
    with_lead(sample, rules, split.finish)
    LagrangianBound(sample, rules, capacity, split, int(queued(sample, rules).end.max()), 4).step(0)


def _rules(sample: Instance) -> Rules:
    return Rules.of(sample.edges, [2] * sample.vertices, [], {1: [0]}, [0, 1])
