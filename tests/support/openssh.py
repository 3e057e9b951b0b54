"""OpenSSH's own server on loopback, with keys and configuration of its own. It lets in the account that runs it."""

import os
import pwd
import socket
import subprocess
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from scheduler.domain.connections import SshSettings
from tests.support.packages import require
from tests.support.programs import eventually, lives


def make_key(path, passphrase=""):
    """Writes a private key, and returns the public one."""
    require("ssh")
    subprocess.run(["ssh-keygen", "-q", "-t", "ed25519", "-N", passphrase, "-C", "", "-f", str(path)], check=True)
    return Path(f"{path}.pub").read_text()


class Sshd:
    """A context manager. Sessions have `home` as $HOME and SFTP starts there, but commands start in the real home.

    `config` holds lines of sshd_config, which win over the defaults. `sftp` holds arguments of the SFTP server, or is
    None for a host without one. `path` is the sessions' $PATH, and `prefix` goes before the server's command.
    """

    defaults = ()  # Further lines of sshd_config, for every server.

    def __init__(self, folder, *, config=(), sftp="", path=None, address="127.0.0.1", port=None, prefix=()):
        self._program = require("sshd")
        self.folder = Path(folder).absolute()
        self.home = self.folder / "home"
        self.home.mkdir(parents=True)
        self.user, self.address, self.port = pwd.getpwuid(os.getuid()).pw_name, address, port or _free_port()
        self.host = f"{self.user}@{address}:{self.port}"
        self.known_hosts, self.identity_file = self.folder / "known_hosts", self.folder / "identity"
        self._prefix, self._process = prefix, None
        name = address if self.port == 22 else f"[{address}]:{self.port}"
        self.known_hosts.write_text(f"{name} {make_key(self.folder / 'host_key')}")
        self.authorize(make_key(self.identity_file))
        lines = [
            *config,
            *self.defaults,
            "Match all",
            f'AuthorizedKeysFile "{self.folder}/authorized_keys"',
            f'SetEnv "HOME={self.home}" "PATH={path or os.environ["PATH"]}"',
            "PasswordAuthentication no",
            "KbdInteractiveAuthentication no",
            "PermitUserRC no",
        ]
        self._options = ["PidFile none", "StrictModes no", "UsePAM no", f"ListenAddress {address}:{self.port}"]
        subsystem = [] if sftp is None else [f"Subsystem sftp internal-sftp -d {self.home} {sftp}"]
        (self.folder / "sshd_config").write_text("\n".join([*subsystem, *lines, ""]))

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()

    def authorize(self, public_key):
        with (self.folder / "authorized_keys").open("a") as file:
            file.write(public_key)

    def table(self, root=None, **changes):
        """A processor's table, fit for TOML or for `Processor(name=..., **table)`. With a root, it has a URL too."""
        files = {"known_hosts": str(self.known_hosts), "identity_file": str(self.identity_file)}
        return {"host": self.host, **files, **({"url": f"sftp://{self.host}{root}"} if root else {}), **changes}

    def host_block(self, alias, **changes):
        """A block for ssh_config. A keyword whose value is None is left out."""
        options = {"HostName": self.address, "Port": self.port, "User": self.user, "IdentitiesOnly": "yes"}
        options |= {"IdentityFile": self.identity_file, "UserKnownHostsFile": self.known_hosts, **changes}
        return f"Host {alias}\n" + "".join(f"  {key} {value}\n" for key, value in options.items() if value is not None)

    def settings(self, **changes):
        return SshSettings(**{"known_hosts": self.known_hosts, "identity_file": self.identity_file, **changes})

    def log(self):
        path = self.folder / "sshd.log"
        return path.read_text(errors="replace") if path.exists() else ""

    @property
    def logins(self):
        return self.log().count("Accepted ")

    def start(self):
        """Also after `stop`, on the same port."""
        if os.getuid() == 0:
            os.makedirs("/run/sshd", exist_ok=True)  # Its empty jail, which Debian makes only when the service starts.
        starts = self.log().count("Server listening")
        files = ["-f", self.folder / "sshd_config", "-h", self.folder / "host_key", "-E", self.folder / "sshd.log"]
        words = [*self._prefix, self._program, "-D", *files, *(f"-o{option}" for option in self._options)]
        self._process = subprocess.Popen(words, stdin=subprocess.DEVNULL, start_new_session=True)
        eventually(lambda: self.log().count("Server listening") > starts or self._process.poll() is not None)
        assert self._process.poll() is None, self.log()

    def stop(self):
        """Stops listening, and cuts every connection."""
        if self._process:
            psutil.Process(self._process.pid).suspend()  # So that it accepts no more.
            self.drop()
            self._process.kill()
            self._process.wait()
            self._process = None

    def drop(self):
        """Cuts every connection. The programs of their sessions are left to notice."""
        connections = self._connections()
        _each(psutil.Process.kill, connections)
        eventually(lambda: not any(map(lives, connections)))

    @contextmanager
    def silent(self):
        """Passes nothing on and closes nothing, like a pulled cable."""
        listener = psutil.Process(self._process.pid)
        listener.suspend()
        frozen = self._connections()
        _each(psutil.Process.suspend, frozen)
        try:
            yield
        finally:
            _each(psutil.Process.resume, [listener, *frozen])

    def _connections(self):
        found = []
        for child in psutil.Process(self._process.pid).children(recursive=True):
            with suppress(psutil.NoSuchProcess):
                if child.name().startswith("sshd"):
                    found.append(child)
        return found


def client_home(folder, *blocks):
    """Makes a folder to be a client's $HOME, with these blocks as its ~/.ssh/config."""
    (Path(folder) / ".ssh").mkdir(parents=True, exist_ok=True)
    (Path(folder) / ".ssh/config").write_text("".join(blocks))
    return Path(folder)


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


def _each(action, processes):
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            action(process)
