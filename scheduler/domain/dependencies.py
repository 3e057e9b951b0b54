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


def in_order(after: Mapping[str, Sequence[str]]) -> list[str]:
    """The ids that wait or are waited for, each behind all that it waits for. Raises InputError for a cycle.

    >>> in_order({"c": ["b"], "b": ["a"], "alone": []})
    ['a', 'b', 'c']
    """
    try:
        return list(TopologicalSorter({job: others for job, others in after.items() if others}).static_order())
    except CycleError as error:
        cycle = _listed([repr(job) for job in reversed(error.args[1])], " after ")
        raise InputError(f"jobs wait for each other in a cycle: {cycle}; take one link out of `after`") from None


def _listed(items: list[str], joint: str) -> str:
    rest = len(items) - _NAMED
    return joint.join(items if rest <= 1 else [*items[:_NAMED], f"{rest:,} more"])
