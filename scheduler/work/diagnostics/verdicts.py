"""Healthy, faulty or unknown: what the evidence decides about each host, and why."""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Literal, NamedTuple

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.evidence import Evidence, PairTest
from scheduler.work.diagnostics.pairing import Pair

Verdict = Literal["healthy", "faulty", "unknown"]

_NAMED = 4


class Finding(NamedTuple):
    verdict: Verdict
    evidence: str


def judge_hosts(checkup: Checkup, tests: Sequence[PairTest]) -> dict[str, Finding]:
    evidence = Evidence(tests)
    # They fail more than they pass, and more than T faulty links would explain.
    mostly_failing = {
        host
        for host in filter(evidence.is_cleared, checkup.hosts)
        if len(evidence.witnesses(host)) > max(len(evidence.passed[host]), checkup.faults, 2)
    }
    findings = {}
    for host in checkup.hosts:
        passed, failed = evidence.passed[host], evidence.failed[host]
        if not passed:
            findings[host] = _judge_suspect(host, evidence, checkup.faults)
        # Hosts that pass only among themselves are an island, which faulty links explain. This one is not.
        elif host in mostly_failing and not passed <= mostly_failing:
            doubt = f"passed with {_some(passed)}, but failed with most hosts that pass, {_some(failed)}"
            findings[host] = Finding("unknown", f"{doubt}; it may be flaky, or fail in one direction")
        else:
            also = f"; failed with {_some(failed)}" if failed else ""
            findings[host] = Finding("healthy", f"passed with {_some(passed)}{also}")
    return findings


def faulty_links(findings: dict[str, Finding], tests: Sequence[PairTest]) -> list[Pair]:
    """Each failure between two healthy hosts, in the order of the host list."""
    place = {host: number for number, (host, finding) in enumerate(findings.items()) if finding.verdict == "healthy"}
    failed = ((test.a, test.b) for test in tests if test.result == "failed" and test.a in place and test.b in place)
    links = {(a, b) if place[a] < place[b] else (b, a) for a, b in failed}
    return sorted(links, key=lambda link: (place[link[0]], place[link[1]]))


def _judge_suspect(host: str, evidence: Evidence, faults: int) -> Finding:
    """Two witnesses convict, if the host has failed with more than T partners, or has no test left to clear it."""
    failed, witnesses, undone = evidence.failed[host], evidence.witnesses(host), evidence.undone[host]
    said = f" ({evidence.complaint[host]})" if evidence.complaint.get(host) else ""
    if len(witnesses) >= 2 and (len(failed) > faults or not undone):
        return Finding("faulty", f"never passed; failed with {_some(witnesses)}, which passed others{said}")
    reasons = []
    if len(witnesses) == 1:
        reasons.append(f"failed with just one host that passed others, {min(witnesses)}, so it may be that link{said}")
    elif witnesses:
        reasons.append(f"failed with {_some(witnesses)}, so it may be those links{said}")
    elif failed:
        reasons.append(f"failed only with {_some(failed)}, which never passed either{said}")
    for result, count in Counter(test.result for test in undone).items():
        note = next((f" ({test.note})" for test in undone if test.result == result and test.note), "")
        reasons.append(f"{counted(count, 'test')} {result}{note}")
    return Finding("unknown", "; ".join(reasons) or "no link reaches it")


def _some(hosts: Collection[str]) -> str:
    named = ", ".join(sorted(hosts)[:_NAMED])
    return named if len(hosts) <= _NAMED else f"{named} and {len(hosts) - _NAMED:,} more"
