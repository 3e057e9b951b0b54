"""Pairs that pass, but far more slowly than their peers, or outside a limit, or with packets lost."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.findings import Finding, SlowPair
from scheduler.work.diagnostics.results import PairTest


def slow_findings(checkup: Checkup, tests: Sequence[PairTest]) -> tuple[list[Finding], list[SlowPair]]:
    """The hosts that are slow with every partner and have at least two; and the slow pairs, worst first."""
    by_unit = defaultdict[str, list[PairTest]](list)
    for test in tests:
        if test.passed and test.value is not None:
            by_unit[test.unit].append(test)
    findings, pairs = list[Finding](), list[SlowPair]()
    for unit, measured in by_unit.items():
        usual = median(test.value or 0 for test in measured)
        far = checkup.far_worse(unit, usual, len(measured))
        slow = [test for test in measured if far(test.value or 0) or checkup.breaks_limit(test)]
        slow.sort(key=lambda test: (test.value, test.a, test.b), reverse=not checkup.higher_is_better(unit))
        pairs += [SlowPair(test.a, test.b, test.value or 0, usual, unit) for test in slow]
        findings += [Finding("slow link", test[:2], 1, 1, None, checkup.shortfall(test, usual)) for test in slow]
    counts = Counter(end for measured in by_unit.values() for test in measured for end in test[:2])
    flagged = Counter(end for pair in pairs for end in pair[:2])
    for host in checkup.hosts:
        if flagged[host] == counts[host] >= 2:
            findings.append(Finding("slow host", (host,), counts[host], counts[host], None, "slow with every partner"))
    return findings, pairs
