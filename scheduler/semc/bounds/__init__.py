"""Lower bounds on the cost of every colouring. docs/internals/solver.md says why each is a proof."""

from scheduler.semc.bounds.split import split_bound

__all__ = ["split_bound"]
