"""A job that occupies two processors at once."""

import hashlib
import inspect
import json
import math
import os
import re
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import fields, replace
from datetime import MAXYEAR, MINYEAR, UTC, datetime, time
from typing import Annotated, Any

from pydantic import AfterValidator, ConfigDict, Field, InstanceOf, PlainValidator
from pydantic.dataclasses import dataclass

from scheduler.domain.clock import next_moment, time_of_day
from scheduler.domain.commands import check_quotes, checked_variables, uses_range
from scheduler.domain.deadlines import Deadline, check_after_release
from scheduler.domain.errors import InputError
from scheduler.domain.readiness import parse_ready
from scheduler.domain.units import parse_duration
from scheduler.domain.work import Probe, Transfer, Work

PLAN_ONLY = "none"  # The kind of a job that does not say what it does.
MAX_JOBS = 5_000_000
MAX_SECONDS = 10**13
MAX_NAME = 600  # Characters. PostgreSQL indexes at most 2,704 bytes.
MIN_WEIGHT, MAX_WEIGHT = 1e-6, 1e9
_FIRST = ("source", "destination", "size", "folder_modes", "folder", "unlisted")  # In the id of every transfer.
_DOINGS = ("command", "call", "transfer", "probe")
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-")
_CLOCK = re.compile(r"([01]?\d|2[0-3]):[0-5]\d")


def _name(text: str) -> str:
    if len(text) > MAX_NAME:
        raise InputError(f"the name is longer than {MAX_NAME} characters; shorten it")
    if "\0" in text:
        raise InputError("the name holds a NUL character; remove it")
    return text


def _processor(text: str) -> str:
    if not text.strip():
        raise InputError(
            "the processor has no name; give it one, or the same name in a and b for a job on one processor"
        )
    return _name(text)


def _seconds(value: Any) -> float:
    seconds = value if type(value) in (int, float) else parse_duration(value)
    if seconds > MAX_SECONDS or math.isnan(seconds):
        raise InputError(f"{value} is past the limit of {MAX_SECONDS:,} seconds; check its unit")
    return seconds


def _length(value: Any) -> float:
    if (seconds := _seconds(value)) <= 0:
        raise InputError(f"{value} is not above zero; give a positive time, such as 90s")
    return seconds


def checked_release(value: Any) -> float | datetime:
    if at := value if isinstance(value, time) else isinstance(value, str) and time_of_day(value):
        return next_moment(at, datetime.now(UTC), at.tzinfo)
    if isinstance(value, str) and _ISO_DATE.match(value):
        try:
            value = datetime.fromisoformat(value.strip())
        except ValueError:
            raise InputError(f"{value[:100]!r} is not a date; write it like 2030-12-31T18:00") from None
    if isinstance(value, datetime):
        if value.year in (MINYEAR, MAXYEAR):  # In another zone it may be no date at all.
            raise InputError(f"the year {value.year} is out of range; give a time nearer to today")
        return value if value.tzinfo else value.astimezone()
    if isinstance(value, str) and _CLOCK.fullmatch(value.strip()):
        raise InputError(f"{value!r} could be a time of day or a length of time; write 'at {value}', or one like 1h30m")
    if (seconds := _seconds(value)) < 0:
        raise InputError(f"{value} is negative; give 0 or a later time")
    return seconds


def checked_deadline(value: Any) -> Deadline:
    """Written like a release."""
    at = value if isinstance(value, time) else time_of_day(value) if isinstance(value, str) else None
    return checked_release(value) if at is None else at


def checked_group(name: str) -> str | None:
    return _name(name.strip()) or None


def checked_weight(value: float) -> float:
    if not MIN_WEIGHT <= value <= MAX_WEIGHT:
        raise InputError(f"{value:g} is out of range; give a weight from {MIN_WEIGHT:f} to {MAX_WEIGHT:,.0f}")
    return value


def _ids(value: Any) -> tuple[str, ...]:
    """One id may stand alone."""
    if value is None or value == "":
        return ()
    if isinstance(value, str) or not hasattr(value, "__iter__"):
        value = [value]
    elif isinstance(value, set | frozenset):
        value = sorted(value, key=str)  # A stored job is compared with its next spelling.
    ids: dict[str, None] = {}
    for each in value:
        if not (each and isinstance(each, str)) and type(each) is not int:
            raise InputError("it holds something other than an id; give the ids of the jobs that must be done first")
        ids[_name(str(each))] = None
    return tuple(ids)


def _command(text: str) -> str:
    if "\0" in text or not text.strip():
        raise InputError("the command is blank or holds a NUL character; name a program and its arguments")
    return text


def _folder(path: Any) -> str:
    text = os.fspath(path) if isinstance(path, os.PathLike) else path
    if not isinstance(text, str) or not text or "\0" in text:
        raise InputError("it is not the path of a folder; write it like /srv/app")
    return text


def _ready(text: str) -> str:
    parse_ready(text)
    return text


# A slotted dataclass takes a fifth of the memory of a BaseModel, which matters at a million jobs.
@dataclass(frozen=True, slots=True, kw_only=True, config=ConfigDict(extra="forbid", coerce_numbers_to_str=True))
class Job:
    """`duration` seconds of work on processors `a` and `b` together.

    To be run, not only planned, it needs a `command` or a `call`. Times may be given as text, such as "1h30m".
    """

    id: Annotated[str, AfterValidator(_name)] = ""  # Made up if empty.
    a: Annotated[str, AfterValidator(_processor)]
    b: Annotated[str, AfterValidator(_processor)]
    duration: Annotated[float, PlainValidator(_length)]
    weight: Annotated[float, AfterValidator(checked_weight)] = 1
    release: Annotated[float | datetime, PlainValidator(checked_release)] = 0
    deadline: Annotated[Deadline, PlainValidator(checked_deadline)] | None = None  # When it should be done.
    # Jobs with the same one count once, when the last ends, with their largest weight and their earliest deadline.
    job_group: Annotated[str, AfterValidator(checked_group)] | None = None
    preemptible: bool | None = None
    timeout: Annotated[float, PlainValidator(_length)] | None = None  # For each slice.
    retries: Annotated[int, Field(ge=0, lt=2**31)] | None = None  # In place of the configuration's.
    after: Annotated[Sequence[str], PlainValidator(_ids)] = ()  # The ids of the jobs that must be done first.
    command: Annotated[str, AfterValidator(_command)] | None = None
    command_b: Annotated[str, AfterValidator(_command)] | None = None  # Runs on `b` for as long as `command` does.
    ready: Annotated[str, AfterValidator(_ready)] | None = None  # What shows that `command` may start.
    shell: bool = False  # Whether `sh -c` reads the commands.
    cwd: Annotated[str, PlainValidator(_folder)] | None = None  # The folder in which the commands start.
    env: Annotated[Sequence[str] | Mapping[str, str], PlainValidator(checked_variables)] = ()  # Kept as NAME=VALUE.
    pipe: bool = False  # Whether the output of `command` is the input of `command_b`.
    call: Callable[..., object] | str | None = None  # A callable, or its name as "module:function".
    transfer: InstanceOf[Transfer] | None = None
    probe: InstanceOf[Probe] | None = None
    work: InstanceOf[Work] | None = None

    def __post_init__(self) -> None:
        if (self.command, self.call, self.transfer, self.probe, self.work).count(None) < 4:
            raise InputError("a job does one thing; give it a command, a call or a transfer, not several")
        if self.command_b and not self.command:
            raise InputError("command_b runs only for as long as a command does; give the job a command too")
        if self.ready and not self.command_b:
            raise InputError("ready is text that command_b prints; give the job a command_b, or leave ready empty")
        if self.pipe and (self.ready or not self.command_b):
            raise InputError("pipe feeds command_b with the output of command; give the job both, and no ready")
        if (self.cwd or self.env) and not self.command:
            raise InputError("cwd and env are for a command; give the job one, or leave them empty")
        if self.command and not self.shell:
            check_quotes(self.command, self.command_b)
        if self.deadline is not None:
            check_after_release(self.deadline, self.release)

    @property
    def kind(self) -> str:
        """The kind of work that runs it: the name of the field that says what it does, or "none"."""
        if self.work is not None:
            return self.work.kind
        for name in _DOINGS:
            if getattr(self, name) is not None:
                return name
        return PLAN_ONLY

    @property
    def splittable(self) -> bool:
        """`preemptible` if given. Else a command must use its range to be split, and a callable is kept whole."""
        if self.preemptible is not None:
            return self.preemptible
        if self.command is not None:
            return uses_range(self.command, shell=self.shell)
        return self.call is None and self.probe is None and self.work is None


def call_name(call: Callable[..., object] | str) -> str:
    """The name under which another process can import a callable. It holds a `<` if there is none."""
    if isinstance(call, str):
        return call
    name = getattr(call, "__qualname__", None) or f"<{type(call).__name__}>"
    bound = inspect.ismethod(call) and not isinstance(call.__self__, type)
    return f"{getattr(call, '__module__', '?')}:{f'<bound {name}>' if bound else name}"


def named(jobs: Iterable[Job]) -> list[Job]:
    """The jobs, each with an id of its own.

    An id is made up from the job's content, so that adding the same file again adds nothing.
    """
    result: list[Job] = []
    taken, twins = set[str](), Counter[str]()
    for job in jobs:
        if not job.id:
            digest = hashlib.blake2b(_content(job).encode(), digest_size=4).hexdigest()
            name = f"{job.a[:100]}-{job.b[:100]}-{digest}"
            twins[name] += 1
            job = replace(job, id=name if twins[name] == 1 else f"{name}-{twins[name]}")
        if job.id in taken:
            raise InputError(f"the id {job.id!r} is repeated; give each job its own")
        if len(result) == MAX_JOBS:
            raise InputError(f"there are more than {MAX_JOBS:,} jobs; plan them in parts")
        taken.add(job.id)
        result.append(job)
    return result


def _content(job: Job) -> str:
    """What a made-up id is a digest of. Databases hold such ids, so a later field counts only where it is set."""
    call = None if job.call is None else call_name(job.call)
    if call and "<" in call:  # Two closures of one name may do different things.
        call = uuid.uuid4().hex
    release = job.release.timestamp() if isinstance(job.release, datetime) else float(job.release)
    first = ascii((job.a, job.b, float(job.duration), float(job.weight), job.command, call))[:-1]
    content = f"({first}, {_transfer_content(job.transfer) if job.transfer else None}), {release!a})"
    if job.after or job.shell or job.command_b or job.work or job.retries is not None:
        work = job.work and json.dumps([job.work.kind, job.work.options], sort_keys=True, default=repr)
        content += ascii((sorted(job.after), job.shell, job.command_b, job.ready, job.retries, work))
    if job.cwd or job.env or job.pipe:
        content += ascii((job.cwd, job.env, job.pipe))
    return content + ascii(job.job_group) if job.job_group else content


def _transfer_content(transfer: Transfer) -> str:
    values = ((field, getattr(transfer, field.name)) for field in fields(transfer))
    shown = (f"{field.name}={value!a}" for field, value in values if field.name in _FIRST or value != field.default)
    return f"Transfer({', '.join(shown)})"
