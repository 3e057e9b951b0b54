"""The exact finish: tries both searches on one small component."""

from typing import NamedTuple

from scheduler.semc.compaction import compact
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Runs

MOST_EDGES = 24
_MOST_ORDERED = 18  # Edges: the search over orders keeps tables over their subsets.
_MOST_COST = 2**50  # Both searches count in floats.
_SETTING_UP = 60_000  # Work.
_LONGEST = 150_000_000  # A search cannot be interrupted, and must not keep Ctrl-C waiting.


class ExactResult(NamedTuple):
    """The result of an exact search: a bound, perhaps a better colouring, and the work spent."""

    bound: int
    colouring: Runs | None  # The best that was found, if that beats the given cost.
    work: int


def solve_exactly(instance: Instance, cost: int, work: int) -> ExactResult:
    """Tries to prove `cost` optimal, or to find what is, for at most `MOST_EDGES` edges."""
    if cost > _MOST_COST:
        return ExactResult(0, None, _SETTING_UP)
    matchings, work = matchings_of(instance), min(work, _LONGEST)
    bound, best, spent = 0, None, 4 * len(matchings.edges)
    if instance.plain and instance.edges <= _MOST_ORDERED and instance.edges << instance.edges < work // 2:
        bound, laid_out, left = search_orders(instance, matchings, cost, work // 2)
        spent += work // 2 - left
        if laid_out is not None and instance.cost(found := compact(instance, laid_out)) < cost:
            best, cost = found, instance.cost(found)
    if bound < cost and spent < work:
        optimum, better, left = search_colours(instance, matchings, cost, work - spent)
        bound, best, spent = max(bound, optimum), better or best, work - left
    return ExactResult(bound, best, _SETTING_UP + spent)
