"""The scheme's constants: the proof's, and the ladder of practical ones that `ptas` climbs."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Self


@dataclass(frozen=True)
class Parameters:
    """The paper derives all of these from one ε. Here each is set by itself."""

    # Lemma 1.
    growth: Fraction = Fraction(1, 4)  # Each layer ends at most this much later than the one before.
    zone: Fraction = Fraction(1, 2)  # The ε of an augmentation, which is lowered to 1/2ℓ for ℓ extra zones.
    # Lemmas 4 and 5.
    type_zones: Fraction = Fraction(1, 4)  # The size of all the Vizing types' zones together, beside the main zone.
    blocks: int = 16  # In a layer, for each type. With no type zones, a block is one colour.
    draws: int | None = 8  # How many sets are drawn from each family. With None it is listed whole.
    # Theorem 2.
    states: int = 32  # The most that a table keeps.
    # Theorem 3.
    rounding: Fraction = Fraction(1, 8)  # Phase 1 raises a demand by at most this much.
    frequent: int = 8  # F: a class with more edges than this entering a vertex is frequent there.
    window: int = 48  # So many of the highest classes at a vertex are large.
    shuffles: int = 3  # Phase 5 keeps the best of so many reorderings.
    # Theorem 4.
    strip: int = 4  # K: the layers in a strip.
    thin_strip: int = 2  # The layers in a strip that is solved again.
    sweeps: int = 3  # How often the thin strips at every offset are solved again.

    @property
    def large_degree(self) -> int:
        """D: the most large edges that enter a vertex."""
        return self.frequent * self.window

    def at_single_slots(self) -> Self:
        """The finest resolution, at which Lemma 5 loses nothing: no type zones, and blocks of one colour."""
        return replace(self, type_zones=Fraction(0))

    @classmethod
    def of_proof(cls, epsilon: Fraction, states: int) -> Self:
        """The paper's constants, but for the blocks: Kahn's D(γ) has no known value, so a block is one colour.

        >>> Parameters.of_proof(Fraction(1, 10), states=10**6).large_degree
        60000000
        """
        return cls(
            growth=epsilon,
            zone=epsilon,
            type_zones=epsilon / 10,
            blocks=2**40,
            draws=None,
            states=states,
            rounding=epsilon,
            frequent=math.ceil(6 / epsilon**5),
            window=math.ceil(1 / epsilon**2),
            shuffles=1,
            strip=math.ceil(4 / epsilon**2),
            sweeps=0,
        )


LADDER = (
    Parameters(),
    Parameters(
        type_zones=Fraction(1, 64),
        blocks=64,
        draws=12,
        states=64,
        rounding=Fraction(1, 16),
        window=128,
        strip=6,
        sweeps=12,
    ),
    Parameters(type_zones=Fraction(0), draws=12, states=256, rounding=Fraction(1, 32), window=320, strip=8, sweeps=10),
)
