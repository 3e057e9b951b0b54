"""From a copy with host lists or several destinations to a copy for each destination."""

import posixpath
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from scheduler.domain.ends import host_list, host_name, is_root, written
from scheduler.domain.errors import InputError
from scheduler.domain.node_sets import TooManyHostsError, node_set
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.formats.broadcasts import fold_ends
from scheduler.work.transfers.paths import job_id, location, upwards

MAX_DESTINATIONS = 1000

End = tuple[str, str]  # A processor and a path.


def has_many(copy: Copy, settings: Settings) -> bool:
    """Whether it is written with several destinations, or with a host list."""
    if copy.a not in settings.processors and host_list(copy.a):
        raise InputError(f"the source {copy.a!r} is a host list, and a copy has one source; name one host")
    return bool(copy.to) or (copy.b not in settings.processors and host_list(copy.b) is not None)


def with_hosts(copy: Copy, settings: Settings, check: Callable[[Copy, Settings], Copy]) -> Copy:
    """The copy with its host lists written out, and with each destination once, as `check` returns it."""
    ends: dict[End, None] = {}
    for name, path in ((copy.b, copy.destination), *copy.to):
        ends |= dict.fromkeys((host, path) for host in _hosts(name, settings))
        if len(ends) > MAX_DESTINATIONS:
            raise _too_many()
    with ThreadPoolExecutor(4, "check") as threads:  # An alias costs a call of ssh.
        singles = threads.map(lambda end: check(replace(copy, b=end[0], destination=end[1], to=()), settings), ends)
        first, *others = {written(each.b, each.destination.rstrip("/")): each for each in singles}.values()
    if copy.delete:
        _refuse_nested([first, *others])
    return replace(first, to=[(each.b, each.destination) for each in others])


def name_of(copy: Copy) -> str:
    """The id that stands for all its hosts together."""
    return job_id(copy.id or fold_ends([(copy.b, copy.destination), *copy.to]))


def for_each_host(copy: Copy) -> Iterator[Copy]:
    """Of a copy that has been checked."""
    for name, path in ((copy.b, copy.destination), *copy.to):
        own = copy.id and f"{copy.id} ({written(name, path)})"
        yield replace(copy, b=name, destination=path, to=(), id=own)


def _hosts(name: str, settings: Settings) -> list[str]:
    if name in settings.processors or (found := host_list(name)) is None:
        return [name]
    user, hosts, port = found
    if any("@" in term[1:] for term in hosts.replace("!", ",").replace("&", ",").replace("^", ",").split(",")):
        raise InputError(f"{name!r} names several accounts; write one USER@ before the list, and give others with --to")
    try:
        logins = [f"{user}{f'[{host}]' if ':' in host else host}{port}" for host in node_set(hosts)]
    except TooManyHostsError:
        raise _too_many() from None
    if not logins:
        raise InputError(f"the host list {hosts!r} leaves no host; check its operators")
    return list(map(host_name, logins)) if is_root(name) else logins


def _refuse_nested(copies: list[Copy]) -> None:
    """The mirror around another would delete it."""
    tops = {(each.b, posixpath.normpath(f"/{each.destination.lstrip('/')}")) for each in copies}
    for name, path in tops:
        if outer := next((above for above in list(upwards(path))[1:] if (name, above) in tops), None):
            inner, outer = (location(name, each.lstrip("/")) for each in (path, outer))
            raise InputError(
                f"{inner} lies within {outer}, so --delete would remove it; name destinations that lie apart"
            )


def _too_many() -> InputError:
    return InputError(f"a copy has at most {MAX_DESTINATIONS:,} destinations; check the host list, or split it")
