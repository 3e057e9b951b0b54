"""Lemma 4: each layer is cut into a fixed number of equal blocks, and a colour set is made of whole blocks."""

import math
from typing import NamedTuple, Self

import numpy as np

from scheduler.semc.construct.first_fit import SINGLE_COLOURS
from scheduler.semc.runs import Ints


class Blocks(NamedTuple):
    """The division of the colours into blocks.

    A layer runs from one power of two to the next, and has `2 ** bits` blocks, or else single colours. So each block is
    a union of those that more bits give, and a finer family contains a coarser one.

    >>> Blocks(1).borders(0, 20).tolist()
    [0, 1, 2, 3, 4, 6, 8, 12, 16, 24]
    """

    bits: int

    @classmethod
    def of(cls, for_each_type: float, types: int) -> Self:
        """At least so many blocks in a layer for each of the Vizing types, and for one more."""
        return cls(math.ceil(min(SINGLE_COLOURS, math.log2(for_each_type * (types + 1)))))

    @property
    def single(self) -> int:
        """The colours below this are blocks by themselves."""
        return 2 << self.bits

    def between(self, low: int, high: int) -> int:
        """How many blocks hold a colour of `low:high`."""
        return sum(map(len, self._layers(low, high)))

    def borders(self, low: int, high: int) -> Ints:
        """The borders of the blocks that hold a colour of `low:high`."""
        layers = self._layers(low, high)
        starts = [np.arange(layer.start, layer.stop, layer.step) for layer in layers]
        return np.concatenate((*starts, [layers[-1][-1] + layers[-1].step]))

    def ratio(self, types: int) -> float:
        """Any colouring can be redone in Lemma 5's families so that no edge ends later by more than this factor.

        Each layer is cut into equal stretches, which each spare 2 × types + 1 blocks.
        docs/internals/algorithm.md has the proof.

        >>> Blocks(7).ratio(3), Blocks(2).ratio(3)
        (1.6, inf)
        """
        spared = [(1 / 2**cuts, (2 * types + 1) / 2 ** (self.bits - cuts)) for cuts in range(self.bits)]
        least = min(((1 + stretch) / (1 - spare) for stretch, spare in spared if spare < 1), default=math.inf)
        return least if least <= 2 else math.inf  # The windows leave room for no more.

    def _layers(self, low: int, high: int) -> list[range]:
        layers = []
        while low < high:
            shift = max(0, low.bit_length() - 1 - self.bits)
            layers.append(range(low >> shift << shift, min(high, self.single << shift), 1 << shift))
            low = self.single << shift
        return layers
