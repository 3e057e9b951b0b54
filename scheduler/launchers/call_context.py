"""This process as the place where a function is called."""

import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Concatenate, cast

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import CallContext, Closable, Owned, T


class ResourceCache:
    """A cache with one object of each class, made on first use."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._made: dict[object, Closable] = {}

    def own(self, kind: Callable[[], Owned]) -> Owned:
        with self._lock:
            if kind not in self._made:
                self._made[kind] = kind()
            return cast(Owned, self._made[kind])

    def close(self) -> None:
        with self._lock:
            while self._made:
                self._made.popitem()[1].close()


@dataclass(frozen=True)
class LocalContext:
    """The context of a function that is called in this process, for any processor."""

    resources: ResourceCache
    stop: threading.Event
    hear: Callable[[Any], None]

    def tell(self, news: Any) -> None:
        self.hear(news)

    def own(self, kind: Callable[[], Owned]) -> Owned:
        return self.resources.own(kind)

    def serves(self, processor: Processor) -> bool:
        return True

    def ask(self, processor: Processor, function: Callable[Concatenate[CallContext, ...], T], *arguments: Any) -> T:
        return function(self, *arguments)
