"""A diagnosis on the terminal: in full, or as a bare list of hosts."""

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, NamedTuple, Self

from scheduler.cli.terminal import table
from scheduler.domain.errors import InputError

if TYPE_CHECKING:
    from scheduler.work.diagnostics.diagnosis import Diagnosis

_HOSTS_SHOWN = 64  # In a longer list, healthy hosts are only counted.
_PAIRS_SHOWN = 40
_SHARE = Fraction(1, 3)


class Shortlist(NamedTuple):
    """Which hosts to list. Such a list gets hosts drained, so a long one is more likely a mistake than a verdict."""

    kinds: tuple[str, ...]
    share: Fraction | None

    @classmethod
    def of(cls, faulty: bool, flaky: bool, slow: bool, share: str | None) -> Self:
        kinds = tuple(kind for kind, chosen in (("faulty", faulty), ("flaky", flaky), ("slow", slow)) if chosen)
        if share is not None and not kinds:
            raise InputError(
                "--max-share limits --faulty-only, --flaky-only and --slow-only; give one, or leave it out"
            )
        return cls(kinds, None if share is None else _share(share))

    @property
    def option(self) -> dict[str, bool]:
        return {f"{kind}_only": True for kind in self.kinds[:1]}

    def folded(self, diagnosis: "Diagnosis") -> str:
        from scheduler.formats.hostlists import fold_hosts

        return fold_hosts(self._hosts(diagnosis))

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
    from scheduler.formats.hostlists import fold_hosts
    from scheduler.work.diagnostics.summary import group_rows, headline, host_rows, pair_rows, remarks, tests_line

    hosts, pairs = host_rows(diagnosis), pair_rows(diagnosis)
    if len(hosts) > _HOSTS_SHOWN:
        slow = {*diagnosis.slow_hosts, *diagnosis.slowing_hosts}
        hosts = [row for row in hosts if row[1] != "healthy" or row[0] in slow]
    if hosts:
        yield table(["host", "verdict", "evidence"], hosts) + "\n"
    if groups := group_rows(diagnosis):
        yield table(["group", "finding", "evidence"], groups) + "\n"
    if pairs:
        more = f"\nand {len(pairs) - _PAIRS_SHOWN:,} more, which --json lists" if len(pairs) > _PAIRS_SHOWN else ""
        yield table(["a", "b", "finding", "evidence"], pairs[:_PAIRS_SHOWN]) + f"{more}\n"
    yield f"{diagnosis.campaign.id} ({diagnosis.campaign.state}): {headline(diagnosis)}"
    yield f"Tests: {tests_line(diagnosis)}"
    yield from remarks(diagnosis)
    if diagnosis.faulty_groups:
        yield f"Faulty groups: {' '.join(diagnosis.faulty_groups)}"
    flaky = set(diagnosis.flaky_hosts)
    unknown = [host for host in diagnosis.having("unknown") if host not in flaky]
    lists = {"Slow": diagnosis.slow_hosts, "Slowing": diagnosis.slowing_hosts, "Flaky": flaky, "Unknown": unknown}
    yield from (f"{title} hosts: {fold_hosts(names)}" for title, names in lists.items() if names)
    yield f"Faulty hosts: {diagnosis.faulty_hosts or 'none'}"
