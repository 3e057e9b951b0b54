"""The inquiries put into words: a verdict on each host, and a finding for each thing that is to blame."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.findings import Finding, Judgement, Trouble, Verdict, how_sure, some
from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
from scheduler.work.diagnostics.judges.noisy.beliefs import ACROSS, AS_A, AS_B, INSIDE, SURE
from scheduler.work.diagnostics.judges.noisy.inquiry import SUSPECT
from scheduler.work.diagnostics.judges.noisy.slow_findings import slow_findings
from scheduler.work.diagnostics.judges.noisy.wording import group_finding, link_counts, pattern_of
from scheduler.work.diagnostics.pairing import partners_of
from scheduler.work.diagnostics.results import PairTest

_TROUBLES: dict[int, Trouble] = {
    AS_A: "one-way host",
    AS_B: "one-way host",
    INSIDE: "partly reachable host",
    ACROSS: "partly reachable host",
}


def judgement_of(analysis: Analysis) -> Judgement:
    failures, names = analysis.failures, analysis.checkup.hosts
    host_verdicts = _HostVerdicts(analysis)
    verdicts = {name: host_verdicts.verdict(host) for host, name in enumerate(names)}
    hosts = {name: verdict for name, (verdict, _) in verdicts.items()}
    findings = host_verdicts.findings + list(_links(analysis, hosts))
    links = {
        (analysis.roster.number[f.names[0]], analysis.roster.number[f.names[1]])
        for f in findings
        if f.trouble == "faulty link"
    }
    for outage in failures.outages:
        findings.append(group_finding(outage, "dead group" if outage.down else "cut-off group", "failed"))
        if not outage.declared:  # With no topology, it is these links that can be looked up.
            across = failures.whole.where(outage.covers(failures.whole) & ~failures.whole.good)
            links |= {(min(a, b), max(a, b)) for a, b in zip(across.a.tolist(), across.b.tolist(), strict=True)}
    slow, slow_pairs, doubts = slow_findings(analysis)
    by_chance = sum(sum(belief.bad) for belief in failures.loose.values() if belief.by_chance >= SUSPECT)
    if not analysis.roster.passed.any() and analysis.roster.ran.any():
        by_chance = 0
        doubts.append("No test passed, so the test itself may be at fault. Nobody is convicted.")
    elif failures.is_unreliable:
        share = failures.beliefs.chance_count / len(failures.sample.a)
        doubts.append(f"{share:.0%} of the tests failed all over the cluster: the test or the whole network is flaky.")
    at_fault = failures.beliefs.at_fault.tolist()
    return Judgement(
        hosts=hosts,
        evidence={name: evidence for name, (_, evidence) in verdicts.items()},
        confidence={
            name: 1 - odds if hosts[name] == "healthy" else odds
            for name, odds, sure in zip(names, at_fault, failures.convicted, strict=True)
            if hosts[name] != "unknown" or (sure and analysis.roster.passed.any())
        },
        findings=findings + slow,
        faulty_links=[
            (names[a], names[b]) for a, b in sorted(links) if hosts[names[a]] == hosts[names[b]] == "healthy"
        ],
        slow_pairs=slow_pairs,
        doubts=doubts,
        chance_failures=by_chance,
        affected=[names[host] for host in np.flatnonzero(analysis.slowness.side)] if analysis.slowness else [],
    )


class _HostVerdicts:
    """Judges hosts one by one, and gathers a finding for each that it convicts."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, self._failures = analysis, analysis.failures
        self.findings: list[Finding] = []
        self._passed = partners_of(test[:2] for test in analysis.tests if test.passed)
        self._failed = partners_of(test[:2] for test in analysis.tests if test.result == "failed")
        self._failures_of = Counter(end for test in analysis.tests if test.result == "failed" for end in test[:2])
        self._said = {end: test.note for test in analysis.tests if test.result == "failed" for end in test[:2]}
        self._undone = defaultdict[str, list[PairTest]](list)
        for test in analysis.tests:
            for end in () if test.ran else test[:2]:
                self._undone[end].append(test)

    def verdict(self, host: int) -> tuple[Verdict, str]:
        failures, name = self._failures, self._analysis.checkup.hosts[host]
        good, bad = (int(counts[host].sum()) for counts in (failures.beliefs.good, failures.beliefs.bad))
        at_fault, failed = float(failures.beliefs.at_fault[host]), self._failed[name]
        said = f" ({self._said[name]})" if self._said.get(name) else ""
        witnesses = {other for link, _ in failures.pairs_of[host] for other in link if other != host}
        witnesses = {other for other in witnesses if failures.beliefs.good[other].any()}
        if failures.down[host]:
            return "unknown", f"its whole group, {failures.outages[failures.side[host] - 1].name}, fails{said}"
        if failures.convicted[host] and (len(witnesses) > 1 or (good and witnesses)):
            trouble, words = self._conviction(
                host, good, bad, some([self._analysis.checkup.hosts[w] for w in witnesses])
            )
            evidence = f"{words}{said}; {how_sure(at_fault)}"
            self.findings.append(Finding(trouble, (name,), bad, good + bad, at_fault, evidence))
            return "unknown" if trouble == "flaky host" else "faulty", evidence
        if not good:
            return "unknown", self._why_unknown(name, said)
        if at_fault > SUSPECT:
            return "unknown", f"failed {bad} of {good + bad} tests, with {some(failed)}{said}; too few to be sure why"
        passed = f"passed {good} of {counted(good + self._failures_of[name], 'test')}, with {some(self._passed[name])}"
        return "healthy", "; ".join(
            [passed, *([f"failed with {some(failed)}"] if failed else []), how_sure(1 - at_fault)]
        )

    def _conviction(self, host: int, good: int, bad: int, witnesses: str) -> tuple[Trouble, str]:
        failures = self._failures
        if not good:
            return "dead host", f"never passed; failed {bad} tests, with {witnesses}, which passed others"
        if failures.has_stopped(host):
            return "dead host", f"stopped passing; failed its last {failures.streak(host)} tests, with {witnesses}"
        if not failures.is_flaky(host):
            state, words = pattern_of(self._analysis.roster, failures, host, "failed")
            return _TROUBLES.get(state, "dead host"), words
        before = self._analysis.past.counts.get(self._analysis.checkup.hosts[host])
        earlier = f", and {before[1]} of {sum(before)} in earlier campaigns" if before else ""
        return "flaky host", f"flaky: failed {bad} of {good + bad} tests{earlier}, with {witnesses}"

    def _why_unknown(self, name: str, said: str) -> str:
        failed, reasons = self._failed[name], []
        witnesses = {other for other in failed if self._passed[other]}
        if len(witnesses) == 1:
            reasons.append(
                f"failed with just one host that passed others, {min(witnesses)}, so it may be that link{said}"
            )
        elif witnesses:
            reasons.append(f"failed with {some(witnesses)}, so it may be those links{said}")
        elif failed:
            reasons.append(f"failed only with {some(failed)}, which never passed either{said}")
        undone = self._undone[name]
        for result, count in Counter(test.result for test in undone).items():
            note = next((f" ({test.note})" for test in undone if test.result == result and test.note), "")
            reasons.append(f"{counted(count, 'test')} {result}{note}")
        return "; ".join(reasons) or (
            "it has had no test" if self._analysis.checkup.links is None else "no link reaches it"
        )


def _links(analysis: Analysis, hosts: dict[str, Verdict]) -> Iterator[Finding]:
    """Where chance cannot explain the failures of two healthy hosts, their link is the smallest thing that does."""
    names = analysis.checkup.hosts
    places = np.flatnonzero(analysis.roster.ran & ~analysis.roster.passed).tolist()
    notes = {frozenset(analysis.tests[place][:2]): analysis.tests[place].note for place in places}
    for (i, j), belief in analysis.failures.loose.items():
        pair = names[i], names[j]
        if belief.by_chance < SUSPECT and hosts[pair[0]] == hosts[pair[1]] == "healthy":
            said = f" ({note})" if (note := notes[frozenset(pair)]) else ""
            evidence = f"{link_counts(pair, belief, 'failed')}{said}; {how_sure(belief.link)}"
            trouble: Trouble = "faulty link" if 1 - belief.by_chance >= SURE else "link in doubt"
            yield Finding(trouble, pair, sum(belief.bad), sum(belief.good + belief.bad), belief.link, evidence)
