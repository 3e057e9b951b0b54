"""What one test gave."""

from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

from scheduler.domain.units import format_duration, parse_rate
from scheduler.work.diagnostics.named_tuples import ExtraFields

# Only the first two say anything about the hosts.
Result = Literal["passed", "failed", "not launched", "cancelled", "pending"]

LOST = "lost "  # How the note of a pass begins if packets went missing.
SET_ASIDE = "set aside"  # How the note of a test begins if it ran while the test itself did not work.
TIMED_OUT = "timed out"  # How the note of a test begins if it was ended for taking too long.
UNIT_NAMES = {"B/s": "a rate", "s": "a time", "": "a bare number"}


class Readout(NamedTuple):
    """What a test that ran found."""

    passed: bool
    value: float | None = None
    unit: str = ""
    note: str = ""
    tool_unit: str = ""  # The unit in which the tool printed a rate, such as GB/s.

    def or_worse(self, other: "Readout", better: str | None) -> "Readout":
        """Of the two directions of a test, the first of which passed. `better` is for numbers with no unit."""
        if not other.passed:
            return other
        first, other = (each._replace(note=self.note or other.note) for each in (self, other))
        if first.value is None:
            return other
        if other.value is None or other.unit != first.unit:
            return first
        if not (first.unit or better):  # Nothing here says which is worse.
            return first._replace(value=(first.value + other.value) / 2)
        lower = first.unit == "s" if first.unit else better == "lower"
        return other if (other.value > first.value) == lower else first

    def as_result(self) -> dict[str, Any]:
        return {name: value for name, value in self._asdict().items() if value is not None and value != ""}


class _PairTest(NamedTuple):
    """The fields that a test unpacks into."""

    a: str
    b: str
    result: Result
    value: float | None
    unit: str
    note: str


class PairTest(ExtraFields, _PairTest):
    """One test, which `a` ran against `b`. The unit of a `value` is "B/s", "s", or "" if the probe gave none."""

    rail: str
    started_at: datetime | None
    finished_at: datetime | None
    tool_unit: str  # The unit in which the tool printed a rate. The value is in bytes a second all the same.

    def __new__(
        cls,
        a: str,
        b: str,
        result: Result,
        value: float | None = None,
        unit: str = "",
        note: str = "",
        rail: str = "",
        started_at: datetime | None = None,
        finished_at: datetime | None = None,
        tool_unit: str = "",
    ) -> Self:
        self = tuple.__new__(cls, (a, b, result, value, unit, note))
        self.rail, self.started_at, self.finished_at, self.tool_unit = rail, started_at, finished_at, tool_unit
        return self

    def stored(self) -> list[Any]:
        return [each.timestamp() if isinstance(each, datetime) else each for each in self._asdict().values()]

    def with_dates(self) -> Self:
        """For a test that was made from stored values, in which times are numbers."""
        times: dict[str, Any] = {"started_at": self.started_at, "finished_at": self.finished_at}
        dates: dict[str, Any] = {name: datetime.fromtimestamp(at, UTC) for name, at in times.items() if at}
        return self._replace(**dates) if dates else self

    def as_json(self) -> dict[str, Any]:
        """The fields from `rail` on are left out where they are empty."""
        fields = (each for place, each in enumerate(self._asdict().items()) if place < 6 or each[1])
        return {name: value.isoformat() if isinstance(value, datetime) else value for name, value in fields}

    def shown(self, value: float) -> str:
        """A number of this test's kind, as its tool would print it."""
        return format_value(value, self.unit, self.tool_unit)

    @property
    def timed_out(self) -> bool:
        return self.result == "failed" and self.note.startswith(TIMED_OUT)

    @property
    def ran(self) -> bool:
        return self.result in ("passed", "failed")

    @property
    def passed(self) -> bool:
        return self.result == "passed"

    @property
    def lossy(self) -> bool:
        return self.result == "passed" and self.note.startswith(LOST)


def format_value(value: float, unit: str, tool_unit: str = "") -> str:
    """A rate is in its tool's unit, or else in bits, as networks are sold.

    >>> format_value(1.25e9, "B/s"), format_value(0.002, "s"), format_value(1.5e-6, "s"), format_value(7.5, "")
    ('10 Gbit/s', '2 ms', '1.5 us', '7.5')
    >>> format_value(4e11, "B/s", "GB/s")
    '400 GB/s'
    """
    if tool_unit:
        return f"{format_value(value / parse_rate(f'1 {tool_unit}'), '')} {tool_unit}"
    if unit == "s":
        return f"{value * 1e6:.3g} us" if 0 < value < 0.9995e-3 else format_duration(value)
    if not unit:
        return f"{value:.4g}" if abs(value) < 1000 else f"{value:,.0f}"
    bits = 8 * value
    for prefix in ("", "k", "M", "G"):
        if bits < 999.5:
            return f"{bits:.3g} {prefix}bit/s"
        bits /= 1000
    return f"{bits:.3g} Tbit/s"
