"""Ports, duplex, jobs on one processor, `after` and slots, through `solve` and `check`."""

import json

FIVE = "a,b,duration\nh,h,900ms\nh,h,950ms\nh,h,10ms\nh,h,20ms\nh,h,30ms\n"
BACKUPS = "id,a,b,duration,after\ndump,db,db,4,\nship,db,vault,2,dump\nmail,mail,vault,6,\nfetch,vault,web,6,\n"


def test_short_jobs_are_planned_by_their_true_lengths(bisched):
    lines = bisched("solve", bisched.write("jobs.csv", FIVE)).stdout.splitlines()
    assert (lines[0], lines[2]) == ("Mean completion time: 594 ms", "Proved optimal: no plan can do better")


def test_a_slot_that_rounds_says_so(bisched):
    text = bisched("solve", bisched.write("jobs.csv", FIVE), "--slot", "1s").stdout
    assert "Proved optimal for the rounded times\nTimes were rounded up to whole slots of 1 s" in text


def test_solve_and_check_read_the_ports_from_the_configuration(bisched):
    bisched.write("jobs.csv", BACKUPS)
    bisched.write("wide.toml", "[processors.vault]\nports = 2\nduplex = true\n")
    plan = bisched.json("solve", "jobs.csv", "--config", "wide.toml")
    assert [job["slices"] for job in plan["jobs"]] == [[[0, 4]], [[4, 6]], [[0, 6]], [[0, 6]]]
    bisched("check", "jobs.csv", bisched.write("plan.json", json.dumps(plan)), "--config", "wide.toml")
    bisched.write("narrow.toml", "[processors.vault]\nports = 2\n")
    refusal = bisched("check", "jobs.csv", "plan.json", "--config", "narrow.toml", status=1).stderr
    assert "finds no port free at slot 4 on processor 'vault'" in refusal


def test_plan_points_to_solve_for_a_file(bisched):
    assert "bisched solve 'my jobs.csv'" in bisched("plan", "my jobs.csv", status=2).stderr
    assert not list(bisched.folder.iterdir())
