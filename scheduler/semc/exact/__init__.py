"""Exact methods for small components."""

from scheduler.semc.exact.finish import MOST_EDGES, solve_exactly

__all__ = ["MOST_EDGES", "solve_exactly"]
