"""The ends of a copy, as users write them.

An end that needs no configuration is on a processor whose name is the URL of its root, such as `file:///`,
`ssh://me@nas/` or `s3://bucket/`. The name says all there is to know, so any later process can run the job.
"""

import os
import re
from functools import lru_cache
from urllib.parse import unquote

from pydantic import SecretStr

from scheduler.domain.errors import InputError
from scheduler.domain.processors import Processor

HERE = "file:///"

_ROOT = re.compile(r"[a-z][a-z0-9+.-]*://[^/]*/")
_URL = re.compile(r"([A-Za-z][A-Za-z0-9+.-]*)://([^/]*)/?(.*)", re.DOTALL)
_NAMED = re.compile(r"((?:[^:/\[]*@)?\[[0-9A-Fa-f:.]+(?:%\w+)?\]|[^:]*):(.*)", re.DOTALL)  # [::1] holds colons.
_LOCAL = re.compile(r"\.{0,2}/|~[^:/]*/|[^:]*\{now:")
_PASSWORD = re.compile(r"[^/:@\[]*:.*@", re.DOTALL)
_LOGIN = re.compile(r"(?:\w[\w.@$+-]*@)?(?:\w[\w.+-]*|\[[\w:.%]+\])(?::(?P<port>[0-9]{1,5}))?")
_LOGIN_PARTS = re.compile(r"((?:\w[\w.$+-]*@)*)(.*?)(:[0-9]{1,5})?", re.DOTALL)
_MACHINE = re.compile(r"(?:ssh|rsync)://(?:.*@)?\[?(.*?)\]?(?::\d+)?/")
_SEVERAL = re.compile(r"\[[^:]*\Z|[,!&^]|\A@")  # [::1] is one host.


def parse_end(text: str) -> tuple[str, str]:
    """The processor and the path. A name before a colon is returned as it stands: only the settings can judge it.

    >>> parse_end("alpha:logs/10:30.txt"), parse_end("/logs/10:30.txt"), parse_end("s3://bucket/logs")
    (('alpha', 'logs/10:30.txt'), ('file:///', '/logs/10:30.txt'), ('s3://bucket/', 'logs'))
    """
    if url := _URL.fullmatch(text):
        return _from_url(url[1].lower(), url[2], url[3])
    named = None if _LOCAL.match(text) else _NAMED.fullmatch(text)
    if not (named[1].strip() if named else text):
        raise InputError(f"{text!r} names no processor; write a local path, or NAME:PATH, such as alpha:data/file")
    if named and named[2].startswith(":") and "://" in text:
        raise InputError("a chained URL is not an end; make it a processor's url in bisched.toml")
    return (named[1], named[2]) if named else (HERE, _absolute(text))


def host_name(login: str) -> str:
    """The name of the processor that is reached as [user@]host[:port]."""
    found = _LOGIN.fullmatch(login)
    if not found or int(found["port"] or 0) > 65535:
        raise InputError(f"{login!r} is not an SSH address; write it like user@host")
    return f"ssh://{login}/"


def login_parts(name: str) -> tuple[str, str, str]:
    """The user, the hosts and the port of an SSH address or root. The first and the last may be empty.

    >>> login_parts("ssh://me@n[1-4]:2222/"), login_parts("@web")
    (('me@', 'n[1-4]', ':2222'), ('', '@web', ''))
    """
    found = _LOGIN_PARTS.fullmatch(name.removeprefix("ssh://").removesuffix("/"))
    assert found
    return found[1], found[2], found[3] or ""


def host_list(name: str) -> tuple[str, str, str] | None:
    """Its `login_parts`, if it is written as a list of hosts."""
    parts = login_parts(name)
    return parts if _SEVERAL.search(parts[1]) and (name.startswith("ssh://") or not is_root(name)) else None


def is_root(name: str) -> bool:
    """Whether the processor's name is the URL of its root."""
    return name.endswith("/") and _ROOT.fullmatch(name) is not None


def machine_of(name: str) -> str:
    """The host behind a processor that needs no configuration, in lower case. Any other name is its own.

    >>> machine_of("ssh://me@NAS:2222/"), machine_of("rsync://[::1]/"), machine_of(HERE), machine_of("s3://b/")
    ('nas', '::1', 'localhost', 's3://b/')
    """
    return "localhost" if name == HERE else found[1].lower() if (found := _MACHINE.fullmatch(name)) else name


@lru_cache(maxsize=2**16)
def unconfigured(name: str) -> Processor:
    """A processor that the configuration does not describe."""
    return Processor(name=name, url=SecretStr(name), duplex=True) if is_root(name) else Processor(name=name)


def written(processor: str, path: str) -> str:
    """An end as one text.

    >>> written("alpha", "logs/may"), written("ssh://nas/", "logs/may")
    ('alpha:logs/may', 'ssh://nas/logs/may')
    """
    return processor + path.lstrip("/") if is_root(processor) else f"{processor}:{path}"


def _from_url(scheme: str, login: str, path: str) -> tuple[str, str]:
    """No error repeats the URL, which may hold a secret."""
    has_port = re.fullmatch(r".*:[0-9]+", login)  # Else a slash in a password may have cut the login short.
    web = scheme in ("http", "https")
    if _PASSWORD.match(login if has_port else f"{login}/{path}") or (web and ("?" in login + path or "@" in login)):
        raise InputError(
            "the URL may hold a password or token, which would be stored with the jobs; "
            "make it a processor's url in bisched.toml, and write PROCESSOR:PATH"
        )
    if scheme in ("file", "ssh", "sftp"):  # An object store's own tools take a key as it stands.
        path = unquote(path, errors="surrogateescape")
    if scheme == "file":
        if login not in ("", "localhost"):
            raise InputError("a file URL names no host; write file:///PATH, with three slashes")
        return HERE, f"/{path}"
    if not login:
        raise InputError(f"the URL names no host or bucket; write it like {scheme}://NAME/PATH")
    if scheme in ("ssh", "sftp"):
        name = f"ssh://{login}/" if host_list(login) else host_name(login)
        return name, path if f"{path}/".startswith("~/") else f"/{path}"
    return f"{scheme}://{login}/", path


def _absolute(path: str) -> str:
    """Links are followed as the shell would, so `link/..` is what `ls` shows. A closing slash stays."""
    folder, name = os.path.split(os.path.expanduser(path))
    if name in ("", ".", ".."):
        return os.path.join(os.path.realpath(os.path.join(folder, name)), "")
    return os.path.join(os.path.realpath(folder), name)
