"""bisched's own SQLite files, where they lie within an end of a copy."""

import os
import re

from scheduler.domain.settings import Settings
from scheduler.work.transfers.listing.lister import Lister
from scheduler.work.transfers.paths import below
from scheduler.work.transfers.stores.places import place_of

_SUFFIXES = "", "-wal", "-shm", "-pulse"


def database_within(end: Lister, settings: Settings) -> list[str]:
    """Their paths from the end's top folder. It does without SQLAlchemy, which loads while a copy is listed."""
    file = re.sub(r"^sqlite[\w+]*:///(?:file:)?([^?]*).*", r"\1", settings.database.get_secret_value())
    is_here = (place := place_of(end.processor)) and not place.login and end.top.entry
    path = below(os.path.realpath(end.top.real), os.path.realpath(file)) if is_here and "://" not in file else None
    return [path + suffix for suffix in _SUFFIXES] if path else []


def as_pattern(path: str) -> str:
    """One that matches this path alone. A backslash escapes only in a pattern that has a wildcard."""
    return "/" + (re.sub(r"[*?\[\\]", r"\\\g<0>", path) if re.search(r"[*?\[]", path) else path)
