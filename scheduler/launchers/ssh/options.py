"""What `ssh` is told about a processor. Whatever the processor leaves out comes from the user's own configuration."""

import math
import os
import pwd
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from pydantic import SecretStr

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import RefusedError

_KEEPALIVES = 4
_USUAL_KEYS = ("id_rsa", "id_ecdsa", "id_ecdsa_sk", "id_ed25519", "id_ed25519_sk")
# Strict, because a job file can name a processor, and a ProxyCommand in ~/.ssh/config would expand the name.
_ADDRESS = re.compile(r"(?:(?P<user>\w[\w.@+\\-]*)@)?(?P<host>\w[\w.+-]*|\[[\w:.%]+\])(?::(?P<port>[0-9]{1,5}))?")


class RewrittenKey(NamedTuple):
    """A private key that ssh refused, converted to a form that it takes."""

    path: str
    content: bytes  # As ssh can read it.


@dataclass(frozen=True, slots=True)
class Login:
    """The arguments and configuration with which ssh logs in to a host. Equal logins may share a connection."""

    host: str
    options: tuple[str, ...]
    config: str  # To be read in place of the usual files, unless it is empty. Unlike options, it reaches jump hosts.
    password: SecretStr | None
    keys: tuple[RewrittenKey, ...] = field(default=(), repr=False)  # To be offered too. They need a `config`.
    socket: str | None = None  # That of the user's own connection, which then serves in place of a login.

    @classmethod
    def to(cls, processor: Processor) -> "Login":
        text = processor.host or processor.name
        found = _ADDRESS.fullmatch(text)
        if not found or int(found["port"] or 0) > 65535:
            shown = re.sub(":.*@", ":***@", text)
            raise RefusedError(f"{shown!r} is not a host; give the processor a host, as [user@]host[:port]")
        host = found["host"].strip("[]")
        options = ["-l", found["user"]] if found["user"] else []
        options += ["-p", found["port"]] if int(found["port"] or 0) else []
        options += [f"-o{name}={value}" for name, value in _options(processor).items()]
        return cls(host, tuple(options), _config(processor, host), processor.password)

    def environment(self) -> dict[str, str]:
        """The environment for ssh. It may hold the password, for the askpass program: never log it."""
        if not self.password:
            return {**os.environ, "SSH_ASKPASS": "false", "SSH_ASKPASS_REQUIRE": "never"}
        return {
            "DISPLAY": "none",  # Before OpenSSH 8.4, this stood for SSH_ASKPASS_REQUIRE.
            **os.environ,
            "SSH_ASKPASS": str(Path(__file__).with_name("askpass.sh")),
            "SSH_ASKPASS_REQUIRE": "force",
            "BISCHED_SSH_SECRET": self.password.get_secret_value(),
        }


def _options(processor: Processor) -> dict[str, object]:
    options: dict[str, object] = {
        "BatchMode": "no" if processor.password else "yes",
        "NumberOfPasswordPrompts": 1,
        "ServerAliveInterval": math.ceil(processor.stall_timeout / (_KEEPALIVES + 1)),
        "ServerAliveCountMax": min(_KEEPALIVES, math.ceil(processor.stall_timeout)),
        # What serves a person at a terminal would get in our way.
        "ClearAllForwardings": "yes",
        "ControlPersist": "no",
        "LogLevel": "INFO",
        "PermitLocalCommand": "no",
        "RemoteCommand": "none",
        "RequestTTY": "no",
    }
    if not processor.check_host_key:
        options |= {"StrictHostKeyChecking": "no", "UserKnownHostsFile": os.devnull, "GlobalKnownHostsFile": os.devnull}
    elif processor.known_hosts:
        options |= {"UserKnownHostsFile": quoted(processor.known_hosts), "GlobalKnownHostsFile": os.devnull}
        options |= {"StrictHostKeyChecking": "yes", "UpdateHostKeys": "no"}
    if key := processor.identity_file:
        if not os.access(os.path.expanduser(key), os.R_OK):
            raise RefusedError(f"the key {key} cannot be loaded; check the identity_file of {processor.name}")
        options |= {"IdentityFile": quoted(key), "IdentitiesOnly": "yes"}
    if processor.forward_agent:
        options["ForwardAgent"] = "yes"
    return options


def _config(processor: Processor, host: str) -> str:
    """Offers the processor's files to jump hosts, and honours a $HOME that is not the account's, as ssh does not."""
    own, usual = Path(os.path.expanduser("~/.ssh")), _accounts_folder()
    moved = own != usual and own.is_dir()
    if not (moved or processor.known_hosts or processor.identity_file):
        return ""
    folder = own if moved else usual
    keys = [folder / name for name in _USUAL_KEYS if os.path.exists(folder / name)]
    known = [folder / "known_hosts", folder / "known_hosts2", processor.known_hosts]
    # The first value that ssh reads holds, so ours come last.
    lines = [usual_config(folder)]
    lines.append("UserKnownHostsFile " + " ".join(quoted(file) for file in known if file))
    if processor.identity_file:
        lines.append(f"Host * !{host}")
        keys.append(processor.identity_file)
    if moved or processor.identity_file:
        lines += [f"IdentityFile {quoted(key)}" for key in keys]
    return "\n".join([*lines, ""])


def usual_config(folder: Path | None = None) -> str:
    """Has ssh read what it would have read without a file of ours."""
    return f"Include {quoted((folder or _accounts_folder()) / 'config', tokens=False)}\nInclude /etc/ssh/ssh_config"


def _accounts_folder() -> Path:
    try:
        return Path(pwd.getpwuid(os.getuid()).pw_dir, ".ssh")
    except KeyError:  # ssh will say so itself.
        return Path("/.ssh")


def quoted(path: Path, *, tokens: bool = True) -> str:
    text = re.sub(r'["\\]', r"\\\g<0>", os.path.abspath(os.path.expanduser(path)))
    return '"{}"'.format(text.replace("%", "%%") if tokens else text)
