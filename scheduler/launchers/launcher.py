"""What every launcher does. It knows processes and machines, and no kind of work."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Concatenate, Protocol, TypeVar

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor


class Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T")
Owned = TypeVar("Owned", bound=Closable)


@dataclass(frozen=True, slots=True)
class Exit:
    """How a program ended. The status is None if it was stopped. Long output keeps its tail."""

    status: int | None
    stdout: str = ""
    stderr: str = ""


class LaunchError(SchedulerError):
    """The program could not be started, or its host was lost: there is no exit status to judge it by."""


class StoppedError(SchedulerError):
    """The work was told to stop, and so has no result."""


class Site(Protocol):
    """The Python process in which a launcher calls a function, as that function sees it."""

    @property
    def stop(self) -> threading.Event: ...

    def tell(self, news: Any) -> None:
        """Passes something to the caller's `hear`."""

    def own(self, kind: Callable[[], Owned]) -> Owned:
        """The process's one object of this kind, such as a pool of connections. It is closed with the launcher."""

    def serves(self, processor: Processor) -> bool:
        """Whether this is the other processor's site too."""

    def ask(self, processor: Processor, function: "Callable[Concatenate[Site, ...], T]", *arguments: Any) -> T:
        """Calls a brief function at the site of one of the call's `peers`. Raises OSError if there is no answer."""


class Launcher(Protocol):
    """Calls block, and come from many threads at once."""

    def execute(
        self,
        processor: Processor,
        words: Sequence[str],
        token: str,
        stop: threading.Event,
        on_output: Callable[[str], None] | None = None,
    ) -> Exit:
        """Runs a program, passing its standard output on as it comes. When this returns, its children are gone too."""

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[Site, ...], T],
        *arguments: Any,
        token: str = "",
        stop: threading.Event | None = None,
        hear: Callable[[Any], None] = ...,
        peers: Sequence[Processor] = (),
    ) -> T:
        """Calls a module's function in the processor's own Python process if it has one, and else in this one.

        Raises StoppedError if it was stopped before it could give a result.
        """

    def clear(self, token: str, processors: Sequence[Processor]) -> None:
        """Ends whatever a dead dispatcher left running under the token. Raises LaunchError if it cannot be sure."""

    def renew(self, seconds: float) -> None:
        """Lets running work go on this much longer. Without word by then it must end, as the lease has lapsed."""

    def close(self) -> None: ...
