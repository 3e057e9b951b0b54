"""A real PostgreSQL server on loopback, from the system's own package."""

import os
import shutil
import socket
import subprocess
import tempfile
import uuid
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

from tests.support.command import until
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
        import psycopg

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


@contextmanager
def pgbouncer(url):
    """Gives the database's URL behind a pooler that may hand each transaction to another session."""
    program, port, direct = require("pgbouncer"), free_port(), urlsplit(url)
    with tempfile.TemporaryDirectory(prefix="bisched-pgbouncer-") as folder:
        os.chmod(folder, 0o755)
        Path(folder, "users").write_text('"bisched" ""\n')
        Path(folder, "ini").write_text(
            f"[databases]\n* = host=127.0.0.1 port={direct.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
            f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = {folder}/users\n"
            "pool_mode = transaction\ndefault_pool_size = 4\nserver_round_robin = 1\n"
            "server_reset_query_always = 1\n"  # So that whatever relies on a session fails at once.
        )
        user = "nobody" if os.geteuid() == 0 else None
        with subprocess.Popen([program, "-q", f"{folder}/ini"], user=user) as process:
            try:
                until(lambda: _listens(port) or process.poll() is not None)
                yield f"postgresql://bisched@127.0.0.1:{port}{direct.path}"
            finally:
                process.kill()


def _listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0
