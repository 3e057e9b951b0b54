"""Makes many jobs at once, several times faster than a call of `Job` for each."""

import dataclasses
from collections import deque
from collections.abc import Iterable, Mapping
from functools import cache
from itertools import repeat
from typing import Any, get_type_hints

from pydantic import TypeAdapter

from scheduler.domain.jobs import Job

_REPEATING = ("a", "b", "duration", "weight")  # Fields of few values, which their checks leave as they are.
_REMEMBERED = 1 << 16


class JobFactory:
    """Builds many jobs at once. The checks are Job's own, run on a whole column at a time."""

    def __init__(self) -> None:
        self._passed = {name: set[object]() for name in _REPEATING}

    def jobs(self, columns: Mapping[str, list[Any]]) -> list[Job] | None:
        """A job for each position in the lists, where None takes the default; or None if `Job` would refuse any."""
        jobs = list(map(object.__new__, repeat(Job, len(columns["a"]))))
        try:
            for field in dataclasses.fields(Job):
                given = columns.get(field.name)
                if field.default is dataclasses.MISSING and (given is None or None in given):
                    return None
                values: Iterable[Any] = repeat(field.default)
                if given is not None:
                    values = [field.default if value is None else value for value in self._checked(field.name, given)]
                deque(map(getattr(Job, field.name).__set__, jobs, values), maxlen=0)
            deque(map(Job.__post_init__, jobs), maxlen=0)
        except ValueError:
            return None
        return jobs

    def _checked(self, field: str, given: list[Any]) -> list[Any]:
        if (passed := self._passed.get(field)) is None or len(passed) > _REMEMBERED:
            return _checker(field).validate_python(given)
        passed.update(_checker(field).validate_python(list(set(given) - passed)))
        return given


@cache
def _checker(field: str) -> TypeAdapter[list[Any]]:
    kind = get_type_hints(Job, include_extras=True)[field]
    return TypeAdapter(list[kind | None])  # type: ignore[valid-type]
