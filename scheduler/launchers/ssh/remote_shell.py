"""Runs programs through a remote shell that the user names, as rsync's -e does."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import StoppedError, UnreachableError
from scheduler.launchers.permit import Halt, Permit
from scheduler.launchers.ssh.errors import login_failure
from scheduler.launchers.ssh.programs import SupervisedPrograms
from scheduler.launchers.ssh.session import Session


class RemoteShell:
    """The words that log in to one host."""

    def __init__(self, name: str, login: Sequence[str]) -> None:
        self.name, self._login = name, login

    def words(self, command: str) -> list[str]:
        return [*self._login, command]

    def lost(self) -> UnreachableError | None:
        return UnreachableError(f"lost touch with {self.name}; check the host", self.name)


class RemoteShellPrograms(SupervisedPrograms[RemoteShell]):
    """Runs each program over a login of its own. `login` ends in the host, whatever the processor says."""

    def __init__(self, permit: Permit, timeout: float, login: Sequence[str]) -> None:
        super().__init__(permit, timeout)
        self._login = login

    @contextmanager
    def _connect(
        self, processor: Processor, session: Session, unless: Callable[[], bool], *, shared: bool = False
    ) -> Iterator[RemoteShell]:
        if unless():
            raise StoppedError
        yield RemoteShell(processor.name, self._login)

    def _prepare(self, connection: RemoteShell, session: Session, halt: Halt, stdin: bytes) -> None:
        if not self._await_ready(session, halt, stdin, self._timeout):
            raise login_failure(connection.name, session.stderr.noise.text(), None)
