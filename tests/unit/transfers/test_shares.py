"""How a processor's max_rate is divided."""

import pytest

from scheduler.domain.processors import Processor
from scheduler.work.transfers.engines.shares import CapShares, least_share

FREE = Processor(name="free")


@pytest.mark.parametrize(("duplex", "expected"), [(False, [200, 200, 200]), (True, [300, 300, 600])])
def test_the_cap_is_on_the_total_and_in_each_direction_if_duplex(duplex, expected):
    hub, shares = Processor(name="hub", max_rate=600, ports=3, duplex=duplex), CapShares()
    with shares.take(hub, FREE) as out:
        with shares.take(hub, FREE) as also_out, shares.take(FREE, hub) as inward:
            assert [out(), also_out(), inward()] == expected
        assert out() == 600
    assert least_share(hub, FREE) == 200


def test_the_lower_end_decides_and_no_cap_is_no_limit():
    with CapShares().take(Processor(name="a", max_rate=5), Processor(name="b", max_rate=9)) as share:
        assert share() == 5
    with CapShares().take(FREE, FREE) as share:
        assert share() is None
