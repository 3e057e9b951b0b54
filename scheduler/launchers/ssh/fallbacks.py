"""What is tried when a login fails. SSH settings that were written for `ssh` or for asyncssh must log in."""

import logging
import os
import re
from dataclasses import replace
from pathlib import Path

from scheduler.domain.processors import Processor
from scheduler.launchers.ssh.lookup import users_socket
from scheduler.launchers.ssh.options import Login, RewrittenKey, quoted, usual_config

_log = logging.getLogger(__name__)
_UNKNOWN_OPTION = re.compile(r"Bad configuration option: (\w+)")
_DATED_OFFER = re.compile(r"^Unable to negotiate .* Their offer: .*\b(?:ssh-rsa|group14-sha1)\b", re.MULTILINE)
_UNREAD_KEY = re.compile(r'^Load key "(.+)": ', re.MULTILINE)
_IGNORE = "IgnoreUnknown *\n"
# They come after the user's and the system's lines, so a list of algorithms there still holds.
_DATED = """
Host *
HostKeyAlgorithms +ssh-rsa
PubkeyAcceptedKeyTypes +ssh-rsa
KexAlgorithms +diffie-hellman-group14-sha1
"""


def fallback_login(processor: Processor, login: Login, stderr: str) -> Login:
    """The login to try after ssh has failed with this standard error. It is the same one if there is no fallback."""
    config = login.config or usual_config()
    if (unknown := _UNKNOWN_OPTION.search(stderr)) and _IGNORE not in config:
        _log.warning("ssh does not know the option %s, so it is ignored; mend ~/.ssh/config", unknown[1])
        return replace(login, config=_IGNORE + config)
    if _DATED_OFFER.search(stderr) and _DATED not in config:
        _log.warning("The SSH server of %s offers only algorithms that rest on SHA-1; upgrade it", processor.name)
        return replace(login, config=config + _DATED)
    for path in _UNREAD_KEY.findall(stderr):
        if path not in (key.path for key in login.keys) and (content := _rewritten(path, login)):
            _log.warning("ssh does not take the key %s, so it gets a copy; check the file's mode and format", path)
            if os.path.exists(certificate := Path(f"{path}-cert.pub")):
                config += f"\nHost *\nCertificateFile {quoted(certificate)}\n"
            return replace(login, config=config, keys=(*login.keys, RewrittenKey(path, content)))
    if "Permission denied (" in stderr and not login.socket and (socket := users_socket(login)):
        return replace(login, socket=socket)  # The host may want a one-time password, which only the user can give.
    return login


def _rewritten(path: str, login: Login) -> bytes | None:
    """The key in OpenSSH's own format. With a password, the copy is locked by it."""
    try:
        import asyncssh

        password = login.password.get_secret_value() if login.password else None
        return asyncssh.read_private_key(path, password).export_private_key("openssh", password)
    except (ImportError, OSError, ValueError):
        return None
