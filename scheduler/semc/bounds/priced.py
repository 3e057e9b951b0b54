"""The priced bound: a Lagrangian relaxation in which the ends of an edge agree on its finish and on its colours.

Each clique has a multiplier for each of its colours, and pays each member a price that rises with its finish. An edge
alone then picks the finish and the colours that cost it least, and a clique alone the order of finishes for which it
pays least. The two, less the multipliers of all colours, are a lower bound for any prices. Ascent looks for good ones.
On the way, odd sets of vertices that the edges overbook get multipliers too.
"""

import numpy as np

from scheduler.semc.bounds.dual import LagrangianDual, Prices, RelaxedSolution, move_prices, order_tiers, place_edges
from scheduler.semc.bounds.odd_sets import overbooked
from scheduler.semc.bounds.periods import capacities, period_grid
from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.bounds.tiers import largest_tier, tiers_of
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.runs import offsets_of

_OVERTIME = 1.1  # A clique has multipliers for this many times its own load.
_FIRST_STEP, _LAST_STEP = 0.5, 0.003
_MULTIPLIER_STEP = 1.0
_MOMENTUM = 0.9
_ODD_EDGES, _ODD_OVERTIME, _ODD_STEP = 2, 1.5, 1.5  # The first is for each member of a clique, and each call.
_ROUNDING = 2.0**-50
_SUBSETS_PER_WORK = 4  # Members of subsets that one unit of work gets through.
CELL_WORK = 2  # For one member in one period.


class PricedBound:
    """Supergradient ascent on the priced bound. It starts from the split bound's shares, and is never below that."""

    def __init__(
        self, instance: Instance, split: SplitBound, growth: float, tier_work: float, *, odd: bool = False
    ) -> None:
        """`growth` is that of the periods, and `tier_work` what one step may spend on ordering tiers.

        With `odd`, it keeps track of what `add_odd_sets` needs.
        """
        offsets, edge, vertex = split.cliques
        sizes = np.diff(offsets)
        clique = np.repeat(np.arange(len(sizes)), sizes)
        # Shaved, so that rounding cannot make an edge's slopes outweigh it for ever.
        slope = split.share * instance.weight[edge] * (1 - 2.0**-40)
        tiers = tiers_of(instance, split, slope, largest_tier(sizes, tier_work * _SUBSETS_PER_WORK))
        tier_clique = clique[tiers.member[tiers.offsets[:-1]]]

        horizon, reach = np.zeros(len(sizes)), np.zeros(instance.edges)
        np.maximum.at(horizon, tier_clique, _OVERTIME * tiers.done[tiers.subsets[1:] - 1])
        grid = period_grid(instance, growth, 4 * horizon.max() + 2)
        span = np.searchsorted(grid, horizon)
        np.maximum.at(reach, edge, grid[span][clique])
        last = np.searchsorted(grid, reach + instance.demand)
        grid = grid[: last.max() + 1]

        by_edge = np.argsort(edge, kind="stable")
        self._tiers = tiers._replace(
            member=np.argsort(by_edge)[tiers.member], floor=tiers.floor[by_edge], ceiling=tiers.ceiling[by_edge]
        )
        self._instance, self._reach = instance, reach
        labels = component_labels(instance)
        self._component = np.concatenate((labels, labels[edge[offsets[tier_clique]]], labels[edge[offsets[:-1]]]))
        self._dual = LagrangianDual(
            grid=grid,
            members=offsets_of(np.bincount(edge)),
            edge=edge[by_edge],
            entries=offsets_of(np.bincount(edge)),
            constraint=clique[by_edge],
            first=np.searchsorted(grid, instance.release + instance.demand) - 1,
            last=last,
            span=span,
            period=np.maximum(np.searchsorted(grid, tiers.done) - 1, 0),
            weight=instance.weight.astype(np.float64),
            demand=instance.demand.astype(np.float64),
            release=instance.release.astype(np.float64),
            capacity=capacities(instance, vertex, grid),
            multiplier_step=_MULTIPLIER_STEP * np.bincount(clique, instance.weight[edge]) / sizes,
            slack=(len(self._component) + len(instance.blocked.start) + 16 * len(grid) + 64) * _ROUNDING,
        )
        slopes, multipliers = np.repeat(slope[by_edge, None], len(grid), axis=1), np.zeros((len(sizes), len(grid)))
        self._prices = Prices(slopes * grid, slopes, np.zeros_like(slopes), multipliers, multipliers.copy())
        taken = np.zeros((instance.edges * odd, len(grid) - 1))
        self._choices = RelaxedSolution(multipliers.copy(), np.zeros(len(edge)), np.zeros(instance.edges), taken)
        self._least = np.empty(np.diff(tiers.subsets).max())
        self._best, self._proved = np.zeros(len(split.parts)), split.parts
        subsets = (np.diff(tiers.subsets) * np.diff(tiers.offsets)).sum() / 2
        self.work = int(CELL_WORK * last[edge].sum() + subsets / _SUBSETS_PER_WORK)  # Of one step.

    @property
    def parts(self) -> list[int]:
        """The best bound so far on each component."""
        return list(map(max, map(int, np.ceil(self._best).tolist()), self._proved))

    def add_odd_sets(self) -> None:
        """Adds a constraint for each odd set that has lately been most overbooked. Its multipliers start at 0."""
        dual, prices, grid = self._dual, self._prices, self._dual.grid
        offsets, edge, room, until = overbooked(self._instance, self._choices.taken, grid, _ODD_EDGES * len(dual.edge))
        if not len(room):
            return
        sizes, starts = np.diff(offsets), offsets[:-1]
        # Multipliers must end where the edges stop looking.
        until = np.minimum(_ODD_OVERTIME * until, np.minimum.reduceat(self._reach[edge], starts))
        entry_edge = np.append(np.repeat(np.arange(len(dual.weight)), np.diff(dual.entries)), edge)
        constraint = np.append(dual.constraint, len(dual.span) + np.repeat(np.arange(len(room)), sizes))
        self._dual = dual._replace(
            entries=offsets_of(np.bincount(entry_edge)),
            constraint=constraint[np.argsort(entry_edge, kind="stable")],
            span=np.append(dual.span, np.searchsorted(grid, until)),
            capacity=np.vstack((dual.capacity, np.outer(room, np.diff(grid)))),
            multiplier_step=np.append(
                dual.multiplier_step, _ODD_STEP * np.add.reduceat(dual.weight[edge], starts) / sizes / room
            ),
            slack=dual.slack + len(room) * _ROUNDING,
        )
        multiplier, drift, used = (
            np.pad(each, ((0, len(room)), (0, 0)))
            for each in (prices.multiplier, prices.multiplier_drift, self._choices.used)
        )
        self._prices, self._choices = (
            prices._replace(multiplier=multiplier, multiplier_drift=drift),
            self._choices._replace(used=used),
        )
        self._component = np.append(self._component, self._component[edge[starts]])

    def step(self, progress: float) -> None:
        """Evaluates the prices and moves them; by less as `progress` goes from 0 to 1."""
        dual, tiers, prices, choices = self._dual, self._tiers, self._prices, self._choices
        terms = np.empty(len(self._component))
        edges, constraints = len(dual.weight), len(dual.span)
        place_edges(dual, prices, choices, terms[:edges], np.empty((5, len(dual.grid))))
        order_tiers(dual, tiers, prices, choices, terms[edges:-constraints], self._least)
        size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        move_prices(dual, tiers, prices, choices, terms[-constraints:], size, _MOMENTUM)
        np.maximum(self._best, np.bincount(self._component, terms), out=self._best)
