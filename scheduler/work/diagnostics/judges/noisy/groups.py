"""Groups of hosts that are cut off or down, which explain more than their hosts or links would one by one."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.judges.noisy.beliefs import LEAST_CHANCE, Flags, Numbers, Priors, Sample

_MOSTLY = 0.85
_LEAST_DOWN = 3  # Two dead hosts in a rack of two are two dead hosts.


class Outage(NamedTuple):
    """A group of hosts whose tests with all others go badly."""

    name: str
    members: Flags
    down: bool  # Whether tests inside it go badly too.
    declared: bool  # Whether the topology names it. If not, it is an island of hosts that pass with each other.
    bad: int
    tests: int
    confidence: float
    unheard: list[int]  # Its hosts that have yet to be tested with a sound one outside.
    twin: str = ""  # The group of all other hosts, whose uplink would explain the same.

    def covers(self, sample: Sample) -> Flags:
        a, b = self.members[sample.a], self.members[sample.b]
        return a | b if self.down else a != b


def declared_outages(groups: Mapping[str, Numbers], sample: Sample, priors: Priors) -> list[Outage]:
    """The groups that are more likely at fault than not. Of those that explain the same tests, the smallest."""
    hosts, found = len(priors.states), list[Outage]()
    troubled = sample.where(~sample.good).ends(hosts)
    for name, numbers in sorted(groups.items(), key=lambda group: -len(group[1])):
        if not 2 <= len(numbers) < hosts or troubled[numbers].mean() < 0.5:
            continue
        members, left = _flags(numbers, hosts), sample
        above = [outage for outage in found if outage.members[numbers].all()]
        for outage in above:
            left = left.where(~outage.covers(left))
        if any(outage.members.sum() == len(numbers) for outage in above):  # A switch with this one alone below it.
            found = [o._replace(name=name) if np.array_equal(o.members, members) else o for o in found]
        elif outage_ := _weighed(name, members, left, priors, min(0.002, 0.1 / len(groups)), declared=True):
            found.append(outage_)
    found = [outage for outage in found if not _made_of(outage, found)]
    twins = {o.name: p for o in found for p in found if np.array_equal(o.members, ~p.members)}
    return [
        outage._replace(twin=twins[outage.name].name) if outage.name in twins else outage
        for outage in found
        if outage.name not in twins or outage.members.sum() <= twins[outage.name].members.sum()
    ]


def islands(names: Sequence[str], part: Numbers, sample: Sample, priors: Priors) -> Iterator[Outage]:
    """Sets of hosts that pass among themselves and with no other, bar the mainland."""
    sizes = np.bincount(part)
    troubled = np.union1d(part[sample.a[~sample.good]], part[sample.b[~sample.good]])
    troubled = troubled[np.argsort(-sizes[troubled], kind="stable")]
    mainland, *others = troubled[sizes[troubled] > 1].tolist() or [-1]
    for island in others:
        members = part == island
        # Bad tests with other small parts say little: those may be the ones at fault.
        near = members | (part == mainland)
        own = sample.where(near[sample.a] & near[sample.b])
        name = fold_hosts(names[host] for host in np.flatnonzero(members).tolist())
        if outage := _weighed(name, members, own, priors, priors.host / 100, declared=False):
            yield outage


def parts_of(sample: Sample, hosts: int) -> Numbers:
    """A label for each host, the same for those that a chain of good tests joins."""
    a, b, labels = sample.a[sample.good], sample.b[sample.good], np.arange(hosts)
    while (labels[a] != labels[b]).any():
        np.minimum.at(labels, np.maximum(labels[a], labels[b]), np.minimum(labels[a], labels[b]))
        while (labels != labels[labels]).any():
            labels = labels[labels]
    return labels


def _weighed(
    name: str, members: Flags, sample: Sample, priors: Priors, prior: float, *, declared: bool
) -> Outage | None:
    hosts = len(members)
    has_passed = sample.where(sample.good).ends(hosts)
    from_member = members[sample.a]
    inner, outer = np.where(from_member, sample.a, sample.b), np.where(from_member, sample.b, sample.a)
    # A failure with a host that has never passed says nothing of the group.
    across = (from_member != members[sample.b]) & has_passed[outer]
    tests, bad = (np.bincount(inner[chosen], minlength=hosts) for chosen in (across, across & ~sample.good))
    if np.count_nonzero(bad) < 2 or bad.sum() < _MOSTLY * tests.sum() or (2 * bad < tests).any():
        return None
    within = sample.good[from_member & members[sample.b]]
    down = not within.any()
    if down and (len(within) < 2 or members.sum() < _LEAST_DOWN):
        return None
    # Its rival is that the hosts on one side, or their links, are each at fault, or that chance is.
    rival = max(_log_each_alone(side[across & ~sample.good], priors) for side in (inner, outer))
    if (odds := math.exp(min(math.log(prior) - rival, 100))) < 1:
        return None
    unheard = np.flatnonzero(members & (bad == 0)).tolist()
    extra = len(within) * down
    return Outage(
        name, members, down, declared, int(bad.sum()) + extra, int(tests.sum()) + extra, odds / (1 + odds), unheard
    )


def _log_each_alone(ends: Numbers, priors: Priors) -> float:
    failures = np.unique(ends, return_counts=True)[1]
    return float(np.log(priors.host / 3 + (priors.link + LEAST_CHANCE) ** failures).sum())


def _made_of(outage: Outage, found: list[Outage]) -> bool:
    """Whether the smaller groups among those found hold all its hosts, and so explain all that it does."""
    below = [other.members for other in found if other is not outage and outage.members[other.members].all()]
    return bool(below) and np.array_equal(np.any(below, axis=0), outage.members)


def _flags(numbers: Numbers, hosts: int) -> Flags:
    flags = np.zeros(hosts, dtype=bool)
    flags[numbers] = True
    return flags
