import time

import pytest

from scheduler.semc.budget import Budget
from scheduler.semc.request import Request


def timed(seconds):
    return Budget(seconds, Request(deadline=time.monotonic() + 600))


def test_counted_steps_go_evenly_up_to_the_lower_limit():
    assert list(Budget(1, Request()).paced(4)) == [0, 0.25, 0.5, 0.75]
    assert list(Budget(1, Request()).paced(4, 2)) == [0, 0.5]


@pytest.mark.parametrize("make", [timed, lambda seconds: Budget(seconds, Request())])
def test_with_nothing_left_to_do_there_is_no_step(make):
    assert list(make(1).paced(0, 0)) == []


def test_with_no_time_there_is_one_step():
    assert list(timed(0).paced(4)) == [0]
