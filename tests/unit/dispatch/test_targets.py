"""Which copies take turns."""

import pytest

from scheduler.domain.backlog import LiveJob
from scheduler.executor.core.targets import Targets


@pytest.mark.parametrize(
    ("first", "second", "overlap"),
    [
        ("srv/app", "srv/app/static", True),
        ("srv/app", "srv/apple", False),
        ("~/app", "home/me/app", True),
        ("~/app/static", "home/me/app", True),
        ("~/app", "home/me/app/static", True),
        ("~/app", "home/me/logs", False),
        ("~/app/one", "~/app/two", False),
        ("~", "~/app", True),
    ],
)
def test_a_path_from_an_unknown_home_overlaps_what_it_may_turn_out_to_be(first, second, overlap):
    targets = Targets()
    one, two = (LiveJob(key, "", "p", "q", "", "", 1, 1, target=path) for key, path in enumerate((first, second)))
    for job in (one, two):
        targets.add(job)
    assert (list(targets.overlapping(one)), list(targets.overlapping(two))) == ([two] * overlap, [one] * overlap)
