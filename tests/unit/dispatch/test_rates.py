"""What the slices of some pairs say about the rates of all."""

import pytest

from scheduler.domain.settings import Settings
from scheduler.executor.core.estimates import Estimates
from scheduler.executor.slices import Progress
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


def test_what_is_left_of_a_copy_counts_from_its_last_report():
    bench = Bench(copy := file("copy", "pq", 1000 * MB))
    bench.turn()
    bench.dispatcher.progressed(bench.slices["copy"].token, Progress(300 * MB, 1000 * MB), 20)
    left = [bench.dispatcher.seconds_left(copy, now) for now in (20, 21, 60)]
    assert left == pytest.approx([7, 6, 7], abs=0.01)  # A silence adds no bytes.


def test_a_line_shows_its_rate_although_its_size_changes_with_each_report():
    bench = Bench(line := file("line", "pq", MB))
    bench.turn()
    for second in range(1, 5):
        bench.dispatcher.progressed(bench.slices["line"].token, Progress(second * MB, 2 * second * MB), second)
    assert bench.dispatcher.seconds_left(line, 4) == pytest.approx(4, abs=0.01)


@pytest.mark.parametrize(("total", "cause"), [(1000 * MB, "listing"), (101 * MB, None)])
def test_a_listing_that_is_far_from_the_estimate_calls_for_a_new_plan(total, cause):
    bench = Bench(file("copy", "pq", 100 * MB))
    bench.turn()
    bench.dispatcher.plan_begun()
    bench.dispatcher.progressed(bench.slices["copy"].token, Progress(0, total, files=5), 1)
    assert bench.dispatcher.plan_wanted == cause


@pytest.mark.parametrize(("done", "steps"), [(990, []), (500, ["stop large"])])
def test_its_reports_and_not_its_age_tell_whether_a_copy_is_about_to_end(done, steps):
    bench = Bench(file("large", "pq", 1000 * MB))
    bench.turn()
    bench.dispatcher.progressed(bench.slices["large"].token, Progress(done * MB, 1000 * MB), 9.8)
    assert bench.add(live("urgent", "qr"), now=9.8) == steps
