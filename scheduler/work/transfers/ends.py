"""From a copy as a user asks for it to one between two processors."""

import os
import posixpath
import re
import subprocess
import threading
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from scheduler.domain.deadlines import check_after_release
from scheduler.domain.ends import host_name, is_root, parse_end
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import checked_deadline, checked_group, checked_release, checked_weight
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.launchers import capabilities
from scheduler.work.transfers.broadcast.destinations import has_many, with_hosts
from scheduler.work.transfers.listing.patterns import Patterns
from scheduler.work.transfers.paths import STAGING, clean, location

if TYPE_CHECKING:
    from scheduler.launchers.launcher import CallContext, Launcher

_TILDE = re.compile(r"~(\w[\w.-]*)?(?:/+|\Z)")


def copy_of(source: str | os.PathLike[str], destination: str | os.PathLike[str], **options: Any) -> Copy:
    """A request to copy, with each end as the command takes it. The options are the other fields of a `Copy`."""
    checked: dict[str, Any] = {
        "weight": checked_weight(options.get("weight", 1)),
        "release": checked_release(options.get("release", 0)),
    }
    if options.get("deadline") is not None:
        checked["deadline"] = checked_deadline(options["deadline"])
        check_after_release(checked["deadline"], checked["release"])
    if options.get("job_group") is not None:
        checked["job_group"] = checked_group(options["job_group"])
    if to := options.get("to"):
        checked["to"] = list(map(_end, [to] if isinstance(to, str | os.PathLike) else to))
    return Copy(*_end(source), *_end(destination), **options | checked)


def _end(end: str | os.PathLike[str]) -> tuple[str, str]:
    return parse_end(end if isinstance(end, str) else os.path.join(".", end))


def checked(copy: Copy, settings: Settings) -> Copy:
    """With the name of a processor at each end. Raises InputError for all that is wrong without asking a host."""
    if has_many(copy, settings):
        return with_hosts(copy, settings, checked)
    copy = replace(copy, a=_processor(copy.a, copy.source, settings), b=_processor(copy.b, copy.destination, settings))
    Patterns(copy.include, copy.exclude).require_any()
    if copy.max_delete is not None:
        if type(copy.max_delete) is not int or copy.max_delete < 0:
            raise InputError(f"{copy.max_delete!r} is not a count; give --max-delete a whole number, such as 0 or 100")
        if not copy.delete:
            raise InputError("--max-delete only limits --delete; give both, or neither")
    source, destination = (
        f"~/{path}" if is_from_home(name, path, settings) and not _TILDE.match(path) else path
        for name, path in ((copy.a, copy.source), (copy.b, copy.destination))
    )
    copy = replace(copy, source=source, destination=destination)
    for name, path in ((copy.a, copy.source), (copy.b, copy.destination)):
        if is_from_home(name, path, settings):
            continue
        if f"{path}/".startswith("~/"):
            raise InputError(
                f"{location(name, path)} starts at the processor's root, not at a home folder; "
                f"put /~/ in an SFTP processor's url, or write ./{path} for a folder named ~"
            )
        clean(name, path)
    if STAGING in copy.destination.split("/"):
        raise InputError(f"the name {STAGING} is kept for unfinished files; choose another destination")
    return copy


def is_from_home(name: str, path: str, settings: Settings) -> bool:
    return name not in settings.processors and name.startswith("ssh://") and not path.startswith("/")


def with_homes(copy: Copy, settings: Settings, launcher: "Launcher", stop: threading.Event) -> Copy:
    """With each path from its processor's root. Raises TransferError if a host cannot tell its home folder."""

    def from_root(name: str, path: str) -> str:
        if not is_from_home(name, path, settings):
            return path
        tilde, host = _TILDE.match(path), settings.processor(name)
        home = launcher.call(host, _home, host, tilde and tilde[1], stop=stop)
        return posixpath.join(home, path[tilde.end() if tilde else 0 :])

    return replace(copy, source=from_root(copy.a, copy.source), destination=from_root(copy.b, copy.destination))


def _processor(name: str, path: str, settings: Settings) -> str:
    if name.startswith("rsync://") or (path.startswith(":") and not is_root(name)):
        raise InputError(
            f"{location(name, path)} is a module of an rsync daemon, which `copy` cannot reach; "
            "put `bisched exec` before the rsync line, or write HOST:./:NAME for a name that begins with a colon"
        )
    if name in settings.processors:
        if not settings.processors[name].url and not capabilities(settings).calls_on_hosts:
            raise InputError(f"the processor {name} has no url; set one under [processors.{name}] in bisched.toml")
        return name
    if not is_root(name):
        name = host_name(_login(name, path, settings))
    if capabilities(settings).calls_on_hosts:
        raise InputError(f"no Dask worker serves {name}; name a processor of bisched.toml at each end of the copy")
    return name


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


def _home(process: "CallContext", host: Processor, user: str | None) -> str:
    """The folder in which the account's SFTP starts, or another user's home, which only the shell knows."""
    from scheduler.launchers.login import Logins
    from scheduler.work.transfers.engines.calls import builtin_engine
    from scheduler.work.transfers.engines.routing import host_with_shell
    from scheduler.work.transfers.errors import TransferError, explained
    from scheduler.work.transfers.stores.places import place_of

    with explained("reach", host):
        if not user and (fit := host_with_shell(process, host)) and fit.home:
            return fit.home
    if not user:
        with builtin_engine(process).borrow(host, process.stop) as volume, explained("find the home folder on", host):
            return volume.real_path(".")
    place = place_of(host)
    assert place
    assert place.login
    with explained("reach", host), process.own(Logins).connect(place.login, process.stop.is_set) as connection:
        words = connection.words(f"echo; echo ~{user}")
        said = subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, errors="surrogateescape").stdout
    if not (home := said.rstrip("\n").rpartition("\n")[2]).startswith("/"):
        raise TransferError(f"{host.name} knows no home folder of {user!r}; write the path from /", retry=False)
    return home
