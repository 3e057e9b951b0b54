"""What one test gave."""

from typing import Any, Literal, NamedTuple

from scheduler.domain.units import format_duration

# Only the first two say anything about the hosts.
Result = Literal["passed", "failed", "not launched", "cancelled", "pending"]

LOST = "lost "  # How the note of a pass begins if packets went missing.
SET_ASIDE = "set aside"  # How the note of a test begins if it ran while the test itself did not work.
UNIT_NAMES = {"B/s": "a rate", "s": "a time", "": "a bare number"}


class Readout(NamedTuple):
    """What a test that ran found."""

    passed: bool
    value: float | None = None
    unit: str = ""
    note: str = ""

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


class PairTest(NamedTuple):
    """`a` ran it against `b`. The unit of a `value` is "B/s", "s", or "" if the probe gave none."""

    a: str
    b: str
    result: Result
    value: float | None = None
    unit: str = ""
    note: str = ""

    @property
    def ran(self) -> bool:
        return self.result in ("passed", "failed")

    @property
    def passed(self) -> bool:
        return self.result == "passed"

    @property
    def lossy(self) -> bool:
        return self.result == "passed" and self.note.startswith(LOST)


def format_value(value: float, unit: str) -> str:
    """Rates are in bits, as networks are sold.

    >>> format_value(1.25e9, "B/s"), format_value(0.002, "s"), format_value(1.5e-6, "s"), format_value(7.5, "")
    ('10 Gbit/s', '2 ms', '1.5 us', '7.5')
    """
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
