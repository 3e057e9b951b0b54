"""Runs programs on SSH hosts, each under supervisor.sh."""

import logging
import shlex
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from typing import Generic, TypeVar

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import NO_IO, Exit, LaunchError, ProcessIO, StoppedError, UnreachableError
from scheduler.launchers.login import Logins
from scheduler.launchers.permit import Grants, Halt, Permit
from scheduler.launchers.ssh.master import SshConnection
from scheduler.launchers.ssh.session import Connection, Session
from scheduler.launchers.trees import CANNOT_SUSPEND
from scheduler.launchers.written import Looks

C = TypeVar("C", bound=Connection)

_log = logging.getLogger(__name__)
_SWEEP = 60.0  # Seconds that supervisor.sh may take to end a tree or give up.
_DRAIN = 5.0  # Seconds for the last output, should a process that escaped hold the session open.


class _StaleError(Exception):
    """A spare connection had died unnoticed, or a shared one was full. Nothing was started."""


class SupervisedPrograms(ABC, Generic[C]):
    """Runs programs under supervisor.sh, over any connection that carries a shell's standard streams."""

    def __init__(self, permit: Permit, timeout: float) -> None:
        """A host ends its program after `timeout` seconds without word from us."""
        self._permit, self._timeout = permit, timeout

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO = NO_IO
    ) -> Exit:
        if any("\0" in word for word in words):
            raise LaunchError(f"cannot start {words[0]!r}: an argument holds a NUL character; remove it")
        with self._permit.use(stop) as halt:
            while True:
                try:
                    return self._supervise(processor, words, token, halt, io)
                except StoppedError:
                    return Exit(None)
                except _StaleError:
                    continue

    @contextmanager
    def shell(self, processor: Processor, script: str, stop: threading.Event) -> Iterator[list[str]]:
        with self._connect(processor, Session(), stop.is_set) as connection:
            yield connection.words(f"exec sh -c {shlex.quote(script)}")

    def clear(self, token: str, processors: Sequence[Processor]) -> bool:
        grants = Grants.inherited(self._timeout)
        return True in [self._make_sure(processor, token, grants) for processor in processors]

    def _supervise(self, processor: Processor, words: Sequence[str], token: str, halt: Halt, io: ProcessIO) -> Exit:
        session, grants, name = Session(io), Grants(self._permit, self._timeout), processor.name
        try:
            with (
                self._connect(processor, session, halt.is_set, shared=io.shares_login) as connection,
                session.open(
                    connection, "supervise", [str(len(io.stdin)), "yes" if io.receipt else "no", *words], token
                ),
            ):
                self._prepare(connection, session, halt, io.stdin)
                session.pipes.send(b"%.3f\n" % grants.give())
                io.started()
                with session.pipes.woken_by(io.suspension):
                    _follow(name, session, grants, halt, io)
                # Any later status may be only the program's answer to being ended.
                status = None if halt.lapsed() or "late" in session.notices else session.status
                session.pipes.end_input()
                _await_end(session)
                lost = status is None and not halt.is_set() and ("late" in session.notices or connection.lost())
        finally:
            if grants.given and "gone" not in session.notices and self._make_sure(processor, session.label, grants):
                session.notices.add("passed")
        if "passed" in session.notices:
            return Exit(0, session.stdout.text(), session.stderr.text())
        if "unstarted" in session.notices:
            cause = session.stderr.text().strip().rpartition(": ")[2] or "not a program"
            raise LaunchError(f"cannot start {words[0]!r} on {name}: {cause}; check the program's name and mode")
        if lost:
            raise UnreachableError(f"lost touch with {name} while the program ran; check the host", name)
        if status is None and not halt.is_set():  # The host is there, so this may well be the program's own doing.
            raise LaunchError(f"lost touch with the program on {name}, as its supervisor was killed; look for why")
        return Exit(status, session.stdout.text(), session.stderr.text())

    @abstractmethod
    def _connect(
        self, processor: Processor, session: Session, unless: Callable[[], bool], *, shared: bool = False
    ) -> AbstractContextManager[C]: ...

    @abstractmethod
    def _prepare(self, connection: C, session: Session, halt: Halt, stdin: bytes) -> None:
        """Returns when the script waits for its first grant, without which nothing starts."""

    def _await_ready(self, session: Session, halt: Halt, stdin: bytes, patience: float) -> bool:
        notices = session.notices
        session.listen_until(lambda: "fit" in notices or halt.is_set(), patience)
        if "fit" in notices:
            session.pipes.send(stdin)
            session.listen_until(lambda: "ready" in notices or halt.is_set(), _SWEEP + len(stdin) / 1e4)
        if halt.is_set():
            raise StoppedError
        return "ready" in notices

    def _make_sure(self, processor: Processor, label: str, grants: Grants) -> bool:
        """Ends a tree over a new session, or waits until the host must have. Returns whether it has a receipt."""
        pause = 0.5
        while True:
            session = Session()
            with (
                suppress(LaunchError, StoppedError),
                self._connect(processor, session, grants.spent) as connection,
                session.open(connection, "clear_up", [label]),
            ):
                _await_end(session)
            if "stuck" in session.notices:
                raise LaunchError(f"processes on {processor.name} do not end on KILL; end them by hand, as their owner")
            if "gone" in session.notices or grants.spent():
                return "passed" in session.notices
            time.sleep(min(pause, grants.outstanding()))
            pause *= 3  # A host may ban a client that keeps failing to log in.


class SshPrograms(SupervisedPrograms[SshConnection]):
    """Runs programs on SSH hosts."""

    def __init__(self, permit: Permit, logins: Logins, timeout: float) -> None:
        super().__init__(permit, timeout)
        self._logins = logins

    @contextmanager
    def _connect(
        self, processor: Processor, session: Session, unless: Callable[[], bool], *, shared: bool = False
    ) -> Iterator[SshConnection]:
        if unless():
            raise StoppedError
        with self._logins.connect(processor, unless, shared=shared) as connection:
            try:
                yield connection
            finally:
                if not ("gone" in session.notices and session.closed):
                    connection.distrusted = True

    def _prepare(self, connection: SshConnection, session: Session, halt: Halt, stdin: bytes) -> None:
        name, notices = connection.name, session.notices
        if self._await_ready(session, halt, stdin, self._timeout):
            return
        if session.closed and connection.overfull:
            raise _StaleError
        if lost := connection.lost() or not session.closed:
            if connection.reused and session.closed:
                raise _StaleError
            cause = "the connection was lost" if lost is not True else "its shell does not answer"
            raise UnreachableError(f"cannot reach {name} over SSH: {cause}; check the host", name)
        if "fit" in notices:
            raise LaunchError(f"cannot store a program's input on {name}; it needs mktemp, head, and room in /tmp")
        said = (session.stderr.noise.text() or session.stdout.noise.text()).strip()[-200:] or "no answer"
        raise LaunchError(
            f"cannot run a shell on {name} ({said}); "
            "the account needs a login shell, and the host sh, awk, grep, sed and a sleep that takes fractions"
        )


def _follow(name: str, session: Session, grants: Grants, halt: Halt, io: ProcessIO) -> None:
    asked = still = False
    suspension, looks = io.suspension, Looks()
    turn = 0  # Numbers the orders, since the answer to one may come after the next was given.
    while not (session.closed or session.status is not None or session.swept or halt.is_set()):
        if suspension and suspension.wanted != asked:
            asked, still, turn = not asked, False, turn + 1
            order = f"suspend {turn} {io.spared}" if asked else f"resume {turn}"
            session.pipes.send(b"%.3f %s\n" % (grants.give(), order.encode()))
        elif io.written and not asked and looks.is_due():
            session.pipes.send(b"%.3f count\n" % grants.give())
        elif grants.due():
            session.pipes.send(b"%.3f\n" % grants.give())
        if io.written and (count := session.written()) is not None:
            io.written(count)
        if session.heard(f"restless{turn}"):
            _log.warning(CANNOT_SUSPEND, name)
        if suspension and (still := still or session.heard(f"still{turn}")) and suspension.wanted:
            suspension.confirm()
        session.pipes.serve()


def _await_end(session: Session) -> None:
    session.listen_until(lambda: session.swept, _SWEEP)
    session.listen_until(lambda: not session.swept, _DRAIN)
