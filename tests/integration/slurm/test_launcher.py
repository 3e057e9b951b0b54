"""The Slurm launcher on a real cluster. Whatever speaks to Slurm runs inside the cluster's namespaces."""

import json
import signal
import subprocess
import sys
import textwrap
from contextlib import contextmanager, suppress

import psutil
import pytest

from scheduler import Checkup, InputError, Job, Scheduler, Settings
from scheduler.formats.hostlists import fold_hosts
from tests.support.command import PATIENCE, until

PRELUDE = """
import json, os, subprocess, sys, threading, time
from scheduler import Checkup, Job, Scheduler, Settings
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import LaunchError, ProcessIO
settings = Settings(launcher="slurm", retries=0)
launcher = open_launcher(settings)
def execute(node, words, stop=None, **io):
    return launcher.execute(settings.processor(node), words, node, stop or threading.Event(), ProcessIO(**io))
"""
SPANNING = ["srun", "--nodes=2", "--nodelist=n1,n2"]


@pytest.fixture
def python(slurm, tmp_path):
    """Starts a program in an allocation of five nodes."""

    @contextmanager
    def start(code):
        words = [*slurm.inside(tmp_path), sys.executable, "-c", PRELUDE + textwrap.dedent(code)]
        with subprocess.Popen(words, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as ran:
            yield ran
            assert ran.wait(PATIENCE) in (0, -signal.SIGKILL)

    with slurm.allocation("n[1-5]") as environment:
        yield start


def test_any_job_runs_as_a_step_and_what_srun_cannot_start_is_not_launched(python):
    code = f"""
        def tried(node, words):
            try:
                ending = execute(node, words, stdin=b"in\\r\\n")
                return ending.status, ending.stdout, ending.stderr
            except LaunchError as error:
                return str(error)
        with Scheduler(settings) as scheduler:
            scheduler.run([Job(id="j", a="n4", b="n5", duration=1, command="printenv SLURMD_NODENAME")])
            job = scheduler.jobs()[0].result
        script = 'cat; printf "$SLURMD_NODENAME $0"; test -t 1 || printf err >&2; exit 3'
        spanning = {SPANNING} + ["printenv", "SLURMD_NODENAME"]
        cases = [("n2", ["sh", "-c", script, "a b"]), ("n1", spanning), ("n1", ["no-such"]), ("n6", ["true"])]
        print(json.dumps([job, *(tried(*case) for case in cases)]))
    """
    with python(code) as process:
        job, own, spanning, missing, outside = json.loads(process.stdout.read())
    assert (job, own) == ({"stdout": "n4\n"}, [3, "in\r\nn2 a b", "err"])
    assert (spanning[0], sorted(spanning[1].split())) == (0, ["n1", "n2"])
    assert "cannot start 'no-such' on n1" in missing
    assert "cannot start a step on n6 (srun: error: Unable to create step" in outside


@pytest.mark.parametrize("how", ["stopped", "frozen", "killed"])
def test_no_step_outlives_its_dispatchers_word(slurm, python, how):
    code = f"""
        # The nodes share a machine here. With the mark, n1's supervisor would find the program on n2 as well.
        words = {SPANNING} + ["env", "-u", "BISCHED_MARK", "sh", "-c", "trap '' TERM; echo up; exec sleep 600"]
        stop = threading.Event()
        heard = lambda text: print(text, end="", flush=True)
        running = threading.Thread(target=execute, args=["n1", words, stop], kwargs={{"stdout": heard}})
        threading.Thread(target=lambda: (sys.stdin.readline(), stop.set()), daemon=True).start()
        launcher.renew(2)
        running.start()
        while running.is_alive():
            launcher.renew(2)
            running.join(0.05)
    """
    with python(code) as process:
        assert (process.stdout.readline(), process.stdout.readline()) == ("up\n", "up\n")
        (dispatcher,) = psutil.Process(process.pid).children()
        try:
            assert len(slurm.steps()) == 2
            if how == "stopped":
                print(file=process.stdin, flush=True)
            else:
                dispatcher.send_signal(signal.SIGSTOP if how == "frozen" else signal.SIGKILL)
            until(lambda: not slurm.steps())
            assert "sleep 600" not in slurm("ps", "-A", "-o", "args=").splitlines()
        finally:
            with suppress(psutil.NoSuchProcess):
                dispatcher.kill()
            process.send_signal(signal.SIGCONT)  # nsenter stops along with its child.


def test_hosts_are_the_allocations_less_the_drained_and_a_busy_node_is_not_convicted(slurm, python):
    code = """
        checkup = Checkup.of(command="true")
        busy = subprocess.Popen(["srun", "-N1", "-wn1", "--whole", "sh", "-c", "echo; exec sleep 600"], stdout=-1)
        busy.stdout.readline()
        with Scheduler(Settings(retries=0)) as scheduler:
            waiting = Checkup.of("n1,n2", command="srun -N2 -w {a},{b} true", timeout=1, retests=0)
            missing = Checkup.of("n4,n5", command="srun -N2 -w {a},{b} no-such", retests=0)
            tests = [scheduler.diagnose(each).results[0] for each in (waiting, missing)]
        busy.terminate()
        print(json.dumps([checkup.hosts, checkup.racks(), *([test.result, test.note] for test in tests)]))
    """
    slurm("scontrol", "update", "NodeName=n3", "State=DRAIN", "Reason=fan")
    try:
        with python(code) as process:
            hosts, racks, waiting, missing = json.loads(process.stdout.read())
    finally:
        slurm("scontrol", "update", "NodeName=n3", "State=RESUME")
    assert (hosts, racks) == (["n1", "n2", "n4", "n5"], {"s0": ["n1", "n2"], "s1": ["n4", "n5"]})
    assert (waiting[0], missing[0]) == ("not launched", "not launched")
    assert "execve(): no-such" in missing[1]


def test_scontrol_takes_a_folded_list(slurm):
    hosts = ["10.0.0.1", "10.0.0.2", "n03-ib", "n04-ib", "r1n1", "r1n2"]
    assert slurm("scontrol", "show", "hostnames", fold_hosts(hosts)).split() == hosts


def test_outside_an_allocation_nothing_runs_and_no_job_fails(tmp_path, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_ID", raising=False)
    with Scheduler(Settings(launcher="slurm"), database=tmp_path / "bisched.db") as scheduler:
        with pytest.raises(InputError, match="under salloc or sbatch"):
            scheduler.diagnose(Checkup.of("n[1-4]", command="true"))
        with pytest.raises(InputError, match="under salloc or sbatch"):
            scheduler.run([Job(id="j", a="n1", b="n2", duration=1, command="true")])
        assert scheduler.jobs(states=["failed", "running", "done"]) == []
