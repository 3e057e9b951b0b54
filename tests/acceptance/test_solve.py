import json
import os
import pty
import random
import signal
import subprocess
import sys
from contextlib import suppress

import pytest

from tests.support.command import PATIENCE, PROGRAM

THREE = "id,a,b,duration\nt1,p,q,1\nt2,r,s,2\nt3,q,r,4\n"


def dense(hosts):
    chance = random.Random(1)
    return "a,b,duration\n" + "".join(f"{a},{b},{chance.randint(1, 99)}\n" for a in range(hosts) for b in range(a))


@pytest.mark.parametrize("algorithm", ["auto", "ptas", "greedy"])
def test_solve_prints_a_plan_that_check_accepts(bisched, algorithm):
    bisched.write("jobs.csv", THREE)
    plan = bisched.json("solve", "jobs.csv", "--algorithm", algorithm, "--output", "plan.json")
    assert (plan["cost"], plan["algorithm"], plan["slot_seconds"], plan["makespan"]) == (9, algorithm, 1, 6)
    assert plan["jobs"][2] == {"id": "t3", "a": "q", "b": "r", "slices": [[2, 6]], "finish": 6}
    assert plan["stages"][-1]["cost"] == 9
    assert bisched.json("check", "jobs.csv", "plan.json") == {"valid": True, "cost": 9}
    assert not (bisched.folder / "bisched.db").exists()


def test_check_rejects_an_overlap(bisched):
    plan = bisched.json("solve", bisched.write("jobs.csv", THREE))
    plan["jobs"][2] |= {"slices": [[1, 5]], "finish": 5}
    assert "overlaps" in bisched("check", "jobs.csv", bisched.write("plan.json", json.dumps(plan)), status=1).stderr


def test_the_summary_leads_with_the_mean_and_a_pipe_gets_no_bar(bisched):
    ran = bisched("solve", "-", "--slot", "2s", "--unavailable", "p=0..2s", stdin=THREE)
    assert ran.stdout.startswith("Mean completion time: 4.67 s\n")
    assert "\x1b" not in ran.stdout + ran.stderr


def test_an_unmet_guarantee_exits_with_3_and_still_gives_the_plan(bisched):
    arguments = ("solve", bisched.write("jobs.csv", dense(9)), "--algorithm", "greedy", "--require-guarantee")
    assert bisched.json(*arguments, "--epsilon", 0, status=3)["status"] == "feasible"
    assert bisched.json(*arguments, "--epsilon", 1)["status"] == "certified"


def test_ptas_names_auto_on_a_graph_that_is_neither_planar_nor_narrow(bisched):
    assert "auto" in bisched("solve", bisched.write("jobs.csv", dense(60)), "--algorithm", "ptas", status=2).stderr


def test_a_terminal_shows_the_gap_and_ctrl_c_returns_the_best_plan(bisched):
    bisched.write("jobs.csv", dense(30))
    screen, terminal = pty.openpty()
    arguments = [PROGRAM, "solve", "jobs.csv", "--epsilon", "0", "--time-limit", str(PATIENCE), "--output", "plan.json"]
    environment = bisched.environment | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(arguments, cwd=bisched.folder, env=environment, stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        shown = b""
        while b"gap" not in shown:
            shown += os.read(screen, 4096)
        process.send_signal(signal.SIGINT)
        with suppress(OSError):
            while os.read(screen, 4096):
                pass
    os.close(screen)
    assert process.returncode == 0
    assert (
        sum(stage["seconds"] for stage in json.loads((bisched.folder / "plan.json").read_text())["stages"])
        < PATIENCE / 2
    )
    bisched("check", "jobs.csv", "plan.json")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("id,a,duration\nx,p,1\n", ["line 1", "b"]),
        (THREE + "t4,p,,1\n", ["line 5", "same name in both"]),
        (THREE + "t4,p,q,0\n", ["line 5", "duration"]),
        (THREE + "t4,p,q,-3\n", ["line 5", "duration"]),
        (THREE + "t1,p,q,1\n", ["line 5", "t1"]),
    ],
)
def test_a_bad_file_gets_one_message_and_stores_nothing(bisched, text, words):
    ran = bisched("add", bisched.write("jobs.csv", text), status=2)
    assert all(word in ran.stderr for word in ["jobs.csv", *words]), ran.stderr
    assert [path.name for path in bisched.folder.iterdir()] == ["jobs.csv"]


def test_the_configuration_may_be_named_before_or_after_the_subcommand(bisched):
    bisched.write("jobs.csv", THREE)
    bisched.write("slow.toml", 'slot = "1m"\n')
    assert bisched.json("--config", "slow.toml", "solve", "jobs.csv")["slot_seconds"] == 60
    bisched.write("slow.toml", 'slot = "1m"\nretrys = 2\n')
    assert "line 2" in bisched("status", "--config", "slow.toml", status=2).stderr


@pytest.mark.parametrize("arguments", [["--help"], ["status"], ["jobs"]])
def test_looking_does_not_import_numba(bisched, arguments):
    command = [sys.executable, "-X", "importtime", "-m", "scheduler", *arguments]
    ran = subprocess.run(command, cwd=bisched.folder, capture_output=True, text=True, check=True)
    assert "typer" in ran.stderr
    assert "numba" not in ran.stderr
