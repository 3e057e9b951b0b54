"""What an operator sees of failures, and can change while a service runs."""

import json
import signal

from tests.support.command import PATIENCE, until
from tests.support.postgres import free_port

JOBS = r"""id,a,b,duration,after,shell,command
dump,p,q,1,,true,seq 12; printf '\033[2Jno\troom\n'; exit 3
load,q,r,1,dump,,true
other,r,s,1,,,true
"""


def test_a_failed_run_explains_itself_and_so_do_jobs_logs_and_status(bisched):
    bisched.write("bisched.toml", 'retries = 1\nbackoff = 0\nalgorithm = "greedy"\n')
    ran = bisched("run", bisched.write("jobs.csv", JOBS), status=1)
    assert ran.stdout == "1 done, 1 failed, 1 left\n"
    assert "  | 12\n  | \\x1b[2Jno  room\n" in ran.stderr
    assert "Waiting behind dump, which cannot run: load" in ran.stderr
    assert "Waiting behind dump, which cannot run: load" in bisched("status").stdout
    shown = bisched("jobs", "dump").stdout
    assert [shown.count(text) for text in ("dump, attempt", ", exit status 3", "  | 12\n", "  | 3\n")] == [2, 2, 2, 0]
    logs = bisched("logs", "dump", "--follow")
    assert logs.stdout == ("".join(f"{n}\n" for n in range(1, 13)) + "\\x1b[2Jno\troom\n") * 2
    assert "dump, attempt 2" in logs.stderr
    assert bisched("run", "jobs.csv", status=1).stdout == "0 done, 1 failed, 1 left; skipped 1 already done\n"
    assert bisched.json("run", status=1)["stranded"] == {"load": "dump"}
    assert bisched("logs", "dump", "--attempt", 2, "--raw").stdout.count("\x1b[2Jno") == 1


def test_looking_in_the_wrong_folder_says_so_and_makes_nothing(bisched):
    for command in ("status", "run"):
        assert f"There is no database at {bisched.folder.resolve() / 'bisched.db'}" in bisched(command).stderr
    assert list(bisched.folder.iterdir()) == []


def test_a_run_gives_up_on_a_host_with_1_and_status_names_it(bisched):
    bisched.write(
        "bisched.toml", f'launcher = "ssh"\ngive_up_after = 0\n[processors.p]\nhost = "127.0.0.1:{free_port()}"'
    )
    found = bisched.json("run", bisched.write("jobs.csv", "a,b,duration,command\np,q,1,true\n"), status=1)
    assert [reason[:26] for reason in found.pop("unfinished").values()] == ["waits for p, which is away"]
    assert found == {"done": 0, "failed": [], "left": 1, "interrupted": False, "away": ["p"]}
    assert "Away: p, since" in bisched("status").stdout
    log = bisched("run", "--log-format", "json", status=1).stderr
    assert "Waiting for p" in log
    last = json.loads(log.splitlines()[-1])
    assert (last["event"], last["processor"]) == ("gave_up", "p")


def test_sighup_reloads_and_a_bad_configuration_leaves_the_old(bisched, witness):
    def reload(text, awaiting):
        bisched.write("bisched.toml", text)
        service.send_signal(signal.SIGHUP)
        until(lambda: awaiting in service.log.read_text())

    bisched.write("bisched.toml", "concurrency = 1")
    hold = witness.flag("hold", "first")
    bisched("add", witness.jobs([("first", "p", "q", 1), ("second", "r", "s", 2)]))
    service = bisched.start("serve", "--cron", "@yearly")
    until(lambda: witness.seen("begin"))
    reload("concurrency = 2\nretrys = 1", "The configuration stays as it was")
    assert len(witness.seen("begin")) == 1
    reload("concurrency = 2\nlease = 99", "change only with a restart: lease")
    until(lambda: "second" in witness.finished())
    beside = bisched.start("run", witness.jobs([("third", "r", "s", 1)], "more.csv"))
    until(lambda: "third" in witness.finished())
    assert beside.wait(PATIENCE) == 0
    assert "1 done (1 by another dispatcher), 0 failed, 0 left" in beside.log.read_text()
    hold.unlink()
    assert [job for job, *_ in witness.seen("begin")] == ["first", "second", "third"]
