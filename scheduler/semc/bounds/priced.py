"""The priced bound: a Lagrangian relaxation in which the ends of an edge agree on its finish and on its colours.

Each clique charges rent for its colours, and pays each member a price that rises with its finish. An edge alone then
picks the finish and the colours that cost it least, and a clique alone the order of finishes for which it pays least.
The two, less all the rent that could be collected, are a lower bound for any prices. Ascent looks for good ones.
"""

import numpy as np

from scheduler.semc.bounds.blocks import blocks_of, largest_block
from scheduler.semc.bounds.market import Choices, Market, Prices, move_prices, order_blocks, place_edges
from scheduler.semc.bounds.periods import capacities, period_grid
from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.runs import offsets_of

_OVERTIME = 1.1  # A clique charges rent for this many times its own load.
_FIRST_STEP, _LAST_STEP = 0.3, 0.01
_RENT_STEP = 2.0
_MOMENTUM = 0.96
_SUBSETS_PER_WORK = 4  # Members of subsets that one unit of work gets through.
CELL_WORK = 2  # For one member in one period.


class PricedBound:
    """An ascent from the split bound's shares, which is never below that bound."""

    def __init__(self, instance: Instance, split: SplitBound, growth: float, block_work: float) -> None:
        """`growth` is that of the periods, and `block_work` what one step may spend on ordering blocks."""
        offsets, edge, vertex = split.cliques
        sizes = np.diff(offsets)
        clique = np.repeat(np.arange(len(sizes)), sizes)
        # Shaved, so that rounding cannot make an edge's slopes outweigh it for ever.
        slope = split.share * instance.weight[edge] * (1 - 2.0**-40)
        blocks = blocks_of(instance, split, slope, largest_block(sizes, block_work * _SUBSETS_PER_WORK))
        block_clique = clique[blocks.member[blocks.offsets[:-1]]]

        horizon, reach = np.zeros(len(sizes)), np.zeros(instance.edges)
        np.maximum.at(horizon, block_clique, _OVERTIME * blocks.done[blocks.subsets[1:] - 1])
        grid = period_grid(instance, growth, 4 * horizon.max() + 2)
        rented = np.searchsorted(grid, horizon)
        np.maximum.at(reach, edge, grid[rented][clique])
        last = np.searchsorted(grid, reach + instance.demand)
        grid = grid[: last.max() + 1]

        by_edge = np.argsort(edge, kind="stable")
        self._blocks = blocks._replace(
            member=np.argsort(by_edge)[blocks.member], floor=blocks.floor[by_edge], ceiling=blocks.ceiling[by_edge]
        )
        labels = component_labels(instance)
        self._component = np.concatenate((labels, labels[edge[offsets[block_clique]]], labels[edge[offsets[:-1]]]))
        self._market = Market(
            grid=grid,
            members=offsets_of(np.bincount(edge)),
            clique=clique[by_edge],
            edge=edge[by_edge],
            first=np.searchsorted(grid, instance.release + instance.demand) - 1,
            last=last,
            rented=rented,
            period=np.maximum(np.searchsorted(grid, blocks.done) - 1, 0),
            weight=instance.weight.astype(np.float64),
            demand=instance.demand.astype(np.float64),
            release=instance.release.astype(np.float64),
            capacity=capacities(instance, vertex, grid),
            rent_step=_RENT_STEP * np.bincount(clique, instance.weight[edge]) / sizes,
            slack=(len(self._component) + len(instance.blocked.start) + 16 * len(grid) + 64) * 2.0**-50,
        )
        slopes, rents = np.repeat(slope[by_edge, None], len(grid), axis=1), np.zeros((len(sizes), len(grid)))
        self._prices = Prices(slopes * grid, slopes, np.zeros_like(slopes), rents, rents.copy())
        self._choices = Choices(rents.copy(), np.zeros(len(edge)), np.zeros(instance.edges))
        self._least = np.empty(np.diff(blocks.subsets).max())
        self._best, self._proved = np.zeros(len(split.parts)), split.parts
        subsets = (np.diff(blocks.subsets) * np.diff(blocks.offsets)).sum() / 2
        self.work = int(CELL_WORK * last[edge].sum() + subsets / _SUBSETS_PER_WORK)  # Of one step.

    @property
    def parts(self) -> list[int]:
        """The best bound so far on each component."""
        return list(map(max, map(int, np.ceil(self._best).tolist()), self._proved))

    def step(self, progress: float) -> None:
        """Evaluates the prices and moves them; by less as `progress` goes from 0 to 1."""
        market, blocks, prices, choices = self._market, self._blocks, self._prices, self._choices
        terms = np.empty(len(self._component))
        edges, cliques = len(market.weight), len(market.rented)
        place_edges(market, prices, choices, terms[:edges], np.empty((5, len(market.grid))))
        order_blocks(market, blocks, prices, choices, terms[edges:-cliques], self._least)
        size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        move_prices(market, blocks, prices, choices, terms[-cliques:], size, _MOMENTUM)
        np.maximum(self._best, np.bincount(self._component, terms), out=self._best)
