"""Where a processor's root is, if it is a folder on a machine."""

import os
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

from pydantic import SecretStr

from scheduler.domain.processors import Processor
from scheduler.launchers.login import at


class Place(NamedTuple):
    """A folder on a machine."""

    login: Processor | None  # None for this machine.
    root: str  # On a host, a relative one counts from the home folder.


def place_of(processor: Processor) -> Place | None:
    """None for another kind of store, and for a URL that cannot be read."""
    url = processor.url.get_secret_value() if processor.url else ""
    scheme, is_url, path = url.partition("://")
    if not is_url:
        return Place(None, _absolute(url.removeprefix("file:").removeprefix("local:"))) if url else None
    if scheme in ("file", "local"):
        return Place(None, _absolute(path))
    if scheme not in ("sftp", "ssh"):
        return None
    try:
        parts = urlsplit(url.replace("?", "%3F").replace("#", "%23"))
        port = parts.port
    except ValueError:
        return None
    if not parts.hostname:
        return None
    # `hostname` is in lower case, and an alias need not be.
    host = parts.netloc.rpartition("@")[2].lstrip("[")[: len(parts.hostname)]
    login = at(processor, host, port, unquote(parts.username or ""))
    if parts.password:
        login = login.model_copy(update={"password": SecretStr(unquote(parts.password))})
    root = unquote(parts.path)
    return Place(login, "." + root[2:] if f"{root}/".startswith("/~/") else root or ".")


def _absolute(path: str) -> str:
    return os.path.abspath(os.path.expanduser(path))
