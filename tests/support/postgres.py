"""A real PostgreSQL server on loopback, from the system's own package."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path

import psycopg

from tests.support.packages import require


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Postgres:
    def __init__(self, folder):
        self.bin, self.folder, self.port, self.user = Path(require("initdb")).parent, folder, free_port(), None
        if os.geteuid() == 0:  # PostgreSQL refuses root.
            self.user = "nobody"
            shutil.chown(folder, self.user)
        self._run("initdb", "--auth=trust", "--username=bisched", "--encoding=UTF8", "--locale=C", "--no-sync")

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories=''"
        self._run("pg_ctl", "start", "--wait", "--log", str(self.folder / "log"), "-o", options)

    def stop(self, mode="fast"):
        self._run("pg_ctl", "stop", "--wait", "--mode", mode)

    def new_database(self):
        """Returns the URL of an empty database."""
        name, server = f"test_{uuid.uuid4().hex}", f"postgresql://bisched@127.0.0.1:{self.port}"
        with psycopg.connect(f"{server}/postgres", autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return f"{server}/{name}"

    def _run(self, program, *arguments):
        command = [self.bin / program, "-D", self.folder / "data", *arguments]
        ran = subprocess.run(command, user=self.user, cwd=self.folder, capture_output=True, text=True)
        assert ran.returncode == 0, ran.stdout + ran.stderr


@contextmanager
def postgres_server():
    with tempfile.TemporaryDirectory(prefix="bisched-postgres-") as folder:
        server = Postgres(Path(folder))
        server.start()
        try:
            yield server
        finally:
            server.stop("immediate")
