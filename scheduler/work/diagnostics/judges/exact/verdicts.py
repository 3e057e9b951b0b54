"""Healthy, faulty or unknown: what the evidence decides about each host, and why."""

from collections import Counter
from collections.abc import Sequence

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Verdict, some
from scheduler.work.diagnostics.judges.exact.evidence import Evidence
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.results import PairTest


def judge_hosts(checkup: Checkup, evidence: Evidence) -> dict[str, tuple[Verdict, str]]:
    # They fail more than they pass, and more than T faulty links would explain.
    mostly_failing = {
        host
        for host in filter(evidence.is_cleared, checkup.hosts)
        if len(evidence.witnesses(host)) > max(len(evidence.passed[host]), checkup.faults, 2)
    }
    verdicts: dict[str, tuple[Verdict, str]] = {}
    for host in checkup.hosts:
        passed, failed = evidence.passed[host], evidence.failed[host]
        if not passed:
            verdicts[host] = _judge_suspect(host, evidence, checkup.faults)
        # Hosts that pass only among themselves are an island, which faulty links explain. This one is not.
        elif host in mostly_failing and not passed <= mostly_failing:
            doubt = f"passed with {some(passed)}, but failed with most hosts that pass, {some(failed)}"
            verdicts[host] = ("unknown", f"{doubt}; it may be flaky, or fail in one direction")
        else:
            also = f"; failed with {some(failed)}" if failed else ""
            verdicts[host] = ("healthy", f"passed with {some(passed)}{also}")
    return verdicts


def faulty_links(hosts: dict[str, Verdict], failures: Sequence[PairTest]) -> list[Pair]:
    """Each failure between two healthy hosts, in the order of the host list."""
    place = {host: number for number, (host, verdict) in enumerate(hosts.items()) if verdict == "healthy"}
    failed = ((test.a, test.b) for test in failures if test.a in place and test.b in place)
    links = {(a, b) if place[a] < place[b] else (b, a) for a, b in failed}
    return sorted(links, key=lambda link: (place[link[0]], place[link[1]]))


def _judge_suspect(host: str, evidence: Evidence, faults: int) -> tuple[Verdict, str]:
    """Two witnesses convict, if the host has failed with more than T partners, or has no test left to clear it."""
    failed, witnesses, undone = evidence.failed[host], evidence.witnesses(host), evidence.undone[host]
    said = f" ({evidence.complaint[host]})" if evidence.complaint.get(host) else ""
    if len(witnesses) >= 2 and (len(failed) > faults or not undone):
        return ("faulty", f"never passed; failed with {some(witnesses)}, which passed others{said}")
    reasons = []
    if len(witnesses) == 1:
        reasons.append(f"failed with just one host that passed others, {min(witnesses)}, so it may be that link{said}")
    elif witnesses:
        reasons.append(f"failed with {some(witnesses)}, so it may be those links{said}")
    elif failed:
        reasons.append(f"failed only with {some(failed)}, which never passed either{said}")
    for result, count in Counter(test.result for test in undone).items():
        note = next((f" ({test.note})" for test in undone if test.result == result and test.note), "")
        reasons.append(f"{counted(count, 'test')} {result}{note}")
    return ("unknown", "; ".join(reasons) or "no link reaches it")
