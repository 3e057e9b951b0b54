"""The priced bound: a Lagrangian relaxation in which the ends of an edge agree on its finish and on its colours.

Each clique charges rent for its colours, and pays each member a price that rises with its finish. An edge alone then
picks the finish and the colours that cost it least, and a clique alone the order of finishes for which it pays least.
The two, less all the rent that could be collected, are a lower bound for any prices. Ascent looks for good ones.
On the way, odd sets of vertices that the edges overbook begin to charge rent too.
"""

import numpy as np

from scheduler.semc.bounds.market import Choices, Market, Prices, move_prices, order_tiers, place_edges
from scheduler.semc.bounds.odd_sets import overbooked
from scheduler.semc.bounds.periods import capacities, period_grid
from scheduler.semc.bounds.split import SplitBound
from scheduler.semc.bounds.tiers import largest_tier, tiers_of
from scheduler.semc.components import component_labels
from scheduler.semc.instance import Instance
from scheduler.semc.runs import offsets_of

_OVERTIME = 1.1  # A clique charges rent for this many times its own load.
_FIRST_STEP, _LAST_STEP = 0.5, 0.003
_RENT_STEP = 1.0
_MOMENTUM = 0.9
_ODD_EDGES, _ODD_OVERTIME, _ODD_STEP = 2, 1.5, 1.5  # The first is for each member of a clique, and each call.
_ROUNDING = 2.0**-50
_SUBSETS_PER_WORK = 4  # Members of subsets that one unit of work gets through.
CELL_WORK = 2  # For one member in one period.


class PricedBound:
    """An ascent from the split bound's shares, which is never below that bound."""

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
        rented = np.searchsorted(grid, horizon)
        np.maximum.at(reach, edge, grid[rented][clique])
        last = np.searchsorted(grid, reach + instance.demand)
        grid = grid[: last.max() + 1]

        by_edge = np.argsort(edge, kind="stable")
        self._tiers = tiers._replace(
            member=np.argsort(by_edge)[tiers.member], floor=tiers.floor[by_edge], ceiling=tiers.ceiling[by_edge]
        )
        self._instance, self._reach = instance, reach
        labels = component_labels(instance)
        self._component = np.concatenate((labels, labels[edge[offsets[tier_clique]]], labels[edge[offsets[:-1]]]))
        self._market = Market(
            grid=grid,
            members=offsets_of(np.bincount(edge)),
            edge=edge[by_edge],
            leases=offsets_of(np.bincount(edge)),
            landlord=clique[by_edge],
            first=np.searchsorted(grid, instance.release + instance.demand) - 1,
            last=last,
            rented=rented,
            period=np.maximum(np.searchsorted(grid, tiers.done) - 1, 0),
            weight=instance.weight.astype(np.float64),
            demand=instance.demand.astype(np.float64),
            release=instance.release.astype(np.float64),
            capacity=capacities(instance, vertex, grid),
            rent_step=_RENT_STEP * np.bincount(clique, instance.weight[edge]) / sizes,
            slack=(len(self._component) + len(instance.blocked.start) + 16 * len(grid) + 64) * _ROUNDING,
        )
        slopes, rents = np.repeat(slope[by_edge, None], len(grid), axis=1), np.zeros((len(sizes), len(grid)))
        self._prices = Prices(slopes * grid, slopes, np.zeros_like(slopes), rents, rents.copy())
        taken = np.zeros((instance.edges * odd, len(grid) - 1))
        self._choices = Choices(rents.copy(), np.zeros(len(edge)), np.zeros(instance.edges), taken)
        self._least = np.empty(np.diff(tiers.subsets).max())
        self._best, self._proved = np.zeros(len(split.parts)), split.parts
        subsets = (np.diff(tiers.subsets) * np.diff(tiers.offsets)).sum() / 2
        self.work = int(CELL_WORK * last[edge].sum() + subsets / _SUBSETS_PER_WORK)  # Of one step.

    @property
    def parts(self) -> list[int]:
        """The best bound so far on each component."""
        return list(map(max, map(int, np.ceil(self._best).tolist()), self._proved))

    def add_odd_sets(self) -> None:
        """Lets the odd sets that have lately been most overbooked charge rent, starting from none."""
        market, prices, grid = self._market, self._prices, self._market.grid
        offsets, edge, room, until = overbooked(
            self._instance, self._choices.taken, grid, _ODD_EDGES * len(market.edge)
        )
        if not len(room):
            return
        sizes, starts = np.diff(offsets), offsets[:-1]
        # Rent must end where the edges stop looking.
        until = np.minimum(_ODD_OVERTIME * until, np.minimum.reduceat(self._reach[edge], starts))
        tenant = np.append(np.repeat(np.arange(len(market.weight)), np.diff(market.leases)), edge)
        landlord = np.append(market.landlord, len(market.rented) + np.repeat(np.arange(len(room)), sizes))
        self._market = market._replace(
            leases=offsets_of(np.bincount(tenant)),
            landlord=landlord[np.argsort(tenant, kind="stable")],
            rented=np.append(market.rented, np.searchsorted(grid, until)),
            capacity=np.vstack((market.capacity, np.outer(room, np.diff(grid)))),
            rent_step=np.append(
                market.rent_step, _ODD_STEP * np.add.reduceat(market.weight[edge], starts) / sizes / room
            ),
            slack=market.slack + len(room) * _ROUNDING,
        )
        rent, drift, used = (
            np.pad(each, ((0, len(room)), (0, 0))) for each in (prices.rent, prices.rent_drift, self._choices.used)
        )
        self._prices, self._choices = prices._replace(rent=rent, rent_drift=drift), self._choices._replace(used=used)
        self._component = np.append(self._component, self._component[edge[starts]])

    def step(self, progress: float) -> None:
        """Evaluates the prices and moves them; by less as `progress` goes from 0 to 1."""
        market, tiers, prices, choices = self._market, self._tiers, self._prices, self._choices
        terms = np.empty(len(self._component))
        edges, landlords = len(market.weight), len(market.rented)
        place_edges(market, prices, choices, terms[:edges], np.empty((5, len(market.grid))))
        order_tiers(market, tiers, prices, choices, terms[edges:-landlords], self._least)
        size = _FIRST_STEP * (_LAST_STEP / _FIRST_STEP) ** progress
        move_prices(market, tiers, prices, choices, terms[-landlords:], size, _MOMENTUM)
        np.maximum(self._best, np.bincount(self._component, terms), out=self._best)
