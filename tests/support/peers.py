"""SSH hosts that have keys of their own, and may log in to each other."""

import os
import shlex

from tests.support.openssh import Sshd, make_key
from tests.support.packages import require


class Peer(Sshd):
    """All hosts share one account, so each gets its own SSH configuration through an `ssh` at the head of its PATH."""

    def __init__(self, folder, **options):
        self.programs = folder / "bin"
        super().__init__(folder, path=f"{self.programs}{os.pathsep}{os.environ['PATH']}", **options)
        self.public_key, self._known = make_key(folder / "own_key"), folder / "own_known_hosts"
        config = folder / "own_config"
        config.write_text(f'IdentityFile "{folder}/own_key"\nUserKnownHostsFile "{self._known}"\n')
        self._known.touch()
        self.program("ssh", f'exec {shlex.join([require("ssh"), "-F", str(config)])} "$@"')

    def program(self, name, script):
        """Puts a script in the place of a program, for this host's sessions."""
        self.programs.mkdir(exist_ok=True)
        (self.programs / name).write_text(f"#!/bin/sh\n{script}\n")
        (self.programs / name).chmod(0o755)

    def knows(self, other):
        with self._known.open("a") as file:
            file.write(other.known_hosts.read_text())

    def admits(self, other):
        self.authorize(other.public_key)
        other.knows(self)
