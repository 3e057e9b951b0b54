"""What the campaigns with the same test hand on to each other, however each was started."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self, TypeVar

from scheduler.work.diagnostics.checkup import Checkup

T = TypeVar("T")


@dataclass(frozen=True)
class Past:
    """What earlier campaigns showed of the hosts, on one rail."""

    campaigns: int = 0
    # For each host under suspicion: its passes, and the failures that nothing explained, since the suspicion began.
    counts: dict[str, list[int]] = field(default_factory=dict)
    # For each host: its usual number in each of the latest campaigns, oldest first.
    levels: dict[str, list[float]] = field(default_factory=dict)
    unit: str = ""  # Of those.
    # Tests, and chance failures among them. Old campaigns count for less and less.
    tests: float = 0
    chance_failures: float = 0


@dataclass(frozen=True)
class History:
    """The past of every host that has had a test. The latest finished campaign with that test keeps it."""

    rails: dict[str, Past] = field(default_factory=dict)
    problems: list[list[Any]] = field(default_factory=list)  # Those that have been reported, and have not ended.

    def as_json(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> Self:
        return cls({rail: Past(**past) for rail, past in stored["rails"].items()}, stored["problems"])

    def past_of(self, part: Checkup, rail: str) -> Past:
        """Only of that part's hosts."""
        past, entries = self.rails.get(rail, Past()), _entries(part)

        def own(known: dict[str, T]) -> dict[str, T]:
            return {host: found for host, entry in entries.items() if (found := known.get(entry) or known.get(host))}

        forgotten = set(part.suspects or part.hosts) if part.new_baseline else ()
        levels = {host: levels for host, levels in own(past.levels).items() if host not in forgotten}
        return replace(past, counts=own(past.counts), levels=levels)

    def after(self, parts: Iterable[tuple[Checkup, str, Past]], problems: list[list[Any]]) -> Self:
        """With what a campaign has shown. The hosts that it did not test keep their past."""
        rails = dict(self.rails)
        for part, rail, new in parts:
            old, entries = rails.get(rail, new), _entries(part)
            tested = {*entries, *entries.values()}
            counts = {entry: counts for entry, counts in old.counts.items() if entry not in tested}
            counts |= {entries[host]: own for host, own in new.counts.items()}
            levels = dict(old.levels) if old.unit == new.unit else {}
            levels |= {entries[host]: own for host, own in new.levels.items()}
            rails[rail] = replace(new, counts=counts, levels=levels)
        return replace(self, rails=rails, problems=problems)


def _entries(part: Checkup) -> dict[str, str]:
    """The name of each host's record. With other variables, the same command may well test another adapter."""
    values = {host: [own[name] for name in sorted(own)] for host, own in part.variables.items()}
    return {host: " ".join([host, *values.get(host, ())]) for host in part.hosts}
