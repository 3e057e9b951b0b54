"""{now:FORMAT}: the time at which work is added, filled in before it is stored."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, TypeVar

from scheduler.domain.cron import time_zone
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.work import LINE, Copy, Work

Item = TypeVar("Item", bound=Job | Copy)

# Not the shell's ${now:-x}. Doubled braces stand for single ones.
_NOW = re.compile(r"\{(\{now:[^{}]*\})\}|(?<!\$)\{now:([^{}]*%[^{}]*)\}")
_OF_JOBS = "id", "after", "command", "command_b", "cwd", "env", "work"
_OF_COPIES = "id", "after", "source", "destination", "to"
_EARLY = datetime(2001, 1, 1, 1)  # %e, %k and %l pad it with a space.


def now_in(zone: str | None) -> datetime:
    return datetime.now(time_zone(zone)) if zone else datetime.now().astimezone()


def dated(item: Item, now: datetime) -> Item:
    """The job or the copy, with the time in the place of each placeholder."""
    names = _OF_COPIES if isinstance(item, Copy) else _OF_JOBS
    values = {name: value for name in names if (value := getattr(item, name)) and "{now:" in str(value)}
    changes = {name: filled(value, now, in_command=name.startswith("command")) for name, value in values.items()}
    return replace(item, **changes) if changes else item


def filled(value: Any, now: datetime, *, in_command: bool = False) -> Any:
    """The same for any text, also within lists and dictionaries.

    >>> filled(["dump-{now:%F}.sql", "{{now:%F}}", "${now:-%}"], datetime(2030, 12, 31))
    ['dump-2030-12-31.sql', '{now:%F}', '${now:-%}']
    """

    def replacement(found: re.Match[str]) -> str:
        if found[1]:
            return found[1]
        if re.search(r"[\ud800-\udfff]", found[2]):
            raise InputError(f"{found[0]!a} is not valid text; check its encoding")
        if in_command and len(re.findall(r"\s", _EARLY.strftime(found[2]))) > len(re.findall(r"\s", found[2])):
            raise InputError(f"{found[0]} would put spaces into the command; use codes such as %F, %d and %H")
        return now.strftime(found[2])

    if isinstance(value, str):
        return _NOW.sub(replacement, value)
    if isinstance(value, Work) and value.kind == LINE:
        return Work(LINE, filled(value.options, now))
    if isinstance(value, dict):
        return {name: filled(each, now) for name, each in value.items()}
    return [filled(each, now) for each in value] if isinstance(value, Sequence) else value
