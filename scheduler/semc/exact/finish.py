"""The exact finish: tries both searches on one small component."""

from typing import NamedTuple

from scheduler.semc.construct.compaction import compact
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.model import Model
from scheduler.semc.runs import Runs

MOST_EDGES = 24
_MOST_RULED = 14  # Edges: with ports, nearly any set of them may share a colour.
_MOST_ORDERED = 18  # Edges: the search over orders keeps tables over their subsets.
_MOST_COST = 2**50  # Both searches count in floats.
_SETTING_UP = 60_000  # Work.
_LONGEST = 150_000_000  # A search cannot be interrupted, and must not keep Ctrl-C waiting.


class ExactResult(NamedTuple):
    """The result of an exact search: bounds, perhaps a better colouring, and the work spent."""

    bound: int  # For the colourings of least late weight.
    colouring: Runs | None  # The best that was found, if that beats the given one.
    work: int
    least_late: int = 0


def most_edges(model: Model) -> int:
    """The size of the largest component that is worth a try."""
    return MOST_EDGES if model.bare else 0 if len(model.rules.held_at) else _MOST_RULED


def solve_exactly(model: Model, cost: int, work: int, late: int = 0) -> ExactResult:
    """Tries to prove a colouring of this cost and late weight optimal, or to find what is."""
    instance, weight = model.instance, sum(model.groups.weight.tolist())
    horizon = int(max(instance.release.max(), instance.blocked.end.max(initial=0)) + instance.demand.sum())
    # No compact colouring costs as much as this fine, so one number ranks by late weight and then by cost.
    fine = max(cost, weight * horizon) + 1 if model.has_deadlines else 0
    if cost + fine * (weight + 1) > _MOST_COST:
        return ExactResult(0, None, _SETTING_UP)
    matchings, work = matchings_of(instance, model.rules), min(work, _LONGEST)
    bound, best, spent, least_late = 0, None, 4 * len(matchings.edges), 0
    if model.bare and instance.plain and model.edges <= _MOST_ORDERED and model.edges << model.edges < work // 2:
        bound, laid_out, left = search_orders(instance, matchings, cost, work // 2)
        spent += work // 2 - left
        if laid_out is not None and instance.cost(found := compact(instance, laid_out)) < cost:
            best, cost = found, instance.cost(found)
    if bound < cost and spent < work:
        optimum, better, left = search_colours(model, matchings, cost + fine * late, work - spent, fine)
        least_late, optimum = divmod(optimum, fine) if fine else (0, optimum)
        bound, best, spent = max(bound, optimum), better or best, work - left
    return ExactResult(bound, best, _SETTING_UP + spent, least_late)
