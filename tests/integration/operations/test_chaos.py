"""The short form of benchmarks/chaos.py."""

import signal
import subprocess

from tests.support.chaos import LEASE, WITNESS, Chaos, read_journal


def test_the_witnesses_see_an_overlap_but_none_with_a_suspended_program(tmp_path):
    def witness(job, slots, after="-"):
        words = [*WITNESS, tmp_path, job, "gentle", "0", str(slots), after, "side=1"]
        return subprocess.Popen(words, stdout=subprocess.PIPE)

    with witness("first", 10_000) as first:
        first.stdout.readline()
        witness("beside", 3, after="first").communicate()
        first.send_signal(signal.SIGSTOP)
        witness("instead", 3, after="beside").communicate()
        first.kill()
    journal = read_journal(tmp_path)
    assert {job for job, *_ in journal["overlap"]} - {"first"} == {job for job, *_ in journal["early"]} == {"beside"}


def test_nothing_is_lost_overlapped_failed_or_repeated(tmp_path):
    with Chaos(tmp_path, seed=1) as chaos:
        chaos.start()
        chaos.run(10, gap=0.5, backlog=5, calm=0.2, lasting=(LEASE - 1, LEASE))
        assert {what: found for what, found in chaos.findings().items() if found} == {}
        assert len(chaos.faults) == 6
