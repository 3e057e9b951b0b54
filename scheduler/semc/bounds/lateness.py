"""Which deadlines cannot be met, as far as each clique by itself shows."""

from typing import NamedTuple

import numpy as np

from scheduler.semc.model import Model
from scheduler.semc.runs import NEVER, Flags, Floats, Ints, owners_of

_WORK = 2_000_000  # Loads × turns.


class Lateness(NamedTuple):
    """The deadlines that are worth trying for, and a bound on the late weight of every colouring."""

    wanted: Flags  # For each group.
    least: int


def lateness(model: Model) -> Lateness:
    """Earliest deadline first is exact on one clique. Where it fails, a group is given up, as by Moore and Hodgson."""
    loads, groups = model.loads, model.groups
    clique, hopeless = owners_of(loads.offsets), np.zeros(len(groups.weight), np.bool_)
    hopeless[loads.group[loads.release - (-loads.demand // loads.width) > groups.deadline[loads.group]]] = True
    wanted, least = (groups.deadline < NEVER) & ~hopeless, sum(groups.weight[hopeless].tolist())
    weight = groups.weight[loads.group]
    for turn in range(1 + _WORK // len(clique)):
        deadline = np.where(wanted, groups.deadline, NEVER)[loads.group]
        finish = loads.serve(-deadline.astype(np.float64))[1]
        late = np.flatnonzero(finish > deadline)
        if not len(late):
            break
        first = _least_of_each(late, clique, finish)
        missed, since = np.full((2, len(loads.vertex)), -1)
        missed[clique[first]], since[clique[first]] = deadline[first], loads.release[first]
        rivals = np.flatnonzero(deadline <= missed[clique])  # In each such clique, one of these must be late.
        if not turn:
            least += int(weight[_least_of_each(rivals, clique, weight)].max())
        rivals = rivals[finish[rivals] > since[clique[rivals]]]
        wanted[loads.group[_least_of_each(rivals, clique, weight / loads.demand)]] = False
    return Lateness(wanted, least)


def _least_of_each(loads: Ints, clique: Ints, key: Ints | Floats) -> Ints:
    """Of these loads, the one with the least key in each clique."""
    loads = loads[np.lexsort((key[loads], clique[loads]))]
    return loads[np.flatnonzero(np.diff(clique[loads], prepend=-1))]
