"""How the long loops over a huge graph give up when time runs out."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")
Stop = Callable[[], bool]

_BATCH = 2**15


class OutOfTime(Exception):
    """Time ran out before there was anything to return."""


def never() -> bool:
    return False


def watched(items: Iterable[T], stop: Stop) -> Iterator[T]:
    """Yields the items, and raises `OutOfTime` after a batch of them if told to stop. A short loop always ends."""
    for turn, item in enumerate(items, 1):
        if not turn % _BATCH and stop():
            raise OutOfTime
        yield item


def give_up_if_huge(edges: int, stop: Stop) -> None:
    """Raises `OutOfTime` if told to stop, unless the graph is so small that the next step takes no time."""
    if edges >= _BATCH and stop():
        raise OutOfTime
