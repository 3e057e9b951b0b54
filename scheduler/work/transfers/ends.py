"""The two ends of a copy, as users write them."""

from typing import Any

from scheduler.domain.jobs import checked_release, checked_weight
from scheduler.domain.work import Copy
from scheduler.work.transfers.paths import parse_location


def copy_of(source: str, destination: str, **options: Any) -> Copy:
    """A request to copy, with each end given as "processor:path". The options are the other fields of a `Copy`."""
    checked: dict[str, Any] = {
        "weight": checked_weight(options.get("weight", 1)),
        "release": checked_release(options.get("release", 0)),
    }
    return Copy(*parse_location(source), *parse_location(destination), **options | checked)
