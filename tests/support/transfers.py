"""Two processors with their listings and the built-in engine, driven as a copy drives them."""

import json
import os
import random
import shutil
import subprocess
from dataclasses import dataclass, field
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.work.kind import Context
from scheduler.work.transfers.engines.builtin.engine import BuiltinEngine
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Task
from scheduler.work.transfers.estimates import with_listings
from scheduler.work.transfers.parts import expanded
from tests.support.packages import require

LONG_AGO = 1_600_000_000
SFTP_SERVER = shutil.which("sftp-server", path="/usr/lib/openssh:/usr/libexec/openssh:/usr/lib/ssh:/usr/libexec")
# Goes before a command that modes must bind, as they do not bind root.
UNPRIVILEGED = "" if os.getuid() else "setpriv --inh-caps=-all --bounding-set=-dac_override,-dac_read_search,-chown"


def put(path, content, seed=0):
    """Writes an old file of this content, or of so many random bytes. Returns the bytes."""
    data = random.Random(seed).randbytes(content) if isinstance(content, int) else content
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(data)
    os.utime(path, (LONG_AGO + seed, LONG_AGO + seed))
    return data


def contents(root):
    """Everything under the root: the bytes of each file, and None for each folder."""
    return {str(path.relative_to(root)): None if path.is_dir() else path.read_bytes() for path in root.rglob("*")}


def rsync_changes(source, target, *, archive=True, delete=True):
    """What rsync would change to make the target a copy of the source, comparing contents too."""
    options = ["-aH", "--modify-window=-1"] if archive else ["-rtO", "--no-links", "--info=nonreg0"]
    words = [require("rsync"), "-nic", *options, *["--delete"] * delete, f"{source}/", target]
    return subprocess.run(words, capture_output=True, text=True, check=True).stdout.splitlines()


def configure(folder, processors, **settings):
    """Writes bisched.toml."""
    lines = _assignments(settings)
    for processor, table in processors.items():
        lines += [f"[processors.{processor}]", *_assignments(table)]
    (folder / "bisched.toml").write_text("\n".join(lines))


def _assignments(table):
    """JSON's strings and numbers are TOML's too."""
    return [
        f"{name} = " + (f"{{{', '.join(_assignments(value))}}}" if isinstance(value, dict) else json.dumps(value))
        for name, value in table.items()
    ]


def cap(a, b):
    """The rate that the dispatcher gives to a slice that runs alone."""
    return min((end.max_rate for end in (a, b) if end.max_rate), default=None)


def piece(job, after=None, end=None):
    """What is left of the job after the given progress, up to `end`."""
    start, total, checkpoint = (after.done, after.total, after.checkpoint) if after else (0, job.transfer.size, None)
    return Task(job.transfer, start, total if end is None else end, total, checkpoint)


class Listing(NamedTuple):
    jobs: list
    unchanged: int
    warnings: list


@dataclass
class Pair:
    source: Path
    target: Path
    a: object
    b: object
    route: str = "relay"  # With any other, a host that has a shell is listed through that.
    context: Context = field(default_factory=lambda: Context(Settings(), None))

    @property
    def engine(self):
        engine = self.context.launcher.resources.own(BuiltinEngine)
        engine.share(self.context.launcher.logins)
        return engine

    def close(self):
        self.context.close()

    def successor(self):
        """The same ends, as another process has them."""
        return Pair(self.source, self.target, self.a, self.b)

    def discard(self, job):
        self.engine.discard(Batch("", self.a, self.b, (piece(job),)))

    def configure(self, end, **settings):
        processor = getattr(self, end)
        setattr(self, end, type(processor)(**dict(processor) | settings))

    def expand(self, source="", destination="", **options):
        settings = Settings(processors={"a": self.a, "b": self.b}, route=self.route)
        copy = Copy("a", source, "b", destination, **options)
        (request,) = with_listings([copy], settings, self.context, strict=True, patience=None)
        return Listing(expanded([request], settings), request.manifest.header.unchanged, request.manifest.warnings)

    def job(self, content, name="file"):
        put(self.source / name, content)
        (job,) = self.expand(name, name).jobs
        return job

    def move(self, *parts, control=None, source=None):
        rate = partial(cap, self.a, self.b)
        return self.engine.move(Batch("token", self.a, self.b, parts), control or BatchControl(), source, rate)

    def step(self, job, after=None, end=None, **options):
        (outcome,) = self.move(piece(job, after, end), **options)
        return outcome

    def attempt(self, *arguments, **options):
        """The outcomes by id. A stage runs only if the one before it has gone well."""
        outcomes = {}
        for _, stage in groupby(self.expand(*arguments, **options).jobs, lambda job: job.after):
            if all(outcome.status == "ok" for outcome in outcomes.values()):
                jobs = list(stage)
                outcomes |= zip((job.id for job in jobs), self.move(*map(piece, jobs)), strict=True)
        return outcomes

    def copy(self, *arguments, **options):
        outcomes = list(self.attempt(*arguments, **options).values())
        errors = [outcome.error for outcome in outcomes if outcome.status != "ok"]
        assert not errors, errors
        return outcomes

    def restart(self):
        """Forgets all that a process would."""
        self.context.close()
        self.context = Context(Settings(), None)

    def partial(self):
        (path,) = self.target.rglob(".bisched-partial/*")
        return path
