"""A real SSH server on loopback that runs commands as sshd does: through a shell, in a session of their own."""

import asyncio
import os
import threading
from asyncio.subprocess import PIPE
from contextlib import contextmanager, suppress

import asyncssh

from scheduler.domain.connections import SshSettings
from scheduler.launchers.background import BackgroundLoop


class SshServer:
    def __init__(self, folder, *, new_sessions=True, path=None):
        self.logins = 0
        self.turn_away = 0  # So many of the next clients are dropped before the handshake, as MaxStartups does.
        self._new_sessions = new_sessions
        self._environment = {"PATH": path or os.environ["PATH"]}
        self._connections = []
        self._background = BackgroundLoop("sshd")
        host_key, client_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
        self._listener = self._background.run(self._listen(host_key, client_key))
        self.host = f"tester@127.0.0.1:{self._listener.get_port()}"
        self.known_hosts, self.identity_file = folder / "known_hosts", folder / "identity"
        self.known_hosts.write_text(f"[127.0.0.1]:{self._listener.get_port()} {host_key.export_public_key().decode()}")
        client_key.write_private_key(self.identity_file)

    def settings(self, **changes):
        return SshSettings(**{"known_hosts": self.known_hosts, "identity_file": self.identity_file, **changes})

    def drop(self):
        """Cuts every connection."""

        async def abort():
            while self._connections:
                self._connections.pop().abort()

        self._background.run(abort())

    @contextmanager
    def silent(self):
        """Passes nothing on and closes nothing, like a pulled cable."""
        frozen, thaw = threading.Event(), threading.Event()
        self._background.loop.call_soon_threadsafe(lambda: frozen.set() or thaw.wait())
        frozen.wait()
        try:
            yield
        finally:
            thaw.set()

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self._background.loop.call_soon_threadsafe(self._listener.close)
        self.drop()
        self._background.close()

    async def _listen(self, host_key, client_key):
        server = self

        class Doorman(asyncssh.SSHServer):
            def connection_made(self, connection):
                server._connections.append(connection)
                if server.turn_away:
                    server.turn_away -= 1
                    connection.abort()

            def auth_completed(self):
                server.logins += 1

        return await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=Doorman,
            server_host_keys=[host_key],
            authorized_client_keys=asyncssh.import_authorized_keys(client_key.export_public_key().decode()),
            process_factory=self._serve,
            encoding=None,
        )

    async def _serve(self, session):
        child = await asyncio.create_subprocess_shell(
            session.command,
            stdin=PIPE,
            stdout=PIPE,
            stderr=PIPE,
            env=self._environment,
            start_new_session=self._new_sessions,
        )
        feeding = asyncio.create_task(_pump(session.stdin, child.stdin))
        feeding.add_done_callback(lambda _: child.stdin.close())
        await asyncio.gather(_pump(child.stdout, session.stdout), _pump(child.stderr, session.stderr))
        session.exit(await child.wait() & 0xFF)
        feeding.cancel()


async def _pump(reader, writer):
    with suppress(asyncssh.Error):
        while data := await reader.read(65536):
            with suppress(OSError, asyncssh.Error):
                writer.write(data)
                await writer.drain()
