"""The hosts, links and groups that pass, but slowly."""

from collections import defaultdict

import numpy as np

from scheduler.work.diagnostics.findings import Finding, SlowPair, Verdict, how_sure
from scheduler.work.diagnostics.judges.noisy.beliefs import SURE
from scheduler.work.diagnostics.judges.noisy.case import Case
from scheduler.work.diagnostics.judges.noisy.inquiry import SUSPECT, Inquiry, Link
from scheduler.work.diagnostics.judges.noisy.wording import group_finding, link_counts, pattern_of

_OFTEN = 0.2


def slow_findings(case: Case, hosts: dict[str, Verdict]) -> tuple[list[Finding], list[SlowPair], list[str]]:
    """The findings; every pair that they make slow, worst first; and doubts."""
    slow, slowness = _SlowTests(case), case.slowness
    if case.all_slow:
        findings = [
            Finding("slow host", (name,), len(places), len(places), None, f"slow in every test: {slow.worded(places)}")
            for host, name in enumerate(hosts)
            if (places := slow.of_host[host])
        ]
        return findings, slow.pairs(list(slow.of_link)), []
    if slowness is None:
        return [], [], []
    findings, links = _blamed(case, slowness, slow)
    # Chance excuses an odd number. It does not excuse a limit that is missed again and again.
    missed = sum(int(case.speeds.past_limit[slow.of_link[link]].sum()) for link in slowness.loose.keys() - links)
    share = missed / len(slowness.whole.a)
    doubts = [f"{share:.0%} of the tests, all over the cluster, missed the limit or lost packets."]
    return findings, slow.pairs(sorted(links)), doubts if share > _OFTEN and missed > 2 else []


def _blamed(case: Case, slowness: Inquiry, slow: "_SlowTests") -> tuple[list[Finding], set[Link]]:
    names, beliefs = case.checkup.hosts, slowness.beliefs
    findings, links, far = list[Finding](), set[Link](), case.far_links()
    for host in np.flatnonzero(slowness.suspect).tolist():
        theirs = [link for link, _ in slowness.pairs_of[host]]
        # With one partner, it may be the link; and that, or a host that is not sure, counts only if it is far off.
        if slowness.convicted[host] and len(theirs) > 1:
            counts, odds = pattern_of(case.roster, slowness, host, "slow in")[1], float(beliefs.at_fault[host])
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
    """Their places in the list of tests."""

    def __init__(self, case: Case) -> None:
        self._case = case
        self.of_link, self.of_host = defaultdict[Link, list[int]](list), defaultdict[int, list[int]](list)
        for place in np.flatnonzero(case.speeds.slow).tolist():
            i, j = sorted((int(case.roster.a[place]), int(case.roster.b[place])))
            for places in (self.of_link[i, j], self.of_host[i], self.of_host[j]):
                places.append(place)

    def worded(self, places: list[int]) -> str:
        place = self._typical(places)
        return self._case.checkup.shortfall(self._case.tests[place], float(self._case.speeds.usual[place]))

    def pairs(self, links: list[Link]) -> list[SlowPair]:
        speeds = self._case.speeds
        typical = [(self._case.tests[place], place) for place in (self._typical(self.of_link[link]) for link in links)]
        pairs = [
            SlowPair(t.a, t.b, t.value, float(speeds.usual[at]), t.unit) for t, at in typical if t.value is not None
        ]
        return sorted(pairs, key=lambda pair: pair.value, reverse=not speeds.higher)

    def _typical(self, places: list[int]) -> int:
        return sorted(places, key=lambda place: self._case.tests[place].value or 0)[len(places) // 2]
