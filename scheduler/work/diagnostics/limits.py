"""Absolute thresholds for a test's number."""

from typing import NamedTuple, Self

from scheduler.domain.errors import InputError
from scheduler.work.diagnostics.metrics import TOOLS, measurement
from scheduler.work.diagnostics.results import UNIT_NAMES, format_value

_UNITS = {"nccl": "B/s", "iperf3": "B/s", "ping": "s"}  # Of the tools that measure one thing only.


class Limits(NamedTuple):
    """The least and the most that a test's number may be."""

    least: float | None
    most: float | None
    unit: str

    @classmethod
    def of(cls, least: float | str | None, most: float | str | None, tool: str | None) -> Self | None:
        given = {
            option: _limit(option, text, tool)
            for option, text in (("--min", least), ("--max", most))
            if text is not None
        }
        if not given:
            return None
        (low, low_unit), (high, high_unit) = (given.get(option, (None, None)) for option in ("--min", "--max"))
        if low is not None and high is not None and (low_unit != high_unit or low > high):
            raise InputError(f"no number is at least {least} and at most {most}; give a --min below --max, of one kind")
        return cls(low, high, low_unit or high_unit or "")

    def missed(self, value: float | None, tool_unit: str = "") -> str:
        """Which limit the value is past, in words; or nothing."""
        if value is not None and self.least is not None and value < self.least:
            return f"below the limit of {format_value(self.least, self.unit, tool_unit)}"
        if value is not None and self.most is not None and value > self.most:
            return f"above the limit of {format_value(self.most, self.unit, tool_unit)}"
        return ""


def _limit(option: str, text: float | str, tool: str | None) -> tuple[float, str]:
    value, unit = measurement(str(text).strip())
    if value is None or value < 0:
        raise InputError(f"{option} is {text!r}; give a rate, a time or a number, such as '90 Gbit/s', 5us or 12.5")
    if tool in TOOLS and not unit:
        if not TOOLS[tool].unit:
            raise InputError(
                f"{option} {text} has no unit, and {tool} prints several; write it like '90 Gbit/s' or 5us"
            )
        return _limit(option, f"{text} {TOOLS[tool].unit}", tool)
    if tool in _UNITS and unit != _UNITS[tool]:
        raise InputError(
            f"{option} is {UNIT_NAMES[unit]}, but {tool} gives {UNIT_NAMES[_UNITS[tool]]}; change its unit"
        )
    return value, unit
