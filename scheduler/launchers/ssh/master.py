"""One `ssh` process that stays logged in, and carries the sessions of others that attach to its socket."""

import os
import re
import shlex
import shutil
import signal
import subprocess
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from scheduler.launchers.launcher import LaunchError, StoppedError, UnreachableError
from scheduler.launchers.ssh.errors import login_failure, went_through_proxy
from scheduler.launchers.ssh.lookup import is_listening
from scheduler.launchers.ssh.options import Login, quoted

# The kernel closes our end of standard input however we end. Then the folder $0 goes, and ssh with its jump hosts.
_KEEPER = """
exec 3<&0 </dev/null
{ trap '' HUP INT TERM; read -r _ <&3; rm -rf "$0"; kill -s KILL 0; } &
export BISCHED_SSH_ASKER=$$
exec "$@" 3<&-
"""
_PLAIN_FOLDER = re.compile(r"[\w/.-]{1,55}", re.ASCII)  # A socket's path is short, and ssh puts ours in a command.
_NOTICING = 1.0  # Seconds by which the master's end may follow that of a session.


class SshConnection:
    """An OpenSSH control master: our own, or the user's if the login names its socket.

    `words` and `rsh` only attach to it: they need no environment, hold no secret, and never log in themselves.
    """

    def __init__(self, name: str, login: Login) -> None:
        self.name = name  # Of the processor that uses it.
        self.host = f"[{login.host}]" if ":" in login.host else login.host  # As rsync wants it.
        self.reused = self.joined = False
        self.distrusted = False  # Then it is lent no more, and is closed once nobody uses it.
        self._login = login
        try:
            plain = _PLAIN_FOLDER.fullmatch(tempfile.gettempdir())
            self._folder = Path(tempfile.mkdtemp(prefix="bisched-ssh-", dir=None if plain else "/tmp"))
            self._socket, self._log = self._folder / "socket", self._folder / "log"
            self._ssh = ["ssh", *login.options, "-S", str(self._socket)]
            self._keys = [self._folder / f"key-{number}" for number in range(len(login.keys))]
            for file, key in zip(self._keys, login.keys, strict=True):
                file.touch(0o600)
                file.write_bytes(key.content)
            if login.config:
                offers = "".join(f"\nHost *\nIdentityFile {quoted(file)}\n" for file in self._keys)
                (self._folder / "config").write_bytes(os.fsencode(login.config + offers))
                self._ssh += ["-F", str(self._folder / "config")]
            master = [*self._ssh, "-oControlMaster=yes", "-N", login.host]
            if login.socket:  # Only the folder and the keeper are ours to end.
                self._socket.symlink_to(os.path.abspath(login.socket))
                master = ["sleep", "2147483647"]
            with self._log.open("wb") as log:
                self._process = subprocess.Popen(
                    ["/bin/sh", "-c", _KEEPER, self._folder, *master],
                    env=login.environment(),
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=log,
                    start_new_session=True,
                )
        except (OSError, ValueError) as error:
            raise LaunchError(f"cannot start ssh for {name}: {error}; check this machine's limits and /tmp") from None

    def words(self, command: str, *, subsystem: bool = False) -> list[str]:
        """Runs a command through the account's shell, or starts a subsystem such as `sftp`."""
        return [*self._attach(), *(["-s"] if subsystem else []), "--", self._login.host, command]

    @property
    def rsh(self) -> str:
        """For `rsync -e`."""
        return shlex.join(self._attach())

    @property
    def alive(self) -> bool:
        # Cleaners of /tmp take old sockets.
        return not self.distrusted and self._runs() and self._socket.exists()

    @property
    def overfull(self) -> bool:
        """Whether the host has refused a session, since others were sharing the connection."""
        return self.joined and "open failed" in self.said()

    def await_login(self, seconds: float, unless: Callable[[], bool]) -> bool:
        """Returns False if ssh has given up. Raises TimeoutError or StoppedError if we do."""
        deadline = time.monotonic() + seconds
        while not self._socket.exists():
            if self._process.poll() is not None:
                return False
            if unless():
                raise StoppedError(f"the login to {self.name} was stopped")
            if time.monotonic() > deadline:
                raise TimeoutError
            time.sleep(0.005)
        for file in self._keys:
            file.unlink()
        return True

    def said(self) -> str:
        """The end of the master's standard error."""
        with suppress(OSError):
            return self._log.read_bytes()[-8192:].decode(errors="replace").replace("\r", "")
        return ""

    def failure(self, *, timed_out: bool = False) -> LaunchError:
        """Why the login failed."""
        said = "no answer in time" if timed_out else self.said()
        return login_failure(self.name, said, self._jump_host() if timed_out or went_through_proxy(said) else None)

    def lost(self) -> UnreachableError | None:
        """After a session has failed: the error to raise if that was because the connection died."""
        deadline = time.monotonic() + _NOTICING
        while self._runs():
            if time.monotonic() > deadline:
                return None
            time.sleep(0.01)
        return UnreachableError(f"lost touch with {self.name} over SSH; check the host", self.name)

    def close(self) -> None:
        assert self._process.stdin
        if self._process.poll() is None:
            with suppress(OSError):
                os.killpg(self._process.pid, signal.SIGKILL)
        self._process.stdin.close()
        self._process.wait()
        shutil.rmtree(self._folder, ignore_errors=True)

    def _runs(self) -> bool:
        return self._process.poll() is None and (not self._login.socket or is_listening(str(self._socket)))

    def _attach(self) -> list[str]:
        return [*self._ssh, "-oControlMaster=no", "-oProxyCommand=false"]

    def _jump_host(self) -> str | None:
        with suppress(OSError, subprocess.SubprocessError):
            words = [*self._ssh, "-G", self._login.host]
            settings = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, timeout=5).stdout
            if found := re.search(rb"^proxyjump (.+)", settings, re.MULTILINE):
                return found[1].decode(errors="replace")
        return None
