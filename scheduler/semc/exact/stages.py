"""The stages of exact search."""

import numpy as np

from scheduler.semc.budget import Budget
from scheduler.semc.exact.finish import ExactResult, most_edges, solve_exactly
from scheduler.semc.incumbent import Subgraph
from scheduler.semc.runs import Ints, Run, Runs
from scheduler.semc.stage import State, stage

_TINY, _TINY_WORK = 40, (20_000, 100_000, 1_000_000)  # Edges, and tries of the exact search that need no compiler.


def share(state: State) -> float:
    """The part of a round that goes to `finish`."""
    best = state.best
    small = best.sizes[_small(state)].sum()
    if not small:
        return 0.0
    return float(0.05 + 0.7 * small / best.sizes[best.unproved()].sum()) if state.model.bare else 0.4


@stage("exact", lambda model: model.edges <= (_TINY if model.bare else most_edges(model)))
def at_once(state: State) -> None:
    """Tries that plain Python finishes quickly."""
    best, tries = state.best, (3 if state.model.bare else 2) if state.request.patient else 1
    for work in _TINY_WORK[:tries]:
        for component in (small := _small(state)):
            if state.request.expired():
                return
            part = best.part(component[None])
            if (colouring := _solve(state, part, work // len(small)).colouring) is not None:
                best.offer(part, colouring)


@stage("exact")
def finish(state: State, budget: Budget) -> None:
    """Gives the small components in turn, smallest first, a part of what is left of the budget."""
    best, work, small = state.best, budget.work(0), _small(state)
    small, better = small[np.argsort(best.sizes[small], kind="stable")], dict[int, list[Run]]()
    for done, progress in enumerate(budget.paced(len(small), len(small))):
        if budget.timed:
            work = budget.share(1 - progress).work(0)
        if work <= 0:
            break
        part = best.part(small[done : done + 1])
        found = _solve(state, part, work // min(8, len(small) - done))
        work -= found.work
        if found.colouring is not None:
            better.update(zip(part.edges.tolist(), found.colouring.sets(), strict=True))
    if better:  # In one offer, since each copies the whole colouring.
        part = best.part(np.unique(best.labels[list(better)]))
        best.offer(part, Runs.of(better[edge] for edge in part.edges.tolist()))


def _solve(state: State, part: Subgraph, work: int) -> ExactResult:
    """Takes what is proved. That may hold only once the colouring is taken too."""
    best = state.best
    found = solve_exactly(part.model, best.costs[part.components[0]], work, best.late)
    best.prove(part, [found.bound])
    best.least_late = max(best.least_late, found.least_late)
    return found


def _small(state: State) -> Ints:
    unproved = state.best.unproved()
    return unproved[state.best.sizes[unproved] <= most_edges(state.model)]
