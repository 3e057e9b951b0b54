"""How one host logs in to another, with its own keys."""

from shlex import quote

from scheduler.domain.processors import Processor
from scheduler.launchers.ssh.lookup import Address
from scheduler.launchers.trees import MARK

_CONNECTING = 5  # Seconds. Between hosts that a firewall keeps apart, a fallback waits this long for each attempt.
_KEEPALIVES = 4


def peer_ssh(address: Address, far: Processor, socket: str) -> list[str]:
    """The words of ssh, less the host. The connection stays open for a while, for others that name the same socket."""
    options = {
        "BatchMode": "yes",
        "ClearAllForwardings": "yes",
        "ConnectTimeout": _CONNECTING,
        "ControlMaster": "auto",
        "ControlPath": socket,
        "ControlPersist": 60,
        "RemoteCommand": "none",
        "ServerAliveCountMax": _KEEPALIVES,
        "ServerAliveInterval": max(round(far.stall_timeout / _KEEPALIVES), 1),
        "Port": address.port,
        "User": address.user and quote(address.user),
        **({} if far.check_host_key else {"StrictHostKeyChecking": "no", "UserKnownHostsFile": "/dev/null"}),
    }
    # Without the mark, the shared connection outlives the slice that happens to open it.
    return ["env", "-u", MARK, "ssh", "-aTx", *(f"-o{name}={value}" for name, value in options.items() if value)]
