"""Copies to and from a real SFTP server through the installed command, while seeded faults strike."""

import random
import threading
import time
from collections import Counter

from scheduler import Scheduler
from scheduler.work.transfers.paths import fingerprint
from tests.support.command import until
from tests.support.sftp import sftp_server
from tests.support.transfers import configure, contents, put

RATE = 4_000_000
ROUTES = (("office", "backup"), ("archive", "laptop"))
REMOTE = {"backup", "archive"}
NAMES = ("plain", "a [1]?", "-dash", "日本語", "deep/er/file")


class Ordeal:
    def __init__(self, bisched, server, seed):
        self.bisched, folder = bisched, bisched.folder
        self.folder, self.server, self.random = folder, server, random.Random(seed)
        self.counts = Counter()
        tables = {}
        for name in (end for route in ROUTES for end in route):
            (folder / name).mkdir()
            place = server.table(folder / name) if name in REMOTE else {"url": str(folder / name)}
            tables[name] = place | {"max_rate": RATE}
        configure(folder, tables, retries=100, backoff=0, route="relay", database=f"sqlite:///{folder}/bisched.db")

    def round(self, kills):
        """Copies new files over the last round's, with at most so many kills."""
        self.finished = {}
        self.old = {target: contents(self.folder / target) for _, target in ROUTES}
        for source, target in ROUTES:
            sizes = [0, 1, *(self.random.randrange(20_000) for _ in range(40)), 300_000, RATE // 2, RATE * kills // 3]
            for number, size in enumerate(sizes):
                name = f"{NAMES[number % len(NAMES)]}{number}"
                put(self.folder / source / name, size, self.random.randrange(10**8))
            self.counts.update(files=len(sizes), bytes=sum(sizes))
            with Scheduler(self.folder / "bisched.toml") as scheduler:
                scheduler.copy(f"{source}:", f"{target}:")
        self.new = {target: contents(self.folder / source) for source, target in ROUTES}
        while kills and self._killed_run():
            kills -= 1
            self._inspect()
            self._measure_loss()
        self.bisched("run")
        self._inspect()
        with Scheduler(self.folder / "bisched.toml") as scheduler:
            assert {job.state for job in scheduler.jobs()} == {"done"}
        for target, expected in self.new.items():
            assert contents(self.folder / target) == expected, "a file is missing, or something stray is left"

    def _killed_run(self):
        """Whether the run was killed before it could end."""
        due, server = threading.Event(), self.server
        strike = self.random.choice(["drop", "full", None])
        # Traffic sets the moments, not the clock, so that they fall within transfers on any machine.
        first, second = (int(RATE * self.random.random() ** 2 * 2) for _ in range(2))
        early, delay = self.random.random() < 0.1, self.random.random()

        def fault():
            if strike == "drop":
                server.drop()
            elif strike == "full":
                server.faults.full_for = 3
            self.counts["dropped connections"] += strike == "drop"
            server.after(second, due.set)

        server.after(first, fault)
        run = self.bisched.start("run")
        try:
            deadline = time.monotonic() + 120
            while not early and run.poll() is None and not due.wait(0.002):
                assert time.monotonic() < deadline, f"no progress\n{run.log.read_text()}\n{self._unfinished()}"
            if strike == "full" and due.is_set() and server.faults.full_for < 3:
                until(lambda: "No space left" in run.log.read_text() or run.poll() is not None, "word of the full disk")
            time.sleep(delay * (1.5 if early else 0.02))  # An early kill falls in start-up, takeover or planning.
        finally:
            run.kill()
            server.faults.on_traffic = lambda length: None
        assert run.wait() in (0, -9), run.log.read_text()
        self.counts["kills"] += run.returncode == -9
        until(lambda: not server.connections, "the server to finish with what the dead process had sent")
        return run.returncode == -9

    def _inspect(self):
        """Each final name holds the old file or the new, whole, and a file that has arrived is never written again."""
        for target, new in self.new.items():
            for name, data in contents(self.folder / target).items():
                if data is None or ".bisched-partial" in name:
                    continue
                assert data in (new[name], self.old[target].get(name)), f"{target}:{name} is neither version"
                if data != self.old[target].get(name):
                    status = (self.folder / target / name).stat()
                    identity = status.st_ino, status.st_ctime_ns
                    assert self.finished.setdefault((target, name), identity) == identity, f"{name} was copied twice"

    def _unfinished(self):
        with Scheduler(self.folder / "bisched.toml") as scheduler:
            return scheduler.jobs(states=["pending", "running"])

    def _measure_loss(self):
        """Notes how far any partial file has got past its stored checkpoint."""
        for job in self._unfinished():
            final = self.folder / job.id.replace(":", "/", 1)
            for partial in final.parent.glob(f".bisched-partial/{fingerprint(final.name)}*"):
                lost = 1000 * (partial.stat().st_size - job.progress) // RATE
                self.counts["most ms of work lost to a kill"] = max(self.counts["most ms of work lost to a kill"], lost)
                self.counts["partial files with a checkpoint"] += job.progress > 0


def endure(bisched, seed, kills):
    """Goes on in rounds until so many kills have struck. Returns the counts of files, bytes and faults."""

    def log():
        return "".join(path.read_text() for path in bisched.folder.glob("log-*"))

    with sftp_server(bisched.folder / "keys") as server:
        ordeal = Ordeal(bisched, server, seed)
        while left := kills - ordeal.counts["kills"]:
            ordeal.round(min(left, 10))
        for _ in range(10):  # A kill may have come before a fault could strike.
            if not (ordeal.counts["dropped connections"] and "No space left" in log()):
                ordeal.round(3)
    assert "Traceback" not in log(), log()
    return {**ordeal.counts, "attempts failed by a full disk": log().count("No space left")}
