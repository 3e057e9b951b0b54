"""A job as JSON, and back. Only what differs from the defaults is written, so a new field changes no stored job."""

import dataclasses
import json
from collections.abc import Callable
from datetime import UTC, datetime, time
from functools import cache
from itertools import compress
from operator import attrgetter, ne
from typing import Any

from scheduler.domain.jobs import Job, call_name
from scheduler.domain.work import Copy, Probe, Transfer, Work

Spec = dict[str, Any]

_NESTED = {"transfer": Transfer, "probe": Probe, "work": Work}  # The fields of a job that are dataclasses.
_TIMES = ("release", "deadline")
_DEFAULTS: Spec = {field.name: field.default for field in dataclasses.fields(Job)}
_SETTERS = [(name, getattr(Job, name).__set__) for name in _DEFAULTS]


def job_spec(job: Job) -> Spec:
    spec = _given(job)
    spec["duration"] = float(job.duration)
    if job.call is not None:
        spec["call"] = call_name(job.call)
    spec.update({name: _given(spec[name]) for name in _NESTED if name in spec})
    return spec


def job_from(spec: Spec) -> Job:
    """It is not validated again, which would take a tenth of the time of a quick slice."""
    fields, job = _DEFAULTS | _dated(spec), object.__new__(Job)
    for name in _NESTED.keys() & spec:
        fields[name] = _NESTED[name](**spec[name])
    fields["after"], fields["env"] = tuple(fields["after"]), tuple(fields["env"])
    for name, setter in _SETTERS:
        setter(job, fields[name])
    return job


def is_same_job(stored: str, spec: Spec) -> bool:
    """Whether it is the job whose spec is stored as that JSON. A new deadline does not make it another."""
    given, blank = json.dumps(spec), {"deadline": None}
    return stored == given or bool(json.loads(stored) | blank == json.loads(given) | blank)


def copy_spec(copy: Copy) -> Spec:
    return _given(copy)


def copy_from(spec: Spec) -> Copy:
    return Copy(**_dated(spec))


def dumps(value: Any) -> str | None:
    """ASCII, so that any file name or output can be stored."""
    return None if value is None else json.dumps(value)


def loads(text: str | None) -> Any:
    return None if text is None else json.loads(text)


def _given(value: Job | Copy | Transfer | Probe | Work) -> Spec:
    kind: type = type(value)
    names, defaults, values_of = _fields_of(kind)
    values = values_of(value)
    spec = dict(compress(zip(names, values, strict=True), map(ne, values, defaults)))
    for name in _TIMES:
        if isinstance(when := spec.get(name), datetime | time):
            spec[name] = (when.astimezone(UTC) if isinstance(when, datetime) else when).isoformat()
    return spec


@cache
def _fields_of(kind: Any) -> tuple[list[str], list[Any], Callable[[Any], tuple[Any, ...]]]:
    """The names, the defaults, and what gets all the values at once."""
    names = [field.name for field in dataclasses.fields(kind)]
    return names, [field.default for field in dataclasses.fields(kind)], attrgetter(*names)


def _dated(spec: Spec) -> Spec:
    dated = dict(spec)
    for name in _TIMES:
        if isinstance(text := spec.get(name), str):
            dated[name] = (datetime if "T" in text else time).fromisoformat(text)
    return dated
