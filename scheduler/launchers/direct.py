"""The local, SSH and Slurm launchers. Their hosts need no Python, so all three call functions in this process."""

import threading
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Concatenate

from scheduler.domain.connections import SshSettings
from scheduler.domain.processors import Processor
from scheduler.launchers.call_context import LocalContext, ResourceCache
from scheduler.launchers.launcher import NO_IO, CallContext, Exit, ProcessIO, Programs, T
from scheduler.launchers.local import LocalPrograms
from scheduler.launchers.login import Logins
from scheduler.launchers.permit import Permit
from scheduler.launchers.slurm.programs import SlurmPrograms
from scheduler.launchers.ssh.programs import SshPrograms
from scheduler.launchers.ssh.remote_shell import RemoteShellPrograms


class DirectLauncher:
    """Runs programs on this machine, over SSH or as Slurm steps, and calls functions in this process."""

    def __init__(self, ssh: SshSettings, *, over_ssh: bool = False, as_steps: bool = False) -> None:
        self._permit = Permit()
        self.resources = ResourceCache()
        self.logins = self.resources.own(Logins)
        self.local = LocalPrograms(self._permit)
        self.ssh = SshPrograms(self._permit, self.logins, ssh.timeout)
        self._silence = ssh.timeout
        self._chosen: Programs = self.ssh if over_ssh else self.local
        if as_steps:
            self._chosen = SlurmPrograms(self._permit)
        self._fill = ssh.fill if over_ssh else lambda processor: processor

    def execute(
        self, processor: Processor, words: Sequence[str], token: str, stop: threading.Event, io: ProcessIO = NO_IO
    ) -> Exit:
        return self._chosen.execute(self._fill(processor), words, token, stop, io)

    def shell(self, processor: Processor, script: str, stop: threading.Event) -> AbstractContextManager[list[str]]:
        return self._chosen.shell(self._fill(processor), script, stop)

    def through(self, login: Sequence[str]) -> Programs:
        return RemoteShellPrograms(self._permit, self._silence, login)

    def clear(self, token: str, processors: Sequence[Processor]) -> bool:
        return self._chosen.clear(token, list(map(self._fill, processors)))

    def call(
        self,
        processor: Processor,
        function: Callable[Concatenate[CallContext, ...], T],
        *arguments: Any,
        token: str = "",
        stop: threading.Event | None = None,
        hear: Callable[[Any], None] = lambda news: None,
        peers: Sequence[Processor] = (),
    ) -> T:
        with self._permit.use(stop or threading.Event()) as halt:
            return function(LocalContext(self.resources, halt, hear), *arguments)

    def renew(self, seconds: float) -> None:
        self._permit.renew(seconds)
        self.local.guardian.allow_until(self._permit.deadline)

    def close(self) -> None:
        self._permit.revoke()
        self.local.guardian.close()
        self.resources.close()
