"""The order that `after` puts jobs in."""

from collections.abc import Container, Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

from scheduler.domain.errors import InputError

_NAMED = 10  # Jobs in one message.


def check_order(after: Mapping[str, Sequence[str]], known: Container[str] = ()) -> None:
    """Raises InputError for a cycle, or for an id that is neither a key of `after` nor `known`."""
    unknown = [
        f"job {job!r} comes after {other!r}"
        for job, others in after.items()
        for other in others
        if other not in after and other not in known
    ]
    if unknown:
        raise InputError(f"{_listed(unknown, ', ')}, but no job has such an id; correct `after`, or add what it names")
    in_order(after)


class OrderCycleError(InputError):
    """Jobs wait for each other. Each of `cycle` comes after the next, and the last is the first again."""

    def __init__(self, cycle: Sequence[str]) -> None:
        names = _listed([repr(job) for job in cycle], " after ")
        super().__init__(f"jobs wait for each other in a cycle: {names}; take one of them out of `after`")
        self.cycle = cycle


def in_order(after: Mapping[str, Sequence[str]]) -> list[str]:
    """The ids that wait or are waited for, each behind all that it waits for. Raises InputError for a cycle.

    >>> in_order({"c": ["b"], "b": ["a"], "alone": []})
    ['a', 'b', 'c']
    """
    try:
        return list(TopologicalSorter({job: others for job, others in after.items() if others}).static_order())
    except CycleError as error:
        raise OrderCycleError(error.args[1][::-1]) from None


def _listed(items: list[str], joint: str) -> str:
    rest = len(items) - _NAMED
    return joint.join(items if rest <= 1 else [*items[:_NAMED], f"{rest:,} more"])
