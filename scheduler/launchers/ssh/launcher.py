"""The SSH launcher. A host needs no Python, so functions are called in this process."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress

from scheduler.domain.connections import SshSettings
from scheduler.domain.processors import Processor
from scheduler.launchers.background import AbandonedError, BackgroundLoop
from scheduler.launchers.launcher import Exit, LaunchError
from scheduler.launchers.local import LocalLauncher
from scheduler.launchers.permit import Grants, Halt
from scheduler.launchers.ssh.hosts import Hosts
from scheduler.launchers.ssh.session import Session

_SWEEP = 60.0  # Seconds that supervisor.sh may take to end a tree or give up.
_DRAIN = 5.0  # Seconds for the last output, should a process that escaped hold the channel open.


class SshLauncher(LocalLauncher):
    def __init__(self, settings: SshSettings) -> None:
        super().__init__()
        self._timeout = settings.timeout
        self._hosts = Hosts(settings)
        self._background = BackgroundLoop("ssh")

    def execute(
        self,
        processor: Processor,
        words: Sequence[str],
        token: str,
        stop: threading.Event,
        on_output: Callable[[str], None] | None = None,
    ) -> Exit:
        if any("\0" in word for word in words):
            raise LaunchError(f"cannot start {words[0]!r}: an argument holds a NUL character; remove it")
        with self._permit.use(stop) as halt:
            session, grants = Session(on_output), Grants(self._permit, self._timeout)
            try:
                with self._open(processor, session, "supervise", words, token, unless=halt.is_set):
                    self._await_ready(processor, session, halt)
                    self._follow(session, grants, halt)
                    # Any later status may be only the program's answer to being ended.
                    status = None if halt.lapsed() or "late" in session.notices else session.status
                    session.stop()
                    self._await_end(session)
            except AbandonedError:
                return Exit(None)
            finally:
                if grants.given and "gone" not in session.notices:
                    self._make_sure(processor, session.label, grants)
            if "unstarted" in session.notices:
                cause = session.stderr.text().strip().rpartition(": ")[2] or "not a program"
                raise LaunchError(
                    f"cannot start {words[0]!r} on {processor.name}: {cause}; check the program's name and mode"
                )
            if status is None and not halt.is_set():
                raise LaunchError(f"lost touch with {processor.name} while the program ran; check the host")
            return Exit(status, session.stdout.text(), session.stderr.text())

    def clear(self, token: str, processors: Sequence[Processor]) -> None:
        grants = Grants.inherited(self._timeout)
        for processor in processors:
            self._make_sure(processor, token, grants)

    def close(self) -> None:
        super().close()
        self._background.run(self._hosts.close())
        self._background.close()

    @contextmanager
    def _open(
        self,
        processor: Processor,
        session: Session,
        function: str,
        arguments: Sequence[str],
        *labels: str,
        unless: Callable[[], bool],
    ) -> Iterator[None]:
        if unless():
            raise AbandonedError
        taking = self._hosts.take(processor, lambda connection: session.open(connection, function, arguments, *labels))
        connection = self._background.run(taking, unless)
        try:
            yield
        finally:
            if session.closed and "gone" in session.notices:
                self._background.loop.call_soon_threadsafe(self._hosts.give_back, processor, connection)
            else:
                self._background.loop.call_soon_threadsafe(connection.abort)

    def _await_ready(self, processor: Processor, session: Session, halt: Halt) -> None:
        session.listen_until(lambda: "ready" in session.notices or halt.is_set(), self._timeout)
        if halt.is_set():
            raise AbandonedError  # Nothing starts without a grant.
        if "ready" not in session.notices:
            said = (session.stderr.text() or session.stdout.text()).strip()[-200:] or "no answer"
            raise LaunchError(
                f"cannot run a shell on {processor.name} ({said}); "
                "the account needs a login shell, and the host sh, awk, grep, sed and a sleep that takes fractions"
            )

    def _follow(self, session: Session, grants: Grants, halt: Halt) -> None:
        while not (session.closed or session.status is not None or session.swept or halt.is_set()):
            if grants.due():
                session.grant(grants.give())
            session.listen()

    def _await_end(self, session: Session) -> None:
        session.listen_until(lambda: session.swept, _SWEEP)
        session.listen_until(lambda: not session.swept, _DRAIN)

    def _make_sure(self, processor: Processor, label: str, grants: Grants) -> None:
        """Ends a tree over a new session, or else waits until the host must have ended it unasked."""
        pause = 0.5
        while True:
            session = Session()
            with (
                suppress(LaunchError, AbandonedError),
                self._open(processor, session, "clear_up", [label], unless=grants.spent),
            ):
                self._await_end(session)
            if "stuck" in session.notices:
                raise LaunchError(f"processes on {processor.name} do not end on KILL; end them by hand, as their owner")
            if "gone" in session.notices or grants.spent():
                return
            time.sleep(min(pause, grants.outstanding()))
            pause *= 3  # A host may ban a client that keeps failing to log in.
