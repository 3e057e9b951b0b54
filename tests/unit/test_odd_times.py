"""Dates and formats that Python cannot convert are refused as bad input."""

from datetime import UTC, datetime

import pytest

from scheduler import InputError
from scheduler.domain.clock import past_time
from scheduler.domain.jobs import checked_deadline, checked_release
from scheduler.domain.now import filled


@pytest.mark.parametrize("check", [checked_release, checked_deadline])
@pytest.mark.parametrize("text", ["0001-01-01", "0001-01-01T00:00+23:00", "9999-12-31T23:59:59-23:00"])
def test_the_first_and_the_last_year(check, text):
    with pytest.raises(InputError, match="out of range"):
        check(text)


def test_the_first_day_as_a_time_in_the_past():
    with pytest.raises(InputError, match="not a time in the past"):
        past_time("0001-01-01", 0)


def test_a_format_that_is_no_text():
    with pytest.raises(InputError, match="not valid text"):
        filled("{now:%Y\ud800}", datetime.now(UTC))
