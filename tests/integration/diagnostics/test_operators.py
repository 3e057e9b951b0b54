"""Whole campaigns on a real database: what an operator is told."""

import threading
import time
from datetime import UTC, datetime

import pytest

from scheduler import Checkup, InputError, Job, Scheduler, Settings
from scheduler.cli.describing import attempt_title, job_table
from scheduler.cli.diagnoses import described
from scheduler.launchers.slurm.messages import StepWait
from tests.support.diagnostics import script


@pytest.fixture
def scheduler(tmp_path):
    with Scheduler(Settings(retries=0), database=tmp_path / "bisched.db") as opened:
        yield opened


def test_a_function_is_a_probe_and_campaigns_run_by_hand_share_a_history(database_url):
    began, rate = datetime.now(UTC), 10

    def probe(a, b):
        return f"{rate} GB/s"

    with Scheduler(Settings(), database=database_url) as scheduler:
        first = scheduler.diagnose(Checkup.of("n[1-6]", probe=probe))
        assert first.is_clean
        assert all(began.timestamp() - 1 < t.started_at.timestamp() <= t.finished_at.timestamp() for t in first.results)
        assert first.as_json()["results"][0]["started_at"] == first.results[0].started_at.isoformat()
        assert scheduler.diagnose(Checkup.of("n[1-4]", probe=lambda a, b: "1 GB/s")).is_clean, "another test"
        rate = 7
        slower = scheduler.diagnose(Checkup.of("n[2-7]", probe=probe, timeout=30))
    assert (slower.is_clean, slower.findings[-1].trouble) == (False, "slowing cluster")
    assert "7 GB/s, against 10 GB/s" in slower.findings[-1].evidence


def test_a_function_fails_by_false_or_an_exception_and_is_given_the_rail(scheduler):
    def probe(a, b, rail):
        if rail == "r2" and "n2" in (a, b):
            raise OSError("no route")
        return rail != "r1" or "n1" not in (a, b)

    diagnosis = scheduler.diagnose(Checkup.of("n[1-4]", probe=probe, rails="r[1-2]", retests=0))
    assert diagnosis.bad_rails == [("n1", "r1"), ("n2", "r2")]
    assert "OSError: no route" in diagnosis.evidence["n2"]


def test_a_hung_hosts_retests_stop_sooner_and_are_not_shown_as_ok(scheduler, tmp_path):
    hanging = script('case "$1$2" in *n2*) sleep 600;; esac')
    diagnosis = scheduler.diagnose(Checkup.of("n[1-5]", command=hanging, timeout="1.5s"))
    notes = [test.note for test in diagnosis.results if not test.passed]
    assert (diagnosis.faulty_hosts, len(notes), notes.count("timed out after 1.5 s") >= 2) == ("n2", 4, True)
    job = next(job for job in scheduler.jobs() if "n2" in (job.a, job.b))
    assert "test failed  100%  timed out" in job_table([job])
    assert ": test failed after" in attempt_title(job.id, scheduler.attempts(job.id)[0])
    assert "The test failed: timed out" in "".join(text for _, text in scheduler.logs(job.id))
    scheduler.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert ("4 test failed" in page, "its test failed" in page, "is optimal" in page) == (True, True, False)


def test_a_campaign_ends_when_its_time_is_up(scheduler):
    never = threading.Event()
    checkup = Checkup.of("n[1-4]", probe=lambda a, b: "n1" not in (a, b) or never.wait(), timeout="1h", max_time=1)
    diagnosis = scheduler.diagnose(checkup)
    never.set()
    assert (diagnosis.campaign.state, diagnosis.findings, "n1" in diagnosis.undecided) == ("finished", [], True)
    assert "The budget of time ran out" in diagnosis.doubts[-1]
    assert scheduler.jobs(states=["pending", "running"]) == []


def test_problems_come_first_and_numbers_keep_their_tools_unit(scheduler):
    def probe(a, b):
        return f"# Avg bus bandwidth    : {300 if 'n3' in (a, b) else 450}"

    diagnosis = scheduler.diagnose(Checkup.of("n[1-6]", probe=probe, metric="nccl", min=400))
    lines = "\n".join(described(diagnosis)).splitlines()
    assert lines[1].startswith("n3    slow     slow in 5 of 5 tests: 300 GB/s, below the limit of 400 GB/s")
    assert lines[3] == "diag-1 (finished): 5 healthy, 1 slow"
    assert lines[5:] == ["Usual speed: 450 GB/s", "Healthy hosts: n[1-2,4-6]", "Slow hosts: n3", "Faulty hosts: none"]


@pytest.mark.parametrize(
    "body",
    [
        "echo 'srun: error: Unable to create step for job 7: Memory required by task is not available' >&2; exit 1",
        "echo 'srun: Job 7 step creation temporarily disabled, retrying (Requested nodes are busy)' >&2; sleep 600",
        "echo 'slurmstepd: error: execve(): bw: No such file or directory' >&2; exit 2",
    ],
)
def test_what_srun_never_started_convicts_nobody(scheduler, body):
    command = script(f'case "$1$2" in *n2*) {body};; esac')
    diagnosis = scheduler.diagnose(Checkup.of("n[1-3]", command=command, timeout=0.3, retests=0))
    assert {test.result for test in diagnosis.results if "n2" in test[:2]} == {"not launched"}
    assert (diagnosis.hosts["n2"], diagnosis.findings) == ("unknown", [])


def test_the_time_that_srun_waits_for_its_step_is_not_the_tests():
    wait = StepWait()
    wait.hear("srun: Job 7 step creation temporarily disabled, retry")
    assert wait.seconds == 0
    wait.hear("ing (Requested nodes are busy)\n")
    time.sleep(0.01)
    wait.hear("srun: Step created for job 7\n")
    waited = wait.seconds
    time.sleep(0.01)
    assert (wait.reason, wait.seconds, waited > 0) == ("", waited, True)


def test_drain_and_restore_take_host_lists(scheduler):
    scheduler.add([Job(a="gpu003", b="gpu004", duration=1), Job(a="odd[1]", b="gpu005", duration=1)])
    scheduler.drain("gpu[003-004]", "odd[1]")
    assert sorted(scheduler.status().drained) == ["gpu003", "gpu004", "odd[1]"]
    with pytest.raises(InputError, match="no processor 'gpu006'"):
        scheduler.drain("gpu[005-006]")
    scheduler.restore("gpu003,gpu004")
    assert scheduler.status().drained == ["odd[1]"]


def test_a_host_is_drained_under_every_login(scheduler):
    ends = ["n1", "rsync://n1/", "ssh://me@N1:2222/", "ssh://n1/"]
    scheduler.add([Job(a=end, b="ssh://n2/", duration=1) for end in ends])
    scheduler.drain("n1")
    assert sorted(scheduler.status().drained) == ends
