"""What every launcher does. It knows processes and machines, and no kind of work."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Concatenate, Protocol, TypeVar

from scheduler.domain.errors import SchedulerError
from scheduler.domain.processors import Processor
from scheduler.executor.slices import AwayError, Suspension

if TYPE_CHECKING:
    from scheduler.launchers.login import Logins


class Closable(Protocol):
    """Anything with a `close` method."""

    def close(self) -> None: ...


T = TypeVar("T")
Owned = TypeVar("Owned", bound=Closable)


@dataclass(frozen=True, slots=True)
class Exit:
    """How a program ended. The status is None if it was stopped. Long output keeps its tail."""

    status: int | None
    stdout: str = ""
    stderr: str = ""


@dataclass(frozen=True, slots=True)
class ProcessIO:
    """What a program is connected to. The calls come from the thread that runs it, which waits for them."""

    stdin: bytes = b""
    stdout: Callable[[str], None] | None = None  # Takes the text as it comes.
    stderr: Callable[[str], None] | None = None
    started: Callable[[], None] = lambda: None
    suspension: Suspension | None = None  # Confirmed once the program's whole tree stands still.
    receipt: bool = False  # Whether its machine remembers that it passed, should the result be lost. See `clear`.
    shares_login: bool = False  # Whether it may use an SSH connection together with others that say little.
    written: Callable[[int], None] | None = None  # Told now and then how many bytes it has sent or written.
    spared: str = ""  # The name of those of its processes that go on while it is suspended.


NO_IO = ProcessIO()


class LaunchError(SchedulerError):
    """The program could not be started, or was lost: there is no exit status to judge it by."""


class UnreachableError(AwayError, LaunchError):
    """A processor does not answer, or has been lost. Nothing of ours runs there any longer."""


class RefusedError(LaunchError):
    """A login, a key or a release was refused, so another attempt cannot help."""


class StoppedError(SchedulerError):
    """The work was told to stop, and so has no result."""


class CallContext(Protocol):
    """The Python process in which a launcher calls a function, as that function sees it."""

    @property
    def stop(self) -> threading.Event: ...

    def tell(self, news: Any) -> None:
        """Passes something to the caller's `hear`."""

    def own(self, kind: Callable[[], Owned]) -> Owned:
        """The process's one object of this kind, such as a pool of connections. It is closed with the launcher."""

    def serves(self, processor: Processor) -> bool:
        """Whether this is the other processor's site too."""

    def ask(self, processor: Processor, function: "Callable[Concatenate[CallContext, ...], T]", *arguments: Any) -> T:
        """Calls a brief function at the site of one of the call's `peers`. Raises UnreachableError if it is lost."""


class Programs(Protocol):
    """A way to run programs. Calls block, and come from many threads at once."""

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO = NO_IO
    ) -> Exit:
        """Runs a program. When this returns or raises, its children are gone too."""

    def shell(self, processor: Processor, script: str, stop: threading.Event) -> AbstractContextManager[list[str]]:
        """Words that run a script where its programs run, with no supervisor and with plain standard streams."""

    def clear(self, token: str, processors: Sequence[Processor]) -> bool:
        """Ends whatever a dead dispatcher left running under the token. Raises LaunchError if it cannot be sure.

        Returns whether a receipt shows that the program had passed by itself.
        """


class Launcher(Programs, Protocol):
    """Runs programs in the way that the settings name, and offers the others to work that knows where it belongs."""

    @property
    def local(self) -> Programs:
        """On this machine."""

    @property
    def ssh(self) -> Programs:
        """On the processor's `host`."""

    def through(self, login: Sequence[str]) -> Programs:
        """Through a remote shell, given as the words that log in to one host."""

    @property
    def logins(self) -> "Logins": ...

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[CallContext, ...], T],
        *arguments: Any,
        token: str = "",
        stop: threading.Event | None = None,
        hear: Callable[[Any], None] = ...,
        peers: Sequence[Processor] = (),
    ) -> T:
        """Calls a module's function in the processor's own Python process if it has one, and else in this one.

        Raises StoppedError if it was stopped before it could give a result.
        """

    def renew(self, seconds: float) -> None:
        """Lets running work go on this much longer. Without word by then it must end, as the lease has lapsed."""

    def close(self) -> None: ...
