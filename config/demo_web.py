"""For `make demo-web`: fills the current folder with sample work, all on this machine, and serves the live page.

Usage: python demo_web.py [PORT]
"""

import logging
import os
import random
import secrets
import sys
from pathlib import Path

from scheduler import Checkup, Copy, Job, Scheduler, SchedulerError

# Each host is a folder here. The low rates make the copies last for some minutes.
CONFIGURATION = """\
retries = 0
algorithm = "greedy"

[processors]
db = {{ url = "{here}/db" }}
office = {{ url = "{here}/office", max_rate = "400 kB/s" }}
studio = {{ url = "{here}/studio", max_rate = "250 kB/s" }}
vault = {{ url = "{here}/vault", ports = 2 }}
"""
# A stand-in for a benchmark. node7 is dead, and node5 is as fast as the file `speed` says.
PAIR_TEST = """\
case "$1 $2" in
    *node7*) echo "No route to host" >&2; exit 1 ;;
    *node5*) cat speed ;;
    *) echo 94$(($$ % 10)) Mbit/s ;;
esac
"""


def talking(name: str, a: str, b: str, seconds: int, **fields: object) -> Job:
    command = f"for step in $(seq {seconds}); do echo step $step of {seconds}; sleep 1; done"
    return Job(id=name, a=a, b=b, duration=seconds, command=command, shell=True, **fields)


def make_history(scheduler: Scheduler, chance: random.Random) -> None:
    dump = Job(id="dump", a="db", b="db", duration=1, command="sh dump.sh")
    scheduler.recur([dump, Copy("db", "", "vault", "db", after="dump")], "0 2 * * *", name="nightly")
    for night in range(12):
        script = f"sleep {chance.uniform(0.05, 0.3):.2f}; head -c {900 + 90 * night}k /dev/urandom > db/dump.sql"
        Path("dump.sh").write_text(script if night != 7 else "echo 'could not write: disk full' >&2; exit 1")
        scheduler.run_recurrence("nightly")
    for speed in (941, 938, 820, 610):
        Path("speed").write_text(f"{speed} Mbit/s\n")
        scheduler.diagnose(Checkup.of("node[1-8]", command="sh pair_test.sh {a} {b}"))


def add_work(scheduler: Scheduler, chance: random.Random) -> None:
    for folder, count in (("office/documents", 60), ("office/mail", 25), ("studio/photos", 50)):
        Path(folder).mkdir(parents=True)
        for number in range(count):
            Path(folder, f"{number:03}.bin").write_bytes(chance.randbytes(chance.randrange(200_000, 1_000_000)))
        host, path = folder.split("/")
        scheduler.add([Copy(host, path, "vault", folder)])
    scheduler.add(
        [
            talking("reindex", "db", "search", 70, deadline="1m"),
            talking("build", "build", "build", 45),
            talking("deploy-web", "build", "web", 20, after="build"),
            talking("deploy-search", "build", "search", 25, after="build"),
            talking("warm-cache", "db", "web", 15, after="deploy-web"),
            talking("write-tape", "vault", "tape", 30),
        ]
    )
    scheduler.drain("tape")
    scheduler.recur([talking("smoke-test", "web", "proxy", 8)], "*/30 * * * * *", name="smoke-tests")


def main(port: str = "8080") -> None:
    for host in ("db", "vault"):
        Path(host).mkdir()
    Path("bisched.toml").write_text(CONFIGURATION.format(here=Path.cwd().as_uri()))
    Path("pair_test.sh").write_text(PAIR_TEST)
    os.environ.update(BISCHED_TOKEN=(token := secrets.token_urlsafe()), BISCHED_READ_TOKEN=secrets.token_urlsafe())
    os.environ.pop("BISCHED_DATABASE", None)
    logging.getLogger("scheduler").addHandler(logging.NullHandler())  # The failures are meant.
    logging.getLogger("scheduler.web").addHandler(logging.StreamHandler())
    print("Making a history of runs and diagnoses...", flush=True)
    with Scheduler("bisched.toml") as scheduler:
        make_history(scheduler, chance := random.Random(0))
        add_work(scheduler, chance)
        print(f"Open http://127.0.0.1:{port}/#token={token}\nCtrl-C ends the demo.", flush=True)
        scheduler.serve(http=port)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except SchedulerError as error:
        sys.exit(f"Error: {error}")
