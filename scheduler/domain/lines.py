"""Command lines as jobs. A line runs as it stands, on the machine where it was typed or where the service runs."""

import hashlib
import json
import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from scheduler.domain.commands import checked_variables
from scheduler.domain.ends import HERE
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.now import filled
from scheduler.domain.processors import Processor
from scheduler.domain.tools import understand
from scheduler.domain.tools.tool import End, Tool
from scheduler.domain.work import LINE, Work

GUESSED_SECONDS = 60.0

_USUAL_PORTS = {"ssh": 22, "rsync": 873}


@dataclass(frozen=True)
class Line:
    """A program with its arguments, its folder, and the variables that are set for it."""

    words: Sequence[str]
    cwd: str
    env: Mapping[str, str] = field(default_factory=dict)
    is_understood: bool = True  # False if it is to count as any other program, even if it is rsync.
    has_duration: bool = False  # Whether the user gave the job's duration.

    @classmethod
    def of(cls, job: Job) -> "Line":
        if not (job.work and job.work.kind == LINE):
            raise InputError("this job is not a command line; make it with `Scheduler.job_for`")
        return cls(**job.work.options)

    def tool(self) -> Tool | None:
        return understand(self.words, {**os.environ, **self.env}) if self.is_understood else None

    @property
    def program(self) -> str:
        return re.sub(r"[^\w.+-]", "", os.path.basename(self.words[0]), flags=re.ASCII)[:100]

    @property
    def digest(self) -> str:
        """The same for each run of the same line."""
        return hashlib.blake2b(json.dumps([list(self.words), self.cwd]).encode(), digest_size=6).hexdigest()


def line_job(words: Sequence[str], processors: Mapping[str, Processor], on: Sequence[str] = (), **fields: Any) -> Job:
    """The job for a line, on the processors that its ends name, unless it is put `on` others.

    The further fields are those of a `Job`. Raises InputError if the processors are unknown.
    """
    if not words or not words[0] or any("\0" in word for word in words):
        raise InputError("the command is blank or holds a NUL character; name a program and its arguments")
    cwd = os.path.abspath(os.path.expanduser(fields.pop("cwd", None) or ""))
    env = dict(each.split("=", 1) for each in checked_variables(fields.pop("env", ())))
    try:
        tool = understand(filled(words, datetime.now()), {**os.environ, **env})
    except InputError:
        if not on:
            raise
        tool = None
    if not on:
        if not tool:
            raise InputError(f"bisched cannot tell which machines {os.path.basename(words[0])!r} works on")
        on = [processor_of(end, processors) for end in (tool.source, tool.destination)]
    options = asdict(Line(list(words), cwd, env, is_understood=tool is not None, has_duration="duration" in fields))
    defaults: dict[str, Any] = {"duration": GUESSED_SECONDS, "preemptible": tool is not None}
    return Job(a=on[0], b=on[-1], work=Work(LINE, options), **defaults | fields)


def processor_of(end: End, processors: Mapping[str, Processor]) -> str:
    """The configured processor at that address, else one that is named by it. The user's name makes no difference.

    >>> processor_of(End("ssh", "nas", 22, "root"), {}), processor_of(End("rsync", "::1", 8873), {})
    ('ssh://nas/', 'rsync://[::1]:8873/')
    """
    if end.scheme == "file":
        roots = (name for name, each in processors.items() if each.url and each.url.get_secret_value() in ("/", HERE))
        return next(roots, HERE)
    port = None if end.port == _USUAL_PORTS.get(end.scheme) else end.port
    found = [
        (name, at) for name, each in processors.items() for host, at in _addresses(each) if host == end.host.lower()
    ]
    # The port may come from ~/.ssh/config, and a daemon has another. So only two that differ tell hosts apart.
    exact = [name for name, at in found if at == port]
    likely = [name for name, at in found if not (at and port and end.scheme == "ssh")]
    if names := [end.host] * (end.host in processors) + exact + likely:
        return names[0]
    host = f"[{end.host}]" if ":" in end.host else end.host
    return f"{end.scheme}://{host}{f':{port}' if port else ''}/"


def _addresses(processor: Processor) -> list[tuple[str, int | None]]:
    urls = [f"ssh://{processor.host}"] if processor.host else []
    urls += [processor.url.get_secret_value()] if processor.url else []
    found = []
    for url in urls:
        with suppress(ValueError):
            if (parts := urlsplit(url)).scheme in ("ssh", "sftp") and parts.hostname:
                found.append((parts.hostname, None if parts.port == _USUAL_PORTS["ssh"] else parts.port))
    return found
