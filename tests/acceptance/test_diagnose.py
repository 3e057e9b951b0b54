import csv
import json
import signal

import networkx as nx
import pytest

from tests.support.command import until
from tests.support.diagnostics import failing, script


def test_from_a_host_list_to_the_faulty_hosts(bisched):
    ran = bisched("diagnose", "--hosts", "n[01-16]", "--command", failing("n02", "n03"), "-o", "map.html", status=1)
    assert ran.stdout.splitlines()[-1] == "Faulty hosts: n[02-03]"
    assert "n02   faulty   never passed" in ran.stdout
    assert "Pair matrix of diag-1" in (bisched.folder / "map.html").read_text()
    assert bisched("campaigns", "last", "--faulty-only").stdout == "n[02-03]\n"
    assert "14 healthy, 2 faulty" in bisched("campaigns").stdout


def test_a_faulty_link_among_the_given_ones(bisched):
    nx.write_graphml(nx.cycle_graph(["007", "n2", "n3", "n4"]), bisched.folder / "links.graphml")
    hostfile = bisched.write("hosts", "007 slots=2\nn[2-4]:2\nn5  # not cabled yet\n")
    command = script('case "$1 $2" in "n2 n3"|"n3 n2") exit 1;; esac')
    found = bisched.json("diagnose", "--hostfile", hostfile, "--links", "links.graphml", "--command", command, status=1)
    assert found["hosts"] == {"007": "healthy", "n2": "healthy", "n3": "healthy", "n4": "healthy", "n5": "unknown"}
    assert (found["faulty_links"], found["tests"], found["rounds"]) == ([["n2", "n3"]], 4, 2)


def test_a_dry_run_exports_its_rounds_and_stores_nothing(bisched):
    plan = bisched.json("diagnose", "--hosts", "n[1-7]", "--pairs", "all", "--dry-run", "-o", "rounds.csv")
    assert (plan["tests"], plan["rounds"], set(plan["hosts"].values())) == (21, 7, {"unknown"})
    with open(bisched.folder / "rounds.csv", newline="") as file:
        rows = list(csv.reader(file))
    assert rows[1:] == [[str(turn), *pair] for turn, pairs in enumerate(plan["plan"], 1) for pair in pairs]
    assert [path.name for path in bisched.folder.iterdir()] == ["rounds.csv"]


def test_a_killed_campaign_resumes_without_repeating_a_finished_test(bisched):
    command = script('echo "$1 $2" >> began; test "$(wc -l < began)" -le 4 || test -e gate || sleep 600')
    arguments = ("diagnose", "--hosts", "n[1-3]", "--hosts", "n4", "--command", command)
    bisched.write("bisched.toml", "concurrency = 1")
    first, began = bisched.start(*arguments), bisched.folder / "began"
    until(lambda: began.exists() and began.read_text().count("\n") == 5)
    first.kill()
    first.wait()
    assert "diag-1 is open" in bisched("campaigns", "last", "--faulty-only", status=1).stderr
    bisched.write("gate", "")
    ran = bisched(*arguments, "--json")
    assert "Resuming diag-1" in ran.stderr
    assert json.loads(ran.stdout)["tests"] == 6
    assert began.read_text().count("\n") == 7


def test_a_service_runs_recurring_campaigns_and_one_that_is_asked_for(bisched):
    every = bisched.json("diagnose", "--hosts", "n[1-4]", "--command", failing("n4"), "--every", "* * * * * *")["id"]
    service = bisched.start("serve", "--cron", "* * * * *")
    until(lambda: service.log.read_text().count("3 healthy, 1 faulty (faulty: n4)") >= 2)
    assert bisched.json("diagnose", "--hosts", "m[1-2]", "--command", "true")["tests"] == 1
    service.send_signal(signal.SIGTERM)
    assert service.wait() == 0
    assert bisched.json("campaigns", every)["faulty_hosts"] == "n4"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--hosts", "n[1-4]"], "there is no test to run"),
        (["--hostfile", "hosts.csv", "--command", "true", "-o", "hosts.csv"], "would overwrite an input file"),
    ],
)
def test_bad_input_stores_nothing(bisched, arguments, message):
    bisched.write("hosts.csv", "n1\nn2\n")
    assert message in bisched("diagnose", *arguments, status=2).stderr
    assert not (bisched.folder / "bisched.db").exists()
