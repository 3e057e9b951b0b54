"""Orders that meet deadlines: a group that comes out late goes earlier in the next try."""

from collections.abc import Callable

import numpy as np

from scheduler.semc.chains import brought_forward
from scheduler.semc.construct.grouping import edge_keys, group_keys
from scheduler.semc.incumbent import Incumbent
from scheduler.semc.runs import Flags, Floats

_WORK, _TURNS = 3_000_000, (3, 40)  # Edges × turns, and the range of the turns.
_GENTLE, _FIRM = 0.98, 0.6  # A late group's key shrinks by this beyond its lateness, in the first turn and the last.


def meet_deadlines(best: Incumbent, wanted: Flags, key: Floats, stop: Callable[[], bool]) -> None:
    """Offers orders near that of the edge keys; and if a wanted group is still late, near earliest deadline first."""
    model = best.whole.model
    groups, rank = model.groups, np.argsort(np.argsort(group_keys(model, key), kind="stable"))
    time = np.sort(groups.latest(best.colouring.finish()))[rank] + rank / len(rank)
    if stop() or not _hurry(best, wanted, time, stop):
        _hurry(best, wanted, np.where(wanted, groups.deadline, groups.deadline[wanted].max(initial=0) + time), stop)


def _hurry(best: Incumbent, wanted: Flags, time: Floats, stop: Callable[[], bool]) -> bool:
    """Returns whether some order met all that are wanted."""
    model = best.whole.model
    groups, turns = model.groups, int(np.clip(min(_WORK // model.edges, 3 * model.edges), *_TURNS))
    for shrink in np.linspace(_GENTLE, _FIRM, turns):
        colouring = best.offer_order(best.whole, brought_forward(model.rules, edge_keys(model, time)))
        finish = groups.latest(colouring.finish())
        late = wanted & (finish > groups.deadline)
        if not late.any() or stop():
            break
        time = np.where(late, time * shrink * groups.deadline / finish, time)
    return not late.any()
