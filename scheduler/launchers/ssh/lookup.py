"""What the user's SSH configuration says of a name. `ssh` itself is asked, and connects to nothing."""

import os
import re
import socket
import subprocess
import tempfile
from contextlib import suppress
from typing import NamedTuple

from scheduler.domain.processors import Processor
from scheduler.launchers.launcher import RefusedError
from scheduler.launchers.ssh.options import Login

_HOST = re.compile(r"^debug1: .* line [0-9]+: Applying options for (.*)", re.MULTILINE)
_MATCH = re.compile(r"^debug2: checking match for '(.*)' host .*\n(?:(?!debug2: match ).*\n)*debug2: match found", re.M)
_NAMES = re.compile(r"(?:^| )(?:original)?host[ =]+(\S+)", re.IGNORECASE)

_aliases: set[Login] = set()  # A job file names the same few hosts on every row.


class Address(NamedTuple):
    """The host, port and user of an SSH login."""

    host: str
    port: str | None
    user: str | None


def is_alias(name: str) -> bool:
    """Whether a `Host` or `Match host` line matches it, other than by a bare `*`."""
    with suppress(RefusedError, OSError):
        login = Login.to(Processor(name=name))
        if login in _aliases or any(pattern.strip('*"') and pattern[0] != "!" for pattern in _patterns_met(login)):
            _aliases.add(login)
            return True
    return False


def addresses_of(processor: Processor) -> list[Address]:
    """The address at which we log in, and then the one that was written, if that is an alias."""
    login = Login.to(processor)
    found = dict(re.findall(r"^(hostname|port|user) (.*)$", _ask(login).stdout, re.MULTILINE))
    given = dict(zip(login.options, login.options[1:], strict=False))
    written = Address(login.host, given.get("-p"), given.get("-l"))
    real = Address(found.get("hostname", login.host), found.get("port", written.port), found.get("user", written.user))
    return [real] if real.host == login.host.lower() else [real, written]


def users_socket(login: Login) -> str | None:
    """The `ControlPath` of a connection that the user has open to the host."""
    found = re.search(r"^controlpath (.*)$", _ask(login).stdout, re.MULTILINE)
    return found[1] if found and is_listening(found[1]) else None


def is_listening(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as client, suppress(OSError):
        client.settimeout(1)
        client.connect(path)
        return True
    return False


def _patterns_met(login: Login) -> list[str]:
    said = _ask(login, "-vv").stderr
    lists = [*_HOST.findall(said), *(names for line in _MATCH.findall(said) for names in _NAMES.findall(line))]
    return re.findall(r"[^\s,]+", " ".join(lists))


def _ask(login: Login, *options: str) -> subprocess.CompletedProcess[str]:
    with tempfile.NamedTemporaryFile(prefix="bisched-ssh-", buffering=0) as config:
        config.write(os.fsencode(login.config))
        words = ["ssh", "-G", *options, *login.options, *(["-F", config.name] if login.config else []), login.host]
        return subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
