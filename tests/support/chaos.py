"""Jobs keep arriving for two services on PostgreSQL and OpenSSH hosts, while each of these fails again and again."""

import itertools
import json
import random
import shlex
import signal
import sys
import threading
import time
from collections import Counter, defaultdict
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from pathlib import Path

import psutil
import psycopg

from scheduler import Job, Scheduler, SchedulerError
from scheduler.domain.errors import StoreError
from tests.support import chaos_witness
from tests.support.command import PATIENCE, Command, until
from tests.support.openssh import Sshd
from tests.support.postgres import postgres_server

WITNESS = [sys.executable, "-IS", chaos_witness.__file__]
HOSTS = {"hub": {"ports": 2}, "relay": {"duplex": True}, "east": {}, "west": {}}
LEASE = 5  # Seconds, for SSH's time-out too.
SORTS = {"suspend": 3, "plain": 4, "pair": 2, "range": 3, "copy": 1}  # One of each comes first.


class Chaos(ExitStack):
    """The seed fixes the jobs, and the order and length of the faults. The machine decides how they interleave."""

    def __init__(self, folder, seed):
        super().__init__()
        self.folder, self.seed = Path(folder), seed
        self.sorts, self.slots = {}, {}  # By job.
        self.copies = []
        self.faults = Counter()
        self._over, self._aiming = threading.Event(), threading.Lock()
        (self.folder / "journal").touch()

    def start(self):
        self.postgres = self.enter_context(postgres_server())
        self.url = self.postgres.new_database()
        self.hosts = {name: self.enter_context(Sshd(self.folder / name)) for name in HOSTS}
        self.bisched = self.enter_context(closing(Command(self.folder)))
        self.bisched.environment["XDG_STATE_HOME"] = str(self.folder / "state")
        self.scheduler = self.enter_context(Scheduler(self.folder / self.bisched.write("bisched.toml", self._toml())))
        self.scheduler.status()
        self.services = [self._serve(), self._serve()]

    def run(self, seconds, *, gap, backlog, calm, lasting):
        """Goes on past the `seconds` until every fault has come once.

        On average a job comes every `gap` seconds, unless `backlog` wait already, and each part is left alone for
        `calm` between its faults. A fault is `lasting` between two numbers of seconds.
        """
        troubles = [
            (self._restart_database, self._lock_table),
            (self._restart_host, self._silence_host),
            (self._freeze_dispatcher, self._kill_dispatcher),
        ]
        with ThreadPoolExecutor(4) as threads:
            tasks = [threads.submit(self._trouble, faults, calm, lasting) for faults in troubles]
            tasks.append(threads.submit(self._arrive, seconds, gap, backlog))
            try:
                tasks[-1].result()
            finally:
                self._over.set()
        for task in tasks:
            task.result()
        deadline = time.monotonic() + PATIENCE
        while _insist(self.scheduler.jobs, states=["pending", "running"]) and time.monotonic() < deadline:
            time.sleep(0.5)

    def journal(self):
        return read_journal(self.folder)

    def findings(self):
        """What went wrong, each with its jobs. All but the last three rest on the witnesses and the files alone."""
        journal, ran = self.journal(), defaultdict(Counter)
        for job, start, end in journal["ended"]:
            ran[job].update(range(start, end))
        states = {job.id: job.state for job in self.scheduler.jobs()}
        unequal = [copy.name for source, copy in self.copies if not _same(source, copy)]
        logs = sorted(self.folder.glob("log-*"))
        return {
            "Lost jobs": [job for job, slots in self.slots.items() if set(ran[job]) != set(range(slots))] + unequal,
            "Overlaps": [job for job, *_ in journal["overlap"]],
            "Finished commands that ran again": self._repeated(),
            "Jobs that began before the one they follow": [job for job, *_ in journal["early"]],
            "Programs left behind": [process.pid for process in self._witnesses()],
            "Jobs failed by an outage": [job for job, state in states.items() if state == "failed"],
            "Jobs left unfinished in the database": [job for job in states if states[job] not in ("done", "failed")],
            "Services that ended or printed a traceback": [
                *(service.pid for service in self.services if service.poll() is not None),
                *(log.name for log in logs if "Traceback" in log.read_text()),
            ],
        }

    def _repeated(self):
        """Even a repeat that was stopped counts. A pair has finished when both its programs have."""
        finished, repeated = defaultdict(set), []
        for event, job, role, start, end, _ in map(str.split, (self.folder / "journal").read_text().splitlines()):
            slots = range(int(start), int(end))
            if event == ("received" if self.sorts[job] == "pair" else "ended"):
                finished[job].update(slots)
            elif event == "began" and role != "receiver" and not finished[job].isdisjoint(slots):
                repeated.append(job)
        return repeated

    def _witnesses(self):
        words = {*WITNESS[1:], str(self.folder)}
        return [each for each in psutil.process_iter(["cmdline"]) if words <= set(each.info["cmdline"] or ())]

    def _toml(self):
        # With no retries, an outage that is blamed on a job fails it.
        lines = [f'database = "{self.url}"', 'launcher = "ssh"', "retries = 0", f"slot = {chaos_witness.SLOT}"]
        lines += [f"lease = {LEASE}", "[ssh]", f"timeout = {LEASE}"]
        for name, host in self.hosts.items():
            table = host.table(host.home, stall_timeout=LEASE, **HOSTS[name])
            lines += [f"[processors.{name}]", *(f"{key} = {json.dumps(value)}" for key, value in table.items())]
        return "\n".join(lines)

    def _serve(self):
        """One that cannot open the database exits, and is started again, as by systemd."""
        while True:
            service = self.bisched.start("serve", "--cron", "*/20 * * * * *", "--verbose")
            if not until(service.log.read_text, "a service").startswith("Error: cannot use the database"):
                return service
            service.wait()

    # Work

    def _arrive(self, seconds, gap, backlog):
        chance, began, moment = random.Random(f"work {self.seed}"), time.monotonic(), 0
        sorts = itertools.chain(SORTS, iter(lambda: chance.choices(list(SORTS), SORTS.values())[0], None))
        unlisted = []
        with ThreadPoolExecutor(1) as copier:  # A copy is listed when it is added, so it waits for its hosts.
            while (spent := time.monotonic() - began) < seconds + (PATIENCE if len(self.faults) < 6 else 0):
                time.sleep(max(moment - spent, 0.1))
                finished = {job for job, _, end in self.journal()["ended"] if end == self.slots[job]}
                if len(self.slots) - len(finished) >= backlog:
                    continue
                moment = max(moment, spent) + chance.expovariate(1 / gap)
                name, sort = f"job{len(self.slots) + len(unlisted)}", next(sorts)
                a, b = chance.sample(list(HOSTS), 2)
                if sort == "copy":
                    unlisted.append(copier.submit(self._copy, name, a, b, chance.randbytes(chance.randint(1, 3 << 20))))
                else:
                    _insist(self.scheduler.add, [self._job(name, sort, a, b, chance)])
        for copy in unlisted:
            copy.result()

    def _job(self, name, sort, a, b, chance):
        slots = chance.randint(25, 50) if sort in ("suspend", "range") else chance.randint(1, 12)
        whole = [job for job in self.slots if self.sorts[job] != "range"][-5:]
        after = chance.choice(whole) if whole and chance.random() < 0.25 else None
        self.sorts[name], self.slots[name] = sort, slots

        def witness(role):
            span = ("{start}", "{end}") if sort == "range" else ("0", str(slots))
            return shlex.join([*WITNESS, str(self.folder), name, role, *span, after or "-", _side(a, 0), _side(b, 1)])

        # A suspended program must go on to be ended, so only one that ends at once keeps off the ports.
        fields = {"command": witness("gentle" if sort == "suspend" else "stubborn"), "after": [after] if after else []}
        if sort == "pair":
            fields |= {"command_b": witness("receiver"), "ready": "ready"}
        seconds = round(slots * chaos_witness.SLOT, 3)
        return Job(id=name, a=a, b=b, duration=seconds, preemptible=sort in ("suspend", "range"), **fields)

    def _copy(self, name, a, b, content):
        self.copies.append((self.hosts[a].home / name, self.hosts[b].home / name))
        self.copies[-1][0].write_bytes(content)
        _insist(self.scheduler.copy, f"{a}:{name}", f"{b}:{name}", despite=SchedulerError)

    # Faults

    def _trouble(self, faults, calm, lasting):
        chance = random.Random(f"{faults[0].__name__} {self.seed}")
        for fault in itertools.cycle(faults):
            self._over.wait(chance.uniform(0.5, 1.5) * calm)
            with self._aiming:  # Each fault comes soon after a program has begun, or it would often hit nothing.
                begun = len(self.journal()["began"])
                while len(self.journal()["began"]) == begun and not self._over.wait(0.1):
                    pass
            if self._over.wait(chance.uniform(0, 1)):
                return
            began, (what, where) = time.time(), fault(chance, chance.uniform(*lasting))
            self.faults[what] += 1
            with (self.folder / "faults").open("a") as file:
                file.write(f"{began:.3f} {time.time():.3f} {what}: {where}\n")

    def _restart_database(self, chance, seconds):
        self.postgres.stop(mode := chance.choice(["fast", "immediate"]))
        time.sleep(seconds)
        self.postgres.start()
        return "database restarts", mode

    def _lock_table(self, chance, seconds):
        table = chance.choice(["jobs", "slices", "control", "control, jobs, slices, pulse"])
        with suppress(psycopg.errors.DeadlockDetected), psycopg.connect(self.url) as connection:
            connection.execute(f"LOCK TABLE {table}")
            time.sleep(seconds)
        return "locks on tables", table

    def _restart_host(self, chance, seconds):
        self.hosts[name := chance.choice(list(HOSTS))].stop()
        time.sleep(seconds)
        self.hosts[name].start()
        return "host restarts", name

    def _silence_host(self, chance, seconds):
        with self.hosts[name := chance.choice(list(HOSTS))].silent():
            time.sleep(seconds)
        return "silent hosts", name

    def _freeze_dispatcher(self, chance, seconds):
        (service := self._dispatcher()).send_signal(signal.SIGSTOP)
        time.sleep(seconds)
        service.send_signal(signal.SIGCONT)
        return "frozen dispatchers", service.log.name

    def _kill_dispatcher(self, chance, seconds):
        (service := self._dispatcher()).kill()
        service.wait()
        self.services[self.services.index(service)] = self._serve()
        return "killed dispatchers", service.log.name

    def _dispatcher(self):
        """The service that last took the lease. A line of the log begins with its time."""

        def last_began(service):
            return max((line for line in service.log.read_text().splitlines() if "Dispatching" in line), default="")

        return max(self.services, key=last_began)


def read_journal(folder):
    journal = defaultdict(list)
    for event, job, _, start, end, _ in map(str.split, (folder / "journal").read_text().splitlines()):
        journal[event].append((job, int(start), int(end)))
    return journal


def _side(name, end):
    return f"side-{name}{end if HOSTS[name].get('duplex') else ''}={HOSTS[name].get('ports', 1)}"


def _same(source, copy):
    return copy.exists() and copy.read_bytes() == source.read_bytes()


def _insist(function, *arguments, despite=StoreError, **options):
    """As a user would, it tries again after an outage."""
    deadline = time.monotonic() + 120
    while True:
        try:
            return function(*arguments, **options)
        except despite:
            if time.monotonic() > deadline:
                raise
            time.sleep(0.5)
