"""Hosts' own values in a command: {a.device} and {b.device}, or {device} for the host that runs it."""

import logging
import re
from collections.abc import Iterable, Mapping

from scheduler.domain.commands import fill
from scheduler.domain.errors import InputError
from scheduler.formats.hostlists import fold_hosts

log = logging.getLogger(__name__)

Variables = Mapping[str, str]

_USE = re.compile(r"(?<![${])\{(?:([ab])\.)?(\w+)\}")


def used_names(*commands: str | None) -> set[str]:
    return {name for command in commands for _, name in _USE.findall(command or "")} - {"a", "b", "id"}


def check_defined(commands: Iterable[str | None], by_host: Mapping[str, Variables]) -> None:
    """A placeholder left as it is would fail that host's tests, and the host would be blamed."""
    uses = {use for command in commands for use in _USE.findall(command or "") if use[1] not in ("a", "b", "id")}
    for end, name in sorted(uses):
        lacking = [host for host, own in by_host.items() if name not in own]
        cure = (
            f"give it in the host file, as in `{lacking[0]} {name}=VALUE`, or under the processor's variables"
            if lacking
            else ""
        )
        if 0 < len(lacking) < len(by_host):
            raise InputError(f"the command uses the variable {name!r}, which {fold_hosts(lacking):.80} lacks; {cure}")
        if lacking and end:
            log.warning("No host has the variable %r, so {%s.%s} stays as it is; %s.", name, end, name, cure)


def filled(command: str, fields: Variables, own: Variables, a: Variables, b: Variables) -> list[str]:
    """`own` are the variables of the host that runs it."""
    ends = {f"{end}__{name}": value for end, values in (("a", a), ("b", b)) for name, value in values.items()}
    plain = _USE.sub(lambda use: f"{{{name}}}" if (name := f"{use[1]}__{use[2]}") in ends else use[0], command)
    return fill(plain, {**own, **ends, **fields})
