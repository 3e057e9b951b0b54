"""A copy as the options of its job."""

import os
import pwd
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

from scheduler.domain.jobs import Job
from scheduler.domain.specs import copy_from, copy_spec
from scheduler.domain.work import Copy, Work


class CopyOptions(NamedTuple):
    """What is stored with a copy's job. The size and the files are only an estimate."""

    copy: Copy
    request: str  # New each time that it is asked for, so that no earlier listing serves.
    account: str  # Who asked.
    target: str
    size: int
    files: int
    broadcast: str | None = None  # The same for each host of one copy to many, and new each time that is asked for.
    parent: str | None = None  # The id that stands for all those hosts.

    @classmethod
    def of(cls, job: Job) -> Self:
        assert job.work is not None
        return cls(**job.work.options)._replace(copy=copy_from(job.work.options["copy"]))

    def as_work(self) -> Work:
        given = {name: value for name, value in self._asdict().items() if value is not None}
        return Work("transfer", given | {"copy": copy_spec(self.copy)})


@cache
def account() -> str:
    with suppress(KeyError):
        return pwd.getpwuid(os.geteuid()).pw_name
    return f"user {os.geteuid()}"
