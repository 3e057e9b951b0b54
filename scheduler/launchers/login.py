"""How to log in to a processor's host, for SFTP and for commands alike."""

from typing import Any

from scheduler.domain.processors import Processor

KEEPALIVES = 4


def connect_options(processor: Processor) -> dict[str, Any]:
    """Keywords for `asyncssh.connect`, apart from host, port and user. They may hold a password: never log them."""
    options: dict[str, Any] = {
        # To asyncssh, () means ~/.ssh/known_hosts and None means no check. sshfs would choose None.
        "known_hosts": () if processor.check_host_key else None,
        "connect_timeout": min(processor.stall_timeout, 15),
        "keepalive_interval": processor.stall_timeout / KEEPALIVES,
        "keepalive_count_max": KEEPALIVES,
    }
    if processor.known_hosts and processor.check_host_key:
        options["known_hosts"] = str(processor.known_hosts.expanduser())
    if processor.identity_file:
        options |= {"client_keys": [str(processor.identity_file.expanduser())], "agent_path": None}
    if processor.password:
        options["password"] = options["passphrase"] = processor.password.get_secret_value()
    return options


def login_refusal(error: BaseException) -> str | None:
    """Cause and cure if `error`, from `asyncssh.connect`, is one that another attempt cannot mend."""
    import asyncssh

    if isinstance(error, asyncssh.HostKeyNotVerifiable):
        return "the host key is unknown or has changed; check it, then add it to the known_hosts file"
    if isinstance(error, asyncssh.PermissionDenied):
        return "the login was refused; check the user, and the processor's identity_file or password"
    if isinstance(error, asyncssh.KeyImportError | asyncssh.KeyEncryptionError):
        return f"the key cannot be loaded ({error}); check the processor's identity_file, and its password"
    return None
