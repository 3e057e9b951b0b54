"""Mutual testing, after Preparata, Metze and Chien (1967): a sound tester tells the truth, a faulty one anything.

With at most T liars, a host that T others pass is sound, as otherwise there would be T + 1; one that T + 1 others
fail is faulty. Each of 2T + 1 hosts that all test each other is one or the other. From the sound ones among them,
trust spreads along the tests that they ran.
"""

from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import cycle, islice

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Finding, Judgement, Verdict, some
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.exact.slowness import slow_findings
from scheduler.work.diagnostics.judges.judge import Judge
from scheduler.work.diagnostics.pairing import Pair, all_pairs, spaced
from scheduler.work.diagnostics.results import PairTest

_TRIES = 3  # Tests of a host by sound ones that gave no result, after which it gets no more.


class LiarsJudge(Judge):
    """The fault model of --liars."""

    def __init__(self, checkup: Checkup, tests: Sequence[PairTest], past: Past) -> None:
        super().__init__(checkup, tests, past)
        self.passed_by, self.failed_by, self.untested_by = (defaultdict[str, set[str]](set) for _ in range(3))
        vouched = defaultdict[str, list[str]](list)
        for test in tests:
            (self.passed_by if test.passed else self.failed_by if test.ran else self.untested_by)[test.b].add(test.a)
            if test.passed:
                vouched[test.a].append(test.b)
        found = [host for host in checkup.hosts if len(self.passed_by[host]) >= checkup.liars]
        self.sound = set(found)
        for tester in found:  # The list grows as it is read.
            new = set(vouched[tester]) - self.sound
            self.sound |= new
            found += new
        self.faulty = {
            host for host, by in self.failed_by.items() if len(by) > checkup.liars or not by.isdisjoint(self.sound)
        }
        self.contradicted = len(self.faulty) > checkup.liars or not self.sound.isdisjoint(self.faulty)

    def next_pairs(self, drained: Collection[str]) -> list[Pair]:
        usable = [host for host in self.checkup.hosts if host not in drained]
        if self.contradicted:
            return []
        if not (testers := [host for host in usable if host in self.sound]):
            return self._new_core(usable)
        open_ = {host for host in usable if host not in self.sound and host not in self.faulty}
        open_ -= {host for host in open_ if len(self.untested_by[host] & self.sound) >= min(_TRIES, len(testers))}
        # A host that an undecided one has passed may be decided along with it.
        heads = {host for host in open_ if self.passed_by[host].isdisjoint(open_)} or open_
        in_order, pairs = cycle(testers), list[Pair]()
        for host in filter(heads.__contains__, usable):
            fresh = (tester for tester in islice(in_order, len(testers)) if tester not in self.untested_by[host])
            pairs += [(tester, host) for tester in islice(fresh, 1)]
        return pairs

    def _new_core(self, usable: list[str]) -> list[Pair]:
        """Tests in the core could not run, so the hosts whose tests all did make another."""
        stuck = {end for test in self.tests if not test.ran for end in test[:2]}
        others, size = [host for host in usable if host not in stuck], 2 * self.checkup.liars + 1
        pairs, asked = all_pairs(spaced(others, size)) if len(others) >= size else [], {t[:2] for t in self.tests}
        return [pair for a, b in pairs for pair in ((a, b), (b, a)) if pair not in asked]

    def suspects(self) -> set[str]:
        return set(self.checkup.hosts) - (self.sound - self.faulty)

    def own_judgement(self) -> Judgement:
        verdicts = {host: self._verdict(host) for host in self.checkup.hosts}
        hosts, evidence = {host: v[0] for host, v in verdicts.items()}, {host: v[1] for host, v in verdicts.items()}
        findings, slow = slow_findings(self.checkup, [test for test in self.tests if test.a in self.sound])
        for host in (host for host, verdict in hosts.items() if verdict == "faulty"):
            failed, passed = len(self.failed_by[host]), len(self.passed_by[host])
            findings.append(Finding("dead host", (host,), failed, failed + passed, None, evidence[host]))
        doubt = (
            f"The results cannot come from {counted(self.checkup.liars, 'liar')} or fewer, so nobody is judged. "
            "Raise --liars, or leave it out if tests also fail by chance."
        )
        doubts = [doubt] if self.contradicted else []
        return Judgement(hosts=hosts, evidence=evidence, findings=findings, slow_pairs=slow, doubts=doubts)

    def _verdict(self, host: str) -> tuple[Verdict, str]:
        if self.contradicted:
            return "unknown", "the results contradict each other"
        if host not in self.sound and host not in self.faulty:
            return "unknown", "no host that is known to be sound could test it"
        verb, testers = ("passed", self.passed_by[host]) if host in self.sound else ("failed", self.failed_by[host])
        trusted = testers & self.sound
        otherwise = f"otherwise there would be more than {counted(self.checkup.liars, 'liar')}"
        why = f"{some(trusted)}, known to be sound" if trusted else f"{some(testers)}; {otherwise}"
        return "healthy" if host in self.sound else "faulty", f"{verb} by {why}"
