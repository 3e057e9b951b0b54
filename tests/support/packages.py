"""The programs that tests need. Without one a test is skipped, except in CI, where it fails."""

import os
import shutil
from glob import glob

import pytest

# The Debian package of each. .ci/run installs them.
PACKAGES = {
    "chromium": "chromium",
    "flock": "util-linux",
    "git": "git",
    "initdb": "postgresql",
    "iperf3": "iperf3",
    "pgbouncer": "pgbouncer",
    "ping": "iputils-ping",
    "prlimit": "util-linux",
    "rsync": "rsync",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "srun": "slurm-client",
    "ssh": "openssh-client",
    "sshd": "openssh-server",
}
REASON = "needs the Debian package "


def find(program):
    """Debian keeps servers off a user's PATH."""
    servers = sorted(glob("/usr/lib/postgresql/*/bin"), reverse=True)
    found = shutil.which(program, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin", *servers]))
    return found and os.path.realpath(found) if program == "initdb" else found


def require(program):
    """The program's path."""
    if not (found := find(program)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(REASON + PACKAGES[program])
    return found


def skipped_line(reasons):
    """What was skipped for want of a program, and how to install it; or None."""
    wanted = [reason.partition(REASON)[2] for reason in reasons if REASON in reason]
    if wanted:
        return f"{len(wanted)} tests were skipped. To run them: sudo apt-get install {' '.join(sorted(set(wanted)))}"
    return None
