"""What the slices of some pairs say about the rates of all."""

import pytest

from scheduler.domain.settings import Settings
from scheduler.executor.estimates import Estimates
from scheduler.executor.slices import Outcome, Progress
from tests.support.dispatch import Bench, file, live

MB = 10**6


def test_a_pair_that_is_neither_timed_nor_described_is_as_fast_as_the_others():
    estimates = Estimates(Settings(processors={"known": {"rate": 9 * MB}, "capped": {"max_rate": MB}}), {})
    estimates.observe_rate(("p", "q"), 1, 40 * MB, 10)
    estimates.observe_rate(("p", "capped"), 1, 40 * MB, 40)
    assert estimates.rate(("r", "s")) == pytest.approx(4 * MB)
    assert estimates.rate(("r", "known")) == 9 * MB


@pytest.mark.parametrize(("seconds", "stands_out"), [(1, False), (50, True)])
def test_only_a_long_timing_sets_a_pair_apart(seconds, stands_out):
    estimates = Estimates(Settings(), {("p", "q"): 4 * MB})
    estimates.observe_rate(("r", "s"), 1, 2 * MB * seconds, seconds)
    assert (estimates.rate(("r", "s")) < 0.7 * estimates.rate(("p", "q"))) == stands_out


@pytest.mark.parametrize(("files", "moved", "rate"), [(20, 3 * MB, 2 * MB), (2000, 3 * MB, None), (20, 20_000, None)])
def test_small_files_tell_the_rate_only_if_their_bytes_took_the_time(files, moved, rate):
    assert Estimates(Settings(), {}).observe_rate(("p", "q"), files, moved, 1.5) == rate


def test_the_wait_for_logins_is_no_part_of_a_rate():
    bench = Bench(file("copy", "pq", 8 * MB))
    bench.turn()
    bench.dispatcher.reached(bench.slices["copy"].token, 3)
    bench.dispatcher.reached(bench.slices["copy"].token, 4)  # For a later file of the slice.
    bench.end("copy", 5)
    assert bench.saved.rates == {("p", "q"): 4 * MB}


def test_what_is_left_of_a_copy_counts_from_its_last_report():
    first, second = (file(name, "pq", 500 * MB, bundle="folder") for name in ("first", "second"))
    bench = Bench(first, second)
    bench.turn()
    bench.dispatcher.progressed(token := bench.slices["first"].token, Progress(300 * MB, 500 * MB), 0, 20)

    def left(now):
        return sum(bench.dispatcher.seconds_left(job, now) for job in bench.dispatcher.jobs.values())

    assert [left(20), left(21)] == pytest.approx([7, 6], abs=0.01)
    assert left(60) == pytest.approx(7, abs=0.01)  # A silence adds no bytes.
    bench.dispatcher.part_ended(token, Outcome("ok"), 0, 60)
    assert left(61) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("done", "steps"), [(990, []), (500, ["stop large"])])
def test_its_reports_and_not_its_age_tell_whether_a_copy_is_about_to_end(done, steps):
    bench = Bench(file("large", "pq", 1000 * MB))
    bench.turn()
    bench.dispatcher.progressed(bench.slices["large"].token, Progress(done * MB, 1000 * MB), 0, 9.8)
    assert bench.add(live("urgent", "qr"), now=9.8) == steps
