"""A real Dask cluster on loopback, with TLS: one process for the scheduler, and one for each worker."""

import os
import socket
import subprocess
import sys
from pathlib import Path

import psutil

from scheduler.domain.connections import DaskSettings
from tests.support.programs import eventually

# Dask's own command. Its search for this machine's address would open a socket toward a public one. By
# default its self-monitoring takes an eighth of a core for each idle cluster.
_DASK = """
import dask, distributed.utils
dask.config.set({
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "30s",
    "distributed.worker.profile.enabled": False,
})
distributed.utils._get_ip = lambda *arguments, **keywords: "127.0.0.1"
from dask.cli import run_cli
run_cli()
"""
# Workers import tests.support.calls.
_PATH = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[2])]))
_LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


def write_certificate(folder):
    """A certificate that signs itself, and its key."""
    from distributed.security import Security

    security, certificate, key = Security.temporary(), folder / "dask.pem", folder / "dask.key"
    certificate.write_text(security.tls_client_cert)
    key.write_text(security.tls_client_key)
    return certificate, key


class Cluster:
    """Each worker runs in the folder of its name, so a relative path tells the workers apart."""

    def __init__(self, folder, names):
        self.folder = Path(folder)
        self.certificate, self.key = write_certificate(self.folder)
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self._port = spare.getsockname()[1]
        self.address = f"tls://127.0.0.1:{self._port}"
        self.processes = {}
        self._names = names
        self._lives = {}  # How often each worker had registered before its last start.

    def __enter__(self):
        try:
            self._spawn("scheduler", "scheduler", "--port", str(self._port), "--protocol", "tls")
            for name in self._names:
                self.start(name, wait=False)
            for name in self._names:
                self._await(name)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for name in list(self.processes):
            self.kill(name)

    def settings(self, **changes):
        files = {"ca_file": self.certificate, "certificate": self.certificate, "key": self.key}
        return DaskSettings(**{"address": self.address, **files, **changes})

    def start(self, name, wait=True, nanny=False, **environment):
        self._lives[name] = self._registrations(name)
        options = [
            "--name",
            name,
            "--nanny" if nanny else "--no-nanny",
            "--nthreads",
            "1",
            "--local-directory",
            str(self.folder),
        ]
        self._spawn(name, "worker", self.address, *options, **environment)
        if wait:
            self._await(name)

    def is_up(self, name):
        return self._registrations(name) > self._lives[name]

    def kill(self, name):
        process = self.processes.pop(name)
        if "--nanny" in process.args:
            for child in psutil.Process(process.pid).children():
                child.kill()
        process.kill()
        process.wait()

    def log(self, name):
        path = self.folder / f"{name}.log"
        return path.read_text() if path.exists() else ""

    def _registrations(self, name):
        return self.log(name).count("Registered to")

    def _await(self, name):
        eventually(lambda: self.is_up(name) or self.processes[name].poll() is not None, 120)
        assert self.processes[name].poll() is None, self.log(name)

    def _spawn(self, name, *words, **environment):
        tls = ["--tls-ca-file", self.certificate, "--tls-cert", self.certificate, "--tls-key", self.key]
        (self.folder / name).mkdir(exist_ok=True)
        with (self.folder / f"{name}.log").open("a") as log:
            self.processes[name] = subprocess.Popen(
                [sys.executable, "-c", _DASK, *words, *_LOOPBACK, *tls],
                cwd=self.folder / name,
                env={**os.environ, "PYTHONPATH": _PATH, **environment},
                stdout=log,
                stderr=log,
            )
