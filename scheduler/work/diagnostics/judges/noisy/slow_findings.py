"""The hosts, links and groups that pass, but slowly."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.findings import Finding, SlowPair, how_sure
from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
from scheduler.work.diagnostics.judges.noisy.baseline import LEAST_GAP
from scheduler.work.diagnostics.judges.noisy.beliefs import SURE
from scheduler.work.diagnostics.judges.noisy.inquiry import SUSPECT, Inquiry, Link
from scheduler.work.diagnostics.judges.noisy.wording import group_finding, link_counts, pattern_of

_OFTEN = 0.2


def slow_findings(analysis: Analysis) -> tuple[list[Finding], list[SlowPair], list[str]]:
    """The findings; every pair that they make slow, worst first; and doubts."""
    slow, slowness = _SlowTests(analysis), analysis.slowness
    if analysis.all_slow:
        return list(_all_slow(analysis, slow)), slow.pairs(list(slow.of_link)), []
    if slowness is None:
        return [], [], []
    findings, links = _blamed(analysis, slowness, slow)
    # Chance excuses an odd number. It does not excuse a limit that is missed again and again.
    missed = sum(int(analysis.speeds.past_limit[slow.of_link[link]].sum()) for link in slowness.loose.keys() - links)
    share = missed / len(slowness.whole.a)
    doubts = [f"{share:.0%} of the tests, all over the cluster, missed the limit or lost packets."]
    doubts = doubts if share > _OFTEN and missed > 2 else []
    return findings, slow.pairs(sorted(links)), [*doubts, *_unexplained(analysis, slowness, slow, links)]


def _all_slow(analysis: Analysis, slow: "_SlowTests") -> Iterator[Finding]:
    """Every test is past a limit. A host with one partner is not blamed for what that partner does with all."""
    partners = Counter(host for link in slow.of_link for host in link)
    excused = {i for link in slow.of_link for i, j in (link, link[::-1]) if partners[i] == 1 < partners[j]}
    for host in sorted(partners.keys() - excused):
        places, name = slow.of_host[host], analysis.checkup.hosts[host]
        yield Finding(
            "slow host", (name,), len(places), len(places), None, f"slow in every test: {slow.worded(places)}"
        )


def _unexplained(analysis: Analysis, slowness: Inquiry, slow: "_SlowTests", blamed: set[Link]) -> Iterator[str]:
    """The hosts that look slow, or have had no test at full speed, though nothing is blamed for it."""
    unproven = (
        slowness.suspect | (slowness.side > 0) | ~slowness.whole.where(slowness.whole.good).ends(len(slowness.side))
    )
    unproven &= analysis.roster.judged & ~analysis.failures.suspect
    hosts = {host for link in slow.of_link.keys() - blamed for host in link if unproven[host]}
    hosts -= {host for link in blamed for host in link}
    hosts = {host for host in hosts if not _is_marginal(analysis, slowness, host)}
    if hosts:
        names, places = fold_hosts(analysis.checkup.hosts[host] for host in hosts), slow.of_host[min(hosts)]
        yield f"{names:.200} may be slow ({slow.worded(places)}), but the tests cannot tell what is to blame."


def _is_marginal(analysis: Analysis, slowness: Inquiry, host: int) -> bool:
    """Whether the host is within 10% of the usual speed, and only noise has made some of its tests slow."""
    roster, speeds = analysis.roster, analysis.speeds
    if not (speeds.tiers and slowness.is_flaky(host)):
        return False
    own = speeds.measured & ((roster.a == host) | (roster.b == host))
    own &= ~slowness.suspect[np.where(roster.a == host, roster.b, roster.a)]
    if not (own & speeds.slow).any() or speeds.past_limit[own].any():
        return False
    gaps = speeds.badness(speeds.values[own]) - speeds.badness(speeds.usual[own])
    return bool(np.median(gaps) < LEAST_GAP and np.median(gaps[speeds.slow[own]]) < 2 * LEAST_GAP)


def _blamed(analysis: Analysis, slowness: Inquiry, slow: "_SlowTests") -> tuple[list[Finding], set[Link]]:
    names, beliefs = analysis.checkup.hosts, slowness.beliefs
    findings, links, far = list[Finding](), set[Link](), analysis.far_links()
    for host in np.flatnonzero(slowness.suspect).tolist():
        theirs = [link for link, _ in slowness.pairs_of[host]]
        # With one partner, it may be the link; and that, or a host that is not sure, counts only if it is far off.
        if slowness.convicted[host] and len(theirs) > 1 and not _is_marginal(analysis, slowness, host):
            counts, odds = pattern_of(analysis.roster, slowness, host, "slow in")[1], float(beliefs.at_fault[host])
            good, bad = int(beliefs.good[host].sum()), int(beliefs.bad[host].sum())
            evidence = f"{counts}: {slow.worded(slow.of_host[host])}; {how_sure(odds)}"
            findings.append(Finding("slow host", (names[host],), bad, good + bad, odds, evidence))
            links.update(theirs)
    for link, belief in beliefs.pairs.items():
        if link in far and link not in links and 1 - belief.by_chance >= (SURE if link in slowness.loose else SUSPECT):
            pair, odds = (names[link[0]], names[link[1]]), belief.link
            evidence = f"{link_counts(pair, belief, 'slow in')}: {slow.worded(slow.of_link[link])}; {how_sure(odds)}"
            findings.append(Finding("slow link", pair, sum(belief.bad), sum(belief.good + belief.bad), odds, evidence))
            links.add(link)
    for outage in slowness.outages:
        if outage.confidence >= SURE:
            findings.append(group_finding(outage, "slow group", "slow in"))
            links.update(link for link in slow.of_link if outage.members[list(link)].sum() in (1, 1 + outage.down))
    return findings, links


class _SlowTests:
    """The places of the slow tests in the list of tests, by host and by link."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis
        self.of_link, self.of_host = defaultdict[Link, list[int]](list), defaultdict[int, list[int]](list)
        for place in np.flatnonzero(analysis.speeds.slow).tolist():
            i, j = sorted((int(analysis.roster.a[place]), int(analysis.roster.b[place])))
            for places in (self.of_link[i, j], self.of_host[i], self.of_host[j]):
                places.append(place)

    def worded(self, places: list[int]) -> str:
        place = self._typical(places)
        return self._analysis.checkup.shortfall(self._analysis.tests[place], float(self._analysis.speeds.usual[place]))

    def pairs(self, links: list[Link]) -> list[SlowPair]:
        speeds = self._analysis.speeds
        typical = [
            (self._analysis.tests[place], place) for place in (self._typical(self.of_link[link]) for link in links)
        ]
        pairs = [
            SlowPair(t.a, t.b, t.value, float(speeds.usual[at]), t.unit) for t, at in typical if t.value is not None
        ]
        return sorted(pairs, key=lambda pair: pair.value, reverse=not speeds.higher)

    def _typical(self, places: list[int]) -> int:
        return sorted(places, key=lambda place: self._analysis.tests[place].value or 0)[len(places) // 2]
