"""The scheme's constants: the proof's, and the ladder of practical ones that rises toward them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import count
from typing import Self


@dataclass(frozen=True)
class Parameters:
    """The constants of one rung of the ladder.

    The paper derives its constants from one ε. Here each is set by itself, and these are the first rung's.
    """

    # Lemma 1.
    growth: Fraction = Fraction(1, 4)  # Each layer ends at most this much later than the one before.
    zone: Fraction = Fraction(1, 4)  # The ε of an augmentation, which is lowered to 1/2ℓ for ℓ extra zones.
    # Lemmas 4 and 5.
    blocks: float = 64  # In a layer, for each type.
    # Theorem 3.
    rounding: Fraction = Fraction(1, 8)  # Phase 1 raises a demand by at most this much.
    frequent: int = 8  # F: a class with more edges than this entering a vertex is frequent there.
    window: int = 48  # So many of the highest classes at a vertex are large.
    # Theorem 4.
    strip: int = 4  # K: the layers in a strip.
    # The budget, which the proof does not limit.
    draws: int = 8  # The members that are drawn from each family,
    members: int = 64  # and those that are listed after them, from all families together.
    states: int = 32  # The most that a table keeps.
    shuffles: int = 3  # Phase 5 keeps the best of so many reorderings.
    sweeps: int = 6  # How many strips of the best colouring are solved again.

    @property
    def large_degree(self) -> int:
        """D: the most large edges that enter a vertex."""
        return self.frequent * self.window

    @classmethod
    def of_proof(cls, epsilon: Fraction) -> Self:
        """The paper's constants, with the first rung's budget.

        >>> Parameters.of_proof(Fraction(1, 10)).large_degree
        60000000
        """
        return cls(
            growth=epsilon,
            zone=epsilon,
            blocks=blocks_for(float(epsilon)),
            rounding=epsilon,
            frequent=math.ceil(6 / epsilon**5),
            window=math.ceil(1 / epsilon**2),
            strip=math.ceil(4 / epsilon**2),
        )

    def for_strips(self) -> Self:
        """A strip of the best colouring has that colouring's borders, and gains more from a new try than a wide one."""
        return replace(self, blocks=math.inf, members=0, states=round(32 * (self.states / 32) ** 0.3))


def blocks_for(epsilon: float) -> float:
    """The blocks in a layer, for each type, with which `Blocks.ratio` is about 1 + ε/2, or less."""
    return 32 * (1 + 1 / epsilon) ** 2 if epsilon > 1e-30 else math.inf


def ladder(epsilon: float) -> Iterator[Parameters]:
    """Rungs without end. Each constant rises until it is the proof's for this ε, and the budget goes on rising.

    >>> [(rung.frequent, rung.strip, rung.states) for rung, _ in zip(ladder(0.9), range(3))]
    [(8, 4, 32), (16, 6, 64), (32, 8, 128)]
    """
    first = Parameters()
    proof = Parameters.of_proof(min(Fraction(1, 2), max(Fraction(str(epsilon)), Fraction(1, 10**9))))
    for rung in count():
        yield Parameters(
            growth=max(proof.growth, first.growth * 2 / (2 + rung)),
            zone=max(proof.zone, first.zone * 2 / (2 + rung)),
            blocks=min(proof.blocks, first.blocks * 4**rung),
            rounding=max(proof.rounding, first.rounding / (1 + rung)),
            frequent=min(proof.frequent, first.frequent << rung),
            window=min(proof.window, first.window * (1 + rung) * (2 + rung) // 2),
            strip=min(proof.strip, first.strip + 2 * rung),
            draws=first.draws + 4 * rung,
            members=first.members << rung,
            states=first.states << rung,
            sweeps=first.sweeps << min(rung, 6),
        )
