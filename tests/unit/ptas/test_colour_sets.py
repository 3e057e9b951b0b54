import numpy as np
import pytest

from scheduler.semc.ptas import colour_sets
from scheduler.semc.runs import Runs
from tests.support.ptas import colours


def random_sets(random, owners):
    return Runs.of([(c, c + 1) for c in range(20) if random.random() < fill] for fill in random.random(owners) ** 2)


def packed(sets, scale):
    return Runs.of([(c * scale, (c + 1) * scale) for c in one] for one in sets).sets()


@pytest.mark.parametrize("scale", [1, 2**57])
@pytest.mark.parametrize("seed", range(15))
def test_the_algebra_agrees_with_sets_of_colours(seed, scale):
    random = np.random.default_rng(seed)
    one, other, group = random_sets(random, 8), random_sets(random, 8), random.integers(0, 8, 8)
    a, b = colours(one), colours(other)
    one, other = (Runs(sets.offsets, sets.start * scale, sets.end * scale) for sets in (one, other))

    assert colour_sets.union(one, other).sets() == packed(map(set.union, a, b), scale)
    assert colour_sets.difference(one, other).sets() == packed(map(set.difference, a, b), scale)
    assert colour_sets.meeting(one, group, other).sets() == packed((a[i] & b[g] for i, g in enumerate(group)), scale)
    twice = [{c for c in range(20) if sum(c in a[i] for i in np.flatnonzero(group == g)) > 1} for g in range(8)]
    assert colour_sets.gathered(one, group, 8, times=2).sets() == packed(twice, scale)
    assert colour_sets.sizes(one).tolist() == [len(each) * scale for each in a]
    assert colour_sets.finishes(one).tolist() == [(max(each, default=-1) + 1) * scale for each in a]
    assert colour_sets.trimmed(one, group * scale).sets() == packed(
        (sorted(a[i])[:n] for i, n in enumerate(group)), scale
    )
