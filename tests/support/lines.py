"""Trees, far ends and waits for the tests of command lines."""

import os
import random
import shlex
import socket
import stat
import subprocess
from contextlib import contextmanager, suppress

from tests.support.command import until
from tests.support.packages import require

LONG_AGO = 1_500_000_000


def plant(folder, seed=0, size=50_000, files=12):
    """A source with links and odd names, and a destination that is partly stale."""
    chance = random.Random(seed)
    (folder / "src/sub dir").mkdir(parents=True)
    (folder / "dst/sub dir").mkdir(parents=True)
    for number in range(files):
        path = folder / "src" / ("sub dir" if number % 2 else "") / f"f{number}.{'tmp' if number == 4 else 'bin'}"
        path.write_bytes(chance.randbytes(size))
        path.chmod(chance.choice([0o600, 0o644, 0o755]))
    (folder / "src/link").symlink_to("f0.bin")
    os.link(folder / "src/f0.bin", folder / "src/twin")
    (folder / "dst/f2.bin").write_bytes((folder / "src/f2.bin").read_bytes()[: size // 2])
    (folder / "dst/stray").write_text("stray")
    for path in folder.glob("*/**/*"):
        os.utime(path, (LONG_AGO, LONG_AGO - ("dst" in path.parts)), follow_symlinks=False)


def tree(folder):
    """The content and the attributes of all that is in it. A time that the copy itself set counts as none."""
    found = {}
    for path in folder.rglob("*"):
        info = path.lstat()
        is_file = stat.S_ISREG(info.st_mode)
        content = path.read_bytes() if is_file else path.is_symlink() and os.readlink(path)
        kept = info.st_mtime if is_file and info.st_mtime <= LONG_AGO else None
        found[str(path.relative_to(folder))] = content, info.st_mode, info.st_nlink, info.st_uid, kept
    return found


def remote_shell(server):
    """For rsync's -e."""
    options = ["-F", os.devnull, "-p", server.port, "-i", server.identity_file, "-oBatchMode=yes"]
    return shlex.join(map(str, ["ssh", *options, f"-oUserKnownHostsFile={server.known_hosts}"]))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as spare:
        return spare.getsockname()[1]


@contextmanager
def rsync_daemon(folder, port, *lines):
    """It serves the folder as the module `data`."""
    settings = ["use chroot = no", f"log file = {folder}.log", "[data]", f"path = {folder}", "read only = no", *lines]
    settings += [f"uid = {os.getuid()}", f"gid = {os.getgid()}"] * (os.getuid() == 0)
    (config := folder.with_suffix(".conf")).write_text("\n".join([*settings, ""]))
    words = [require("rsync"), "--daemon", "--no-detach", "--address=127.0.0.1", f"--port={port}", f"--config={config}"]

    def answers():
        with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
            return True
        return False

    with subprocess.Popen(words, stdin=subprocess.DEVNULL) as daemon:
        try:
            until(answers)
            yield
        finally:
            daemon.kill()


def job_where(scheduler, name, **wanted):
    """Waits until the job has such fields. A callable stands for a test of one."""

    def found():
        for job in scheduler.jobs(name):
            values = ((getattr(job, field), value) for field, value in wanted.items())
            return all(value(own) if callable(value) else own == value for own, value in values) and job
        return None

    return until(found, f"{name} with {wanted}")


def gated(name):
    """A program that marks its start with a file, and ends when another appears."""
    return ["sh", "-c", 'echo $$ >"$0.pid"; touch "$0.began"; until [ -e "$0.go" ]; do sleep 0.02; done', str(name)]
