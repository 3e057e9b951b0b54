"""The whole problem: an instance, with its rules and its groups."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from scheduler.semc.chains import earliest_starts
from scheduler.semc.components import component_labels
from scheduler.semc.groups import Groups
from scheduler.semc.instance import Instance
from scheduler.semc.loads import Loads
from scheduler.semc.rules import Rules
from scheduler.semc.runs import NEVER, Ints, Runs


@dataclass(frozen=True, eq=False)
class Model:
    """An instance with its rules and groups. A colouring is judged by its late weight, and then by its cost."""

    instance: Instance  # Its releases are the earliest starts that waiting allows.
    rules: Rules
    groups: Groups
    release: Ints  # As given. The gap is measured from here.

    @classmethod
    def of(cls, instance: Instance, rules: Rules | None = None, groups: Groups | None = None) -> Self:
        """What is left out is as in the paper: one port, no waiting, and each edge a group by itself."""
        rules = rules or Rules.of(instance.edges, np.ones(instance.vertices, np.int64))
        started = instance._replace(release=earliest_starts(instance, rules))
        return cls(started, rules, groups or Groups.of(instance.weight), instance.release)

    @property
    def edges(self) -> int:
        return self.instance.edges

    @cached_property
    def has_rules(self) -> bool:
        rules = self.rules
        return bool(len(rules.before) or len(rules.link) or len(rules.held_at) or (rules.ports > 1).any())

    @property
    def has_groups(self) -> bool:
        return len(self.groups.weight) < self.edges

    @cached_property
    def has_deadlines(self) -> bool:
        return bool((self.groups.deadline < NEVER).any())

    @cached_property
    def one_port(self) -> bool:
        """Whether both ends of every edge have a single port. Links may have more."""
        return bool(np.maximum(self.rules.ports[self.instance.u], self.rules.ports[self.instance.v]).max() == 1)

    @property
    def bare(self) -> bool:
        """Whether the instance says all."""
        return not (self.has_rules or self.has_groups or self.has_deadlines)

    @cached_property
    def components(self) -> Ints:
        """For each edge, the part of the problem that can be solved by itself. Only a bare model is taken apart."""
        return component_labels(self.instance) if self.bare else np.zeros(self.edges, np.int64)

    @cached_property
    def loads(self) -> Loads:
        return Loads.of(self.instance, self.rules, self.groups, simple=not self.has_rules and not self.has_groups)

    def score(self, colouring: Runs) -> tuple[int, int]:
        """The late weight and the cost."""
        finish = colouring.finish()
        return self.groups.late_weight(finish), self.groups.cost(finish)
