"""Where a command line runs: on this machine, or for a line with two remote ends, on one of those."""

import shlex
import threading
import zlib
from collections.abc import Sequence
from functools import lru_cache
from urllib.parse import unquote, urlsplit

from scheduler.domain.jobs import Job
from scheduler.domain.lines import Line
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.tools.rsync import Rsync
from scheduler.domain.tools.tool import End
from scheduler.launchers.launcher import NO_IO, Exit, Launcher, ProcessIO, Programs
from scheduler.launchers.login import at
from scheduler.launchers.ssh.lookup import Address, addresses_of
from scheduler.launchers.ssh.peers import peer_ssh
from scheduler.work.commands.surroundings import surrounded

_WITH_SOCKETS = (
    's=/tmp/bisched-$(id -u); mkdir -m 700 $s 2>/dev/null; [ -O $s ] && ! [ -L $s ] && chmod 700 $s && exec "$@"; '
    'echo "$s belongs to another account; remove it" >&2; exit 1'
)


class Site:
    """A line with its tool, and the way to run words where the line runs."""

    def __init__(
        self, job: Job, line: Line, launcher: Launcher, settings: Settings, token: str, *, attached: bool = False
    ) -> None:
        self.line, self.tool, self._token = line, line.tool(), token
        self._programs: Programs = launcher.local
        self._host = settings.processor(job.a)
        self.is_here = not (self.tool and self.tool.runs_on)
        if isinstance(tool := self.tool, Rsync) and (near := tool.runs_on):
            ends = [(tool.source, job.a), (tool.destination, job.b)]
            (_, name), (far, far_name) = ends if near is tool.source else reversed(ends)
            self._host, self._programs = settings.ssh.fill(_login(near, settings.processor(name))), launcher.ssh
            if tool.remote_shell:
                user = ["-l", near.user] if near.user else []
                self._programs = launcher.through([*shlex.split(tool.remote_shell), *user, near.host])
            elif far.scheme == "ssh":
                tool.use_remote_shell(_ssh_to(_login(far, settings.processor(far_name)), name, attached))

    def execute(self, words: Sequence[str], stop: threading.Event, io: ProcessIO = NO_IO) -> Exit:
        words = surrounded(words, self.line.cwd if self.is_here else None, self.line.env)
        return self._programs.execute(self._host, words, self._token, stop, io)

    def clear(self) -> bool:
        return self._programs.clear(self._token, [self._host])

    def size(self, stop: threading.Event, *, of_source: bool) -> int | None:
        """By a dry run."""
        if self.tool and (words := self.tool.source_listing() if of_source else self.tool.dry_run()):
            ending = self.execute(words, stop, ProcessIO(shares_login=True))
            return self.tool.size_in(ending.stdout + ending.stderr)
        return None


def _login(end: End, processor: Processor) -> Processor:
    """As the line writes it, unless that is the name of a processor which has an address of its own."""
    url = processor.url.get_secret_value() if processor.url else ""
    own = f"ssh://{processor.host}" if processor.host else url if url.startswith(("ssh://", "sftp://")) else ""
    parts = urlsplit(own)
    host = parts.hostname if end.host == processor.name and parts.hostname else end.host
    return at(processor, host, end.port or parts.port, end.user or unquote(parts.username or ""))


def _ssh_to(far: Processor, near: str, attached: bool) -> list[str]:
    """For another host, which may not know this machine's aliases. The dry run's connection serves the real run.

    An attached line shares none: logins that race for a socket make ssh warn, and its caller would see that.
    """
    real = _address(far.host or "")
    socket = f"/tmp/bisched-%i/{zlib.crc32(near.encode()):x}.%C"  # Containers may share /tmp and a host name.
    ssh = [*peer_ssh(real, far, "none" if attached else socket), f"-oHostName={real.host}"]
    return ssh if attached else ["sh", "-c", _WITH_SOCKETS, "sh", *ssh]


@lru_cache(maxsize=1024)
def _address(host: str) -> Address:
    """What this machine's ssh would add by default is left to the other host."""
    real, *alias = addresses_of(Processor(name=host))
    return Address(real.host, None if real.port == "22" else real.port, real.user if alias or "@" in host else None)
