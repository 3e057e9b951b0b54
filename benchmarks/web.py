"""What a long history costs the live page, and what open pages cost dispatch. Both use a real `bisched serve`.

python -m benchmarks.web views [--postgres]
python -m benchmarks.web dispatch [--rounds 5]
"""

import argparse
import logging
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from statistics import median

from sqlalchemy import select

from benchmarks.dispatch import random_jobs
from scheduler import Checkup, Copy, Job, Scheduler, Settings
from scheduler.store import tables
from scheduler.store.database import Database
from tests.support.command import until
from tests.support.postgres import postgres_server
from tests.support.web import TOKENS, Client

DAY, NIGHTS, STORED = 86400, 365, 100_000
VIEWS = [
    "/",
    "/runs",
    "/recurrence?name=nightly",
    "/runs/{last}",
    "/files/1",
    "/jobs",
    "/jobs?state=failed",
    "/job?id=work-0",
    "/job?id=copy",
    "/hosts",
]
LISTS = [
    "/api/status",
    "/api/jobs?limit=10&files=false",
    "/api/jobs?limit=10",
    "/api/runs?since=24h",
    "/api/copies?since=24h",
]
WATCHED = ["/", "/", "/runs", "/jobs", "/hosts"]
PAGES, POLL_SECONDS = 20, 2


@contextmanager
def service(folder, database):
    (folder / "bisched.toml").write_text(f'database = "{database}"\nalgorithm = "greedy"\nretries = 0\n')
    with (log := folder / "log").open("w") as output:
        words = [sys.executable, "-m", "scheduler", "serve", "--http", "0"]
        process = subprocess.Popen(words, cwd=folder, env=os.environ | TOKENS, stderr=output)
    try:
        yield Client(int(until(lambda: re.search(r"http://[\d.]+:(\d+)", log.read_text()))[1]))
    finally:
        for _ in range(2):  # The second stops what runs.
            process.terminate()
            time.sleep(0.3)
        process.wait()


def one_night(scheduler, folder):
    """Real work: a run with commands and a copy, a failure and a diagnosis."""
    (folder / "from").mkdir()
    (folder / "from/file").write_text("text")
    work = [Job(id=f"dump-{n}", a=f"h{n}", b="vault", duration=1, command="true") for n in range(9)]
    scheduler.recur(
        [*work, Copy("file:///", f"{folder}/from", "file:///", f"{folder}/to", id="copy")], "@daily", name="nightly"
    )
    scheduler.run_recurrence("nightly")
    scheduler.run([Job(id="bad", a="h0", b="h1", duration=1, command="false", retries=0)])
    scheduler.diagnose(Checkup.of("h[0-3]", command="true {a} {b}"))


def add_a_year(database):
    """Repeats that night's rows, with so many jobs each night that there are STORED in all."""
    each_night = -(-STORED // NIGHTS)
    with closing(Database(database)) as opened, opened.write() as transaction:

        def first(table):
            return dict(transaction.execute(select(table).limit(1)).mappings().one())

        job, part, run, copy = map(first, (tables.jobs, tables.slices, tables.runs, tables.copies))
        rows = {table: [] for table in (tables.jobs, tables.slices, tables.runs, tables.run_jobs, tables.copies)}
        for night in range(2, NIGHTS + 2):
            at = transaction.now - (NIGHTS + 3 - night) * DAY
            times = {"started_at": at, "finished_at": at + 600}
            rows[tables.runs].append(run | times | {"id": night, "tick": at, "jobs": each_night})
            rows[tables.copies].append(copy | times | {"number": night, "state": "done"})
            rows[tables.slices].append(
                part | {"token": f"copy-{night}", "job": copy["job"], "started_at": at, "ended_at": at + 1}
            )
            for key in range(night * each_night, (night + 1) * each_night):
                rows[tables.jobs].append(job | {"key": key, "id": f"old-{key}", "added_at": at, "finished_at": at + 1})
                rows[tables.slices].append(part | {"token": str(key), "job": key, "started_at": at, "ended_at": at + 1})
                rows[tables.run_jobs].append({"run": night, "job": key})
        for table, own in rows.items():
            transaction.execute(table.insert(), own)
        if opened.file is None:  # As autovacuum would have done by now.
            transaction.connection.exec_driver_sql("ANALYZE")


def views(folder, postgres):
    """Each request is rendered anew: it is not one of a page's polls, which share their answers."""
    with ExitStack() as stack:
        server, clients = postgres and stack.enter_context(postgres_server()), []
        for name in ("small", "large"):
            (own := folder / name).mkdir()
            database = server.new_database() if server else str(own / "bisched.db")
            with Scheduler(Settings(database=database, algorithm="greedy")) as scheduler:
                one_night(scheduler, own)
                scheduler.add(
                    [Job(id=f"work-{n}", a=f"h{n % 3}", b=f"w{n}", duration=999, command="sleep 999") for n in range(6)]
                )
                if name == "large":
                    add_a_year(database)
                print(f"{name}: {sum(scheduler.status().counts.values()):,} jobs, {len(scheduler.runs()):,} runs")
            clients.append(stack.enter_context(service(own, database)))
            until(lambda: clients[-1]("/api/status").json["counts"]["running"] == 3)
        print("| View | Almost empty | A year | Ratio |\n| --- | --- | --- | --- |")
        for path in (*VIEWS, *LISTS):
            asked = list(zip(clients, (path.format(last=1), path.format(last=NIGHTS + 1)), strict=True))
            turns = [[_seconds(*each) for each in asked] for _ in range(45)][5:]
            small, large = map(median, zip(*turns, strict=True))
            print(f"| `{path}` | {1000 * small:.1f} ms | {1000 * large:.1f} ms | {large / small:.2f} |", flush=True)


def _seconds(client, path):
    began = time.perf_counter()
    client(path)
    return time.perf_counter() - began


def slices_a_second(folder, pages, count):
    """Each page is a thread that asks as the page's script does. Twenty browsers would need a machine of their own."""
    folder.mkdir()
    database, over, polls = str(folder / "bisched.db"), threading.Event(), []

    def watch(client, number):
        time.sleep(POLL_SECONDS * number / pages)
        while not over.is_set():
            polls.append(client(WATCHED[number % len(WATCHED)], X_Bisched_Poll="1").status)
            over.wait(POLL_SECONDS)

    with Scheduler(Settings(database=database)) as scheduler:
        scheduler.recur([Job(id="dump", a="p", b="q", duration=1, command="true")], "@yearly", name="nightly")
        with service(folder, database) as client:
            for path in WATCHED:
                client(path)
            threads = [threading.Thread(target=watch, args=[client, number]) for number in range(pages)]
            for thread in threads:
                thread.start()
            scheduler.add(random_jobs(count, 16, 1, command="true"))
            with closing(Database(database)) as opened:
                while _has_work(opened):
                    time.sleep(0.5)
            over.set()
            for thread in threads:
                thread.join()
        slices = scheduler.slices()
    seconds = (max(each.ended_at for each in slices) - slices[0].started_at).total_seconds()
    assert len(slices) == count
    assert len(polls) >= pages * (seconds // (2 * POLL_SECONDS))
    return count / seconds


def _has_work(database):
    with database.read() as transaction:
        return transaction.execute(select(tables.jobs.c.key).where(tables.jobs.c.state != "done").limit(1)).first()


def dispatch(folder, rounds, count):
    rates = {0: [], PAGES: []}
    for turn in range(rounds):
        for pages in list(rates)[:: 1 if turn % 2 else -1]:
            rates[pages].append(slices_a_second(folder / f"{turn}-{pages}", pages, count))
    for pages, own in rates.items():
        print(f"{pages} pages: {median(own):.0f} commands a second (from {min(own):.0f} to {max(own):.0f})")
    print(f"Slower by {1 - median(rates[PAGES]) / median(rates[0]):.1%}")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("figure", choices=["views", "dispatch"])
    parser.add_argument("--postgres", action="store_true")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=4000)
    given = parser.parse_args()
    logging.getLogger("scheduler").addHandler(logging.NullHandler())  # The failure is meant.
    with tempfile.TemporaryDirectory() as folder:
        if given.figure == "views":
            views(Path(folder), given.postgres)
        else:
            dispatch(Path(folder), given.rounds, given.jobs)


if __name__ == "__main__":
    main()
