"""Two processors and a mover, driven as the dispatcher drives them."""

import json
import os
import random
from dataclasses import dataclass, field
from pathlib import Path

from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.executor.slices import Control, LiveSlice, Part
from scheduler.work.transfers.expansion import expand
from scheduler.work.transfers.mover import Mover

LONG_AGO = 1_600_000_000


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


def configure(folder, processors, **settings):
    """Writes bisched.toml. JSON's strings and numbers are TOML's too."""
    lines = [f"{name} = {json.dumps(value)}" for name, value in settings.items()]
    for processor, table in processors.items():
        lines += [f"[processors.{processor}]", *(f"{name} = {json.dumps(value)}" for name, value in table.items())]
    (folder / "bisched.toml").write_text("\n".join(lines))


def piece(job, after=None, end=None):
    """What is left of the job after the given progress, up to `end`."""
    start, total, checkpoint = (after.done, after.total, after.checkpoint) if after else (0, job.transfer.size, None)
    return Part(job, start, total if end is None else end, total, checkpoint)


@dataclass
class Pair:
    source: Path
    target: Path
    a: object
    b: object
    mover: Mover = field(default_factory=Mover)

    def configure(self, end, **settings):
        processor = getattr(self, end)
        setattr(self, end, type(processor)(**dict(processor) | settings))

    def expand(self, source="", destination="", **options):
        settings = Settings(processors={"a": self.a, "b": self.b})
        return expand(Copy("a", source, "b", destination, **options), settings, self.mover.survey)

    def job(self, content, name="file"):
        put(self.source / name, content)
        (job,) = self.expand(name, name).jobs
        return job

    def move(self, *parts, control=None, source=None):
        return self.mover.move(LiveSlice("token", self.a, self.b, parts), control or Control(), source)

    def step(self, job, after=None, end=None, **options):
        (outcome,) = self.move(piece(job, after, end), **options)
        return outcome

    def copy(self, *arguments, **options):
        outcomes = self.move(*map(piece, self.expand(*arguments, **options).jobs))
        assert [outcome.error for outcome in outcomes if outcome.status != "ok"] == []
        return outcomes

    def restart(self):
        """Forgets all that a process would."""
        self.mover.close()
        self.mover = Mover()

    def partial(self):
        (path,) = self.target.rglob(".bisched-partial/*")
        return path
