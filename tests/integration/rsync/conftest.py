import itertools
from contextlib import ExitStack, closing

import pytest

from scheduler import Scheduler
from scheduler.domain.settings import Settings
from scheduler.work.kind import Context
from scheduler.work.transfers.ends import copy_of
from scheduler.work.transfers.engines import routing
from scheduler.work.transfers.engines.tasks import Batch, BatchControl, Task
from scheduler.work.transfers.kind import Transfers
from tests.support.packages import require
from tests.support.peers import Peer
from tests.support.transfers import cap

QUICK = ["KexAlgorithms curve25519-sha256"]
TOKENS = (f"rsynctest{number}" for number in itertools.count())


class Rig:
    """Processors a and b, and the engines, driven as a copy drives them.

    The way is "push" or "pull" between two hosts, "none" if neither admits the other, or "upload" or "download".
    """

    def __init__(self, folder, way, stack, route="auto", server=None, a=None, b=None):
        require("rsync")
        self.source, self.target = folder / "source", folder / "tar get's*"
        self.source.mkdir()
        self.hosts, tables = {}, {}
        for name, root, here, changes in (("a", self.source, "upload", a), ("b", self.target, "download", b)):
            tables[name] = {"url": str(root), **(changes or {})}
            if way != here:
                options = {"config": QUICK, **(server or {})}
                host = self.hosts[name] = stack.enter_context(Peer(folder / name, **options))
                tables[name] = host.table(root, **(changes or {}))
        if way in ("push", "pull"):
            near, far = (self.hosts[name] for name in ("ab" if way == "push" else "ba"))
            far.admits(near)
        self.settings = Settings(processors=tables, route=route)
        self._stack = stack
        self.restart()

    def restart(self, **changes):
        """As another dispatcher, perhaps with other settings for a."""
        a = self.settings.processors["a"].model_copy(update=changes)
        self.settings = self.settings.model_copy(update={"processors": {**self.settings.processors, "a": a}})
        self.kind, self.context = Transfers(), self._stack.enter_context(closing(Context(self.settings, None)))

    def jobs(self, source="", destination="", **options):
        return Scheduler(self.settings).expand([copy_of(f"a:{source}", f"b:{destination}", **options)])

    def perform(self, jobs, control=None, token=None, upcoming=(), rate=None):
        tasks, (a, b) = tuple(Task.of(job.transfer) for job in jobs), map(self.settings.processor, "ab")
        batch = Batch(token or next(TOKENS), a, b, tasks, upcoming)
        rate = rate or (lambda: cap(a, b))
        return routing.carry(batch, control or BatchControl(), self.context.launcher, self.settings, rate)

    def carry(self, jobs):
        outcomes = self.perform(jobs)
        assert [outcome for outcome in outcomes if outcome.status != "ok"] == []
        return outcomes

    def pause(self, jobs):
        """Stops at the first progress, and returns that."""
        heard = []
        control = BatchControl(report=lambda progress, place: (heard.append(progress), control.stop.set()))
        assert "stopped" in {outcome.status for outcome in self.perform(jobs, control)}
        return heard[0]

    def partials(self):
        return [path for path in self.target.rglob(".bisched-partial/**/*") if path.is_file()]


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield lambda way, **options: Rig(tmp_path, way, stack, **options)
