"""Every result is believed: a faulty host fails every test, and a faulty link the tests of its pair."""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import cached_property

from scheduler.work.diagnostics.findings import Finding, Judgement
from scheduler.work.diagnostics.judges.exact.evidence import Evidence
from scheduler.work.diagnostics.judges.exact.follow_ups import follow_up_pairs
from scheduler.work.diagnostics.judges.exact.slowness import slow_findings
from scheduler.work.diagnostics.judges.exact.verdicts import faulty_links, judge_hosts
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.pairing import Pair


class ExactJudge(Judge):
    """The fault model of --retests 0."""

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence(self.tests)

    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        return follow_up_pairs(self.checkup, self.tests, self._evidence, drained)

    def suspects(self) -> set[str]:
        return {host for host in self.checkup.hosts if not self._evidence.is_cleared(host)}

    def needs_check(self) -> bool:
        """A check repeats a test, which was not asked for. So it is kept for when a third would be convicted."""
        accused = sum(bool(self._evidence.witnesses(host)) for host in self.suspects())
        return accused > max(self.checkup.faults, len(self.checkup.hosts) / 3)

    def own_judgement(self) -> Judgement:
        evidence = self._evidence
        verdicts = judge_hosts(self.checkup, evidence)
        hosts, why = {host: v[0] for host, v in verdicts.items()}, {host: v[1] for host, v in verdicts.items()}
        failed = [test for test in self.tests if test.result == "failed"]
        failures = Counter(end for test in failed for end in test[:2])
        notes, links = {frozenset(test[:2]): test.note for test in failed}, faulty_links(hosts, failed)
        findings, slow = slow_findings(self.checkup, self.tests)
        for host, verdict in hosts.items():
            tests = failures[host] + len(evidence.passed[host])
            if verdict == "faulty":
                findings.append(Finding("dead host", (host,), failures[host], tests, None, why[host]))
        for finding, members in self._cut_off():
            findings.append(finding)
            links = [(a, b) for a, b in links if (a in members) == (b in members)]
        findings += [Finding("faulty link", link, 1, 1, None, notes[frozenset(link)]) for link in links]
        return Judgement(hosts=hosts, evidence=why, findings=findings, faulty_links=links, slow_pairs=slow)

    def _cut_off(self) -> Iterator[tuple[Finding, set[str]]]:
        """The groups whose hosts pass with each other, and with no host outside."""
        passed, failed = self._evidence.passed, self._evidence.failed
        cut: list[set[str]] = []
        for name, hosts in sorted(self.checkup.groups.items(), key=lambda group: len(group[1])):
            members = set(hosts)
            across = [other for host in hosts if passed[host] for other in failed[host] - members if passed[other]]
            explained = any(members >= other or len(members | other) == len(self.checkup.hosts) for other in cut)
            if len(across) > 1 and not explained and all(passed[host] <= members for host in hosts):
                cut.append(members)
                evidence = f"failed all {len(across)} tests between its {len(hosts):,} hosts and others"
                yield Finding("cut-off group", (name,), len(across), len(across), None, evidence), members
