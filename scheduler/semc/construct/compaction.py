"""Compaction: gives back the colours that a colouring leaves idle."""

import numpy as np

from scheduler.semc.construct.first_fit import refit
from scheduler.semc.instance import Instance
from scheduler.semc.runs import Runs


def compact(instance: Instance, colouring: Runs) -> Runs:
    """In order of finish, moves each edge into the earliest colours that all others leave free. None ends later."""
    return refit(instance, colouring, np.argsort(colouring.finish(), kind="stable"))
