"""What the read-only token may see of a record: names, states, numbers and times."""

import re
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

T = TypeVar("T")

HIDDEN = "(hidden)"

# The text of any other field is hidden, so a field that a record gains cannot leak a command or its output.
_NAMES = {"id", "name", "a", "b", "job", "job_group", "processor", "campaign", "recurrence", "source", "destination"}
_WORDS = {"state", "kind", "outcome", "cause", "status", "verdict", "note", "expression", "timezone", "dispatcher"}
_LISTS = {"drained", "suspended", "stranded", "copying", "stale", "counts", "cursor", "broadcast", "parent"}
_SHOWN = _NAMES | _WORDS | _LISTS


def redacted(value: T) -> T:
    """A record, or a list of them, of the same type."""
    result: T = _redacted(value)
    return result


def _redacted(value: Any, name: str = "") -> Any:
    if name in _SHOWN and not is_dataclass(value):
        return value
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{each.name: _redacted(getattr(value, each.name), each.name) for each in fields(value)})
    if isinstance(value, list | tuple):
        return [_redacted(each, name) for each in value]
    if isinstance(value, dict):
        return {key: each for key, each in value.items() if key == "passed"}  # The result of a test.
    if isinstance(value, str) and value:
        status = re.match(r"(\S+ failed: )?exit status \d+", value)
        return status[0] if status else HIDDEN
    return value
