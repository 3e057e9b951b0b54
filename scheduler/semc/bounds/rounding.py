"""From floating-point terms to integers that are still lower bounds."""

import itertools
import math

import numpy as np

from scheduler.semc.runs import Floats, Ints, offsets_of


def proved_sums(terms: Floats, error: Floats, component: Ints) -> list[int]:
    """For each component, an integer that no integer cost is below if it is at least the true sum of the terms.

    Each term is within `error` of its true value. `fsum` rounds once, and `nextafter` undoes that.
    """
    lowered = np.nextafter(terms - error, -np.inf)[np.argsort(component, kind="stable")].tolist()
    spans = itertools.pairwise(offsets_of(np.bincount(component)).tolist())
    return [math.ceil(math.nextafter(math.fsum(lowered[a:b]), -math.inf)) for a, b in spans]
