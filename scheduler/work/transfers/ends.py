"""From a copy as a user asks for it to one between two processors."""

import os
import posixpath
import re
import subprocess
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from scheduler.domain.ends import host_name, is_root, parse_end
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import checked_release, checked_weight
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy

if TYPE_CHECKING:
    from scheduler.launchers.launcher import CallContext, Launcher

_TILDE = re.compile(r"~(\w[\w.-]*)?(?:/+|\Z)")


def copy_of(source: str | os.PathLike[str], destination: str | os.PathLike[str], **options: Any) -> Copy:
    """A request to copy, with each end as the command takes it. The options are the other fields of a `Copy`."""
    checked: dict[str, Any] = {
        "weight": checked_weight(options.get("weight", 1)),
        "release": checked_release(options.get("release", 0)),
    }
    ours, theirs = (end if isinstance(end, str) else os.path.join(".", end) for end in (source, destination))
    return Copy(*parse_end(ours), *parse_end(theirs), **options | checked)


def resolved(copy: Copy, settings: Settings, launcher: "Launcher") -> Copy:
    """With the name of a processor at each end, and a path from its root."""
    a, source = _resolved(copy.a, copy.source, settings, launcher)
    b, destination = _resolved(copy.b, copy.destination, settings, launcher)
    return replace(copy, a=a, source=source, b=b, destination=destination)


def _resolved(name: str, path: str, settings: Settings, launcher: "Launcher") -> tuple[str, str]:
    if name in settings.processors:
        return name, path
    if not is_root(name):
        name = host_name(_login(name, path, settings))
    if settings.launcher == "dask":
        raise InputError(f"no Dask worker serves {name}; name a processor of bisched.toml at each end of the copy")
    if not name.startswith("ssh://") or path.startswith("/"):
        return name, path
    tilde, host = _TILDE.match(path), settings.processor(name)
    home = launcher.call(host, _home, host, tilde and tilde[1])
    return name, posixpath.join(home, path[tilde.end() if tilde else 0 :])


def _login(name: str, path: str, settings: Settings) -> str:
    from scheduler.formats.problems import nearest
    from scheduler.launchers.ssh.lookup import is_alias

    if re.search(r"\A[^/]*@[^/]*:", path):
        raise InputError("an end seems to hold a password; log in with a key, or give a processor the password")
    if "@" in name or is_alias(name):
        return name
    if suggestion := nearest(name, list(settings.processors)):
        raise InputError(f"there is no processor {name!r}; did you mean {suggestion!r}?")
    raise InputError(
        f"{name!r} has no url in bisched.toml, and is no Host of ~/.ssh/config; "
        f"set one under [processors.{name}], or write USER@{name}:PATH for a host, or ./{name}:… for a local path"
    )


def _home(site: "CallContext", host: Processor, user: str | None) -> str:
    """The folder in which the account's SFTP starts, or another user's home, which only the shell knows."""
    from scheduler.launchers.login import Logins
    from scheduler.work.transfers.faults import TransferError, explained
    from scheduler.work.transfers.places import place_of
    from scheduler.work.transfers.sites import mover_at

    try:
        if not user:
            with mover_at(site).borrow(host) as volume, explained("find the home folder on", host):
                return volume.real_path(".")
        place = place_of(host)
        assert place
        assert place.login
        with explained("reach", host), site.own(Logins).connect(place.login) as connection:
            words = connection.words(f"echo; echo ~{user}")
            said = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, errors="surrogateescape").stdout
    except TransferError as fault:
        raise InputError(str(fault)) from None
    if not (home := said.rstrip("\n").rpartition("\n")[2]).startswith("/"):
        raise InputError(f"{host.name} knows no home folder of {user!r}; write the path from /")
    return home
