"""A real SFTP server on loopback, which fails on demand."""

import asyncio
import errno
import os
import threading
from collections.abc import Callable
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import asyncssh

from scheduler.domain.processors import Processor

USER = "tester"
PASSWORD = "s3cr3t/p@ss"


@dataclass
class Faults:
    """Set at any time. `on_traffic` is called with the length of each read or write, before it is served."""

    full_for: int = 0  # So many writes find the disk full.
    corrupt: bool = False  # Flips a bit of the next write.
    stalled: bool = False
    denied: str | None = None  # A path with this ending cannot be opened or listed.
    plain: bool = False  # No posix-rename and no fsync.
    folding: str | None = None  # Beneath this folder, case is ignored.
    on_traffic: Callable[[int], None] = lambda length: None


class Files(asyncssh.SFTPServer):
    """Serves the machine's own paths, as OpenSSH does, so that only the client keeps to its root."""

    def __init__(self, channel, server):
        super().__init__(channel)
        self._server = server

    def map_path(self, path):
        top = os.fsencode(self._server.faults.folding or "\0")
        return top + path.removeprefix(top).lower() if path.startswith(top) else path

    async def _serve(self, length):
        self._server.faults.on_traffic(length)
        while self._server.faults.stalled:
            await asyncio.sleep(0.02)
        if self.channel.is_closing():
            raise asyncssh.SFTPConnectionLost("dropped")

    def _permit(self, path):
        if (denied := self._server.faults.denied) and path.endswith(os.fsencode(denied)):
            raise PermissionError(errno.EACCES, "Permission denied")

    def open(self, path, pflags, attrs):
        self._permit(path)
        return super().open(path, pflags, attrs)

    def scandir(self, path):
        self._permit(path)
        return super().scandir(path)

    async def read(self, file_obj, offset, size):
        data = super().read(file_obj, offset, size)
        await self._serve(len(data))
        self._server.bytes_read += len(data)
        return data

    async def write(self, file_obj, offset, data):
        await self._serve(len(data))
        faults = self._server.faults
        if faults.full_for:
            faults.full_for -= 1
            super().write(file_obj, offset, data[: len(data) // 2])
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if faults.corrupt:
            faults.corrupt, data = False, bytes([data[0] ^ 1]) + data[1:]
        self._server.bytes_written += len(data)
        return super().write(file_obj, offset, data)

    def posix_rename(self, oldpath, newpath):
        if self._server.faults.plain:
            raise NotImplementedError
        return super().posix_rename(oldpath, newpath)

    def fsync(self, file_obj):
        if self._server.faults.plain:
            raise NotImplementedError
        return super().fsync(file_obj)


class Logins(asyncssh.SSHServer):
    def __init__(self, server):
        self._server = server

    def connection_made(self, conn):
        self._connection = conn
        self._server.connections.add(conn)
        self._server.logins += 1

    def connection_lost(self, exc):
        self._server.connections.discard(self._connection)

    def password_auth_supported(self):
        return True

    def validate_password(self, username, password):
        return (username, password) == (USER, PASSWORD)


class SftpServer:
    def __init__(self, folder: Path):
        folder.mkdir(parents=True, exist_ok=True)
        self.known_hosts, self.identity_file = folder / "known_hosts", folder / "identity"
        self.faults = Faults()
        self.connections = set()
        self.logins = self.bytes_read = self.bytes_written = 0
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self._listener = self._run(self._listen())
        self.port = self._listener.get_port()

    def _run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    async def _listen(self):
        host_key, user_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
        user_key.write_private_key(self.identity_file)
        self.identity_file.chmod(0o600)
        listener = await asyncssh.listen(
            "127.0.0.1",
            0,
            server_factory=lambda: Logins(self),
            server_host_keys=[host_key],
            authorized_client_keys=asyncssh.import_authorized_keys(user_key.export_public_key().decode()),
            sftp_factory=lambda channel: Files(channel, self),
            gss_host=None,
        )
        self.known_hosts.write_text(f"[127.0.0.1]:{listener.get_port()} {host_key.export_public_key().decode()}")
        return listener

    def table(self, root):
        """The settings of a processor whose files are in `root`."""
        url = f"sftp://{USER}@127.0.0.1:{self.port}{root}"
        return {"url": url, "known_hosts": str(self.known_hosts), "identity_file": str(self.identity_file)}

    def processor(self, name, root, **settings):
        return Processor(name=name, **self.table(root) | settings)

    def drop(self):
        """Cuts every connection, without a goodbye."""
        for connection in list(self.connections):
            if threading.current_thread() is self._thread:  # Or it would first answer all the requests that it holds.
                connection.abort()
            else:
                self._loop.call_soon_threadsafe(connection.abort)

    def after(self, length, action):
        """Calls `action` once, when so many more bytes have been read or written."""

        def count(passing):
            nonlocal length
            length -= passing
            if length < 0:
                self.faults.on_traffic = lambda length: None
                action()

        self.faults.on_traffic = count

    def close(self):
        async def shut():
            self._listener.close()
            for connection in list(self.connections):
                connection.abort()
            if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(tasks, timeout=5)

        self.faults = Faults()
        self._run(shut())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()


@contextmanager
def sftp_server(folder):
    server = SftpServer(folder)
    try:
        yield server
    finally:
        server.close()
