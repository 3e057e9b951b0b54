"""The programs and extras that tests need. Without one a test is skipped, except in CI, where it fails."""

import os
import shutil
import sys
from glob import glob

import pytest

# The Debian package of each. .ci/run installs them.
PACKAGES = {
    "busybox": "busybox",
    "chromium": "chromium",
    "curl": "curl",
    "flock": "util-linux",
    "git": "git",
    "initdb": "postgresql",
    "iperf3": "iperf3",
    "openssl": "openssl",
    "pgbouncer": "pgbouncer",
    "ping": "iputils-ping",
    "prlimit": "util-linux",
    "rclone": "rclone",
    "rrsync": "rsync",
    "rsync": "rsync",
    "setfacl": "acl",
    "setpriv": "util-linux",
    "sftp-server": "openssh-sftp-server",
    "slurmctld": "slurmctld",
    "slurmd": "slurmd",
    "srun": "slurm-client",
    "ssh": "openssh-client",
    "sshd": "openssh-server",
}
REASON = "needs the Debian package "
# The modules that only an extra installs.
EXTRAS = {
    "aiohttp": "s3",
    "apprise": "notify",
    "asyncssh": "ssh",
    "botocore": "s3",
    "distributed": "dask",
    "fastapi": "web",
    "moto": "test",
    "playwright": "dev",
    "prometheus_client": "metrics",
    "psycopg": "postgres",
    "s3fs": "s3",
    "schemathesis": "dev",
    "uvicorn": "web",
}


def find(program):
    """Debian keeps servers off a user's PATH."""
    servers = ["/usr/sbin", "/usr/lib/openssh", *sorted(glob("/usr/lib/postgresql/*/bin"), reverse=True)]
    found = shutil.which(program, path=os.pathsep.join([os.environ.get("PATH", ""), *servers]))
    return found and os.path.realpath(found) if program == "initdb" else found


def require(program):
    """The program's path."""
    if not (found := find(program)):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(REASON + PACKAGES[program])
    return found


def _skip_for_missing_extra(report, error):
    """Outside CI, turns a failure that comes from importing an absent extra into a skip."""
    while error and not os.environ.get("CI"):
        if isinstance(error, ModuleNotFoundError) and (extra := EXTRAS.get(str(error.name).partition(".")[0])):
            report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"needs pip install '.[{extra}]'")
            return
        error = error.__cause__ or error.__context__


def skipped_line(reasons):
    """What was skipped for want of a program, and how to install it; or None."""
    wanted = [reason.partition(REASON)[2] for reason in reasons if REASON in reason]
    if wanted:
        return f"{len(wanted)} tests were skipped. To run them: sudo apt-get install {' '.join(sorted(set(wanted)))}"
    return None


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    report = yield
    if report.failed and (call := getattr(report, "call", None)):
        _skip_for_missing_extra(report, call.excinfo.value)
        # pytest leaves the half-imported module behind, which would hide the cause from its next importer.
        sys.modules.pop(report.fspath.removesuffix(".py").replace("/", "."), None)
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(call):
    report = yield
    if report.failed and call.excinfo:
        _skip_for_missing_extra(report, call.excinfo.value)
    return report


def pytest_terminal_summary(terminalreporter):
    if line := skipped_line(report.longrepr[2] for report in terminalreporter.stats.get("skipped", ())):
        terminalreporter.write_line(line)
