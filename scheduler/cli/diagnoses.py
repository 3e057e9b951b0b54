"""A diagnosis on the terminal: in full, or as a bare list of hosts."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, Self

from scheduler.cli.terminal import table
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.work.diagnostics.diagnosis import Diagnosis

_ROWS_SHOWN = 40
_LONGEST_REASON = 200
_SHARE = Fraction(1, 3)


class Shortlist(NamedTuple):
    """A choice of hosts to list. Such a list gets hosts drained, so a long one is likelier a mistake than a verdict."""

    kinds: tuple[str, ...]
    share: Fraction | None
    reasons: bool

    @classmethod
    def of(cls, faulty: bool, flaky: bool, slow: bool, share: str | None, reasons: bool) -> Self:
        kinds = tuple(kind for kind, chosen in (("faulty", faulty), ("flaky", flaky), ("slow", slow)) if chosen)
        if (share is not None or reasons) and not kinds:
            option = "--reasons" if reasons else "--max-share"
            raise InputError(
                f"{option} goes with --faulty-only, --flaky-only or --slow-only; give one, or leave it out"
            )
        return cls(kinds, None if share is None else _share(share), reasons)

    @property
    def option(self) -> dict[str, bool]:
        return {f"{kind}_only": True for kind in self.kinds[:1]}

    def lines(self, diagnosis: "Diagnosis") -> list[str]:
        """A host list; or for each host a line with its name, a space, and the reason."""
        from scheduler.formats.hostlists import fold_hosts

        if not self.reasons:
            return [fold_hosts(self._hosts(diagnosis))]
        reasons = {host: list[str]() for host in sorted(self._hosts(diagnosis))}
        for each in diagnosis.findings:
            if each.is_of_host and each.names[0] in reasons:
                reasons[each.names[0]].append(f"{each.trouble} {each.rail}".strip() + f": {each.evidence}")
        return [f"{host} {' '.join('; '.join(own).split()):.{_LONGEST_REASON}}" for host, own in reasons.items()]

    def refusal(self, diagnosis: "Diagnosis") -> str:
        count, total = len(self._hosts(diagnosis)), len(diagnosis.hosts)
        most = max(int(_SHARE * total), diagnosis.checkup.faults, diagnosis.checkup.liars)
        if count <= (most if self.share is None else self.share * total):
            return ""
        return (
            f"Not listed: {count:,} of the {total:,} hosts are {' or '.join(self.kinds)}, which is more than "
            f"{float(_SHARE if self.share is None else self.share):.0%}. Read `bisched campaigns "
            f"{diagnosis.campaign.id}`; to list them all the same, add --max-share 100%."
        )

    def _hosts(self, diagnosis: "Diagnosis") -> set[str]:
        lists = {"faulty": diagnosis.having("faulty"), "flaky": diagnosis.flaky_hosts, "slow": diagnosis.slow_hosts}
        return {host for kind in self.kinds for host in lists[kind]}


def _share(text: str) -> Fraction:
    try:
        share = Fraction(text.strip().removesuffix("%")[:20].replace("e", "?")) / (100 if "%" in text else 1)
    except (ValueError, ZeroDivisionError):
        share = None
    if share is None or not 0 <= share <= 1:
        raise InputError(f"--max-share is {text!r}; give a share of the hosts, such as 50%, 0.5 or 1/2")
    return share


def described(diagnosis: "Diagnosis") -> Iterator[str]:
    """Problems come first. The last line lists the faulty hosts."""
    from scheduler.formats.hostlists import fold_hosts
    from scheduler.work.diagnostics import summary

    if groups := summary.group_rows(diagnosis):
        yield _first_rows(["group", "finding", "evidence"], groups)
    if hosts := summary.host_rows(diagnosis):
        yield _first_rows(["host", "verdict", "evidence"], hosts)
    if pairs := summary.pair_rows(diagnosis):
        yield _first_rows(["a", "b", "finding", "evidence"], pairs)
    if remarks := list(summary.remarks(diagnosis)):
        yield "\n".join([*remarks, ""])
    yield f"{diagnosis.campaign.id} ({diagnosis.campaign.state}): {summary.headline(diagnosis)}"
    yield f"Tests: {summary.tests_line(diagnosis)}"
    if speeds := summary.speed_line(diagnosis):
        yield f"Usual speed: {speeds}"
    by_state = defaultdict[str, list[str]](list)
    for host, state in summary.states(diagnosis).items():
        by_state[state].append(host)
    for state in summary.STATES[:0:-1]:
        if by_state[state]:
            yield f"{state.capitalize()} hosts: {fold_hosts(by_state[state])}"
    if diagnosis.faulty_groups:
        yield f"Faulty groups: {' '.join(diagnosis.faulty_groups)}"
    if diagnosis.bad_rails:
        yield f"Bad adapters: {', '.join(map(' '.join, diagnosis.bad_rails))}"
    yield f"Faulty hosts: {diagnosis.faulty_hosts or 'none'}"


def _first_rows(header: list[str], rows: Sequence[Sequence[str]]) -> str:
    more = f"\nand {len(rows) - _ROWS_SHOWN:,} more, which --json lists" if len(rows) > _ROWS_SHOWN else ""
    return f"{table(header, rows[:_ROWS_SHOWN])}{more}\n"
