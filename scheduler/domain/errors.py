"""The errors of bisched's own. A message names the cause and the cure."""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import unquote, urlsplit

_DISTRIBUTION = "biprocessor-scheduler"


class SchedulerError(Exception):
    """The base class of all of bisched's errors."""


class InputError(SchedulerError, ValueError):
    """A file, a setting or an argument is wrong. Nothing was stored."""


class InvalidPlanError(SchedulerError):
    """A plan breaks a rule, or claims what it cannot show."""


class StoreError(SchedulerError):
    """The database cannot be used."""


class NotRunError(SchedulerError):
    """A command could not be run to its end, so there is no exit status to give."""


class MissingExtraError(SchedulerError):
    """An optional dependency is not installed."""


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wraps the import of an optional dependency."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(f"{purpose} needs the '{extra}' extra. Install it {_how_to_install(extra)}") from error


def _how_to_install(extra: str) -> str:
    """From where this copy came. The package is on no index, so its bare name could fetch a stranger's."""
    from importlib.metadata import PackageNotFoundError, distribution  # Slow to import.

    try:
        origin = json.loads(distribution(_DISTRIBUTION).read_text("direct_url.json") or "{}")
        url = urlsplit(origin["url"])
    except (PackageNotFoundError, ValueError, KeyError):
        return f"in your clone of bisched with: pip install '.[{extra}]'"
    if url.scheme == "file" and "vcs_info" not in origin:
        editable = "-e " if origin.get("dir_info", {}).get("editable") else ""
        return f"with: pip install {editable}{shlex.quote(f'{unquote(url.path)}[{extra}]')}"
    # Any user name but SSH's git may be a token, and so may a query.
    host = url.netloc if re.fullmatch("git@[^@]*", url.netloc) else url.netloc.rpartition("@")[2]
    place = f"{url.scheme}://{host}{url.path}"
    if vcs := origin.get("vcs_info"):
        place = f"{vcs['vcs']}+{place}@{vcs['commit_id']}"
    return f"with: pip install {shlex.quote(f'{_DISTRIBUTION}[{extra}] @ {place}')}"
