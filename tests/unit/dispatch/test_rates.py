"""What the slices of some pairs say about the rates of all."""

import pytest

from scheduler.domain.settings import Settings
from scheduler.executor.estimates import Estimates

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
