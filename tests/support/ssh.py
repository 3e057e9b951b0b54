"""An SSH server on loopback that takes a password, which OpenSSH's does only for a real account. It runs nothing."""

import asyncio
import threading
from contextlib import contextmanager


@contextmanager
def password_server(password):
    """Gives its address, and the list of the passwords that clients have tried."""
    import asyncssh

    tried = []

    class Doorman(asyncssh.SSHServer):
        def password_auth_supported(self):
            return True

        def validate_password(self, username, given):
            tried.append(given)
            return given == password

    async def listen():
        key = asyncssh.generate_private_key("ssh-ed25519")
        return await asyncssh.listen("127.0.0.1", 0, server_factory=Doorman, server_host_keys=[key])

    loop = asyncio.new_event_loop()
    listener = loop.run_until_complete(listen())
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield f"tester@127.0.0.1:{listener.get_port()}", tried
    finally:
        loop.call_soon_threadsafe(listener.close)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
