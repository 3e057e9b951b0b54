"""Further tests for the hosts that have not passed one."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import cycle, islice

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.judges.exact.evidence import Evidence
from scheduler.work.diagnostics.pairing import Pair, partners_of, search_pairs
from scheduler.work.diagnostics.results import PairTest

_LEAST_WITNESSES = 3
_GOLDEN = 0.6180339887


def follow_up_pairs(
    checkup: Checkup, tests: Sequence[PairTest], evidence: Evidence, drained: Collection[str]
) -> list[Pair]:
    """A cleared host runs each of them, since a suspect may be unable to run anything. None is asked for twice."""
    asked = {(test.a, test.b) for test in tests}
    usable = [host for host in checkup.hosts if host not in drained]
    cleared = [host for host in usable if evidence.is_cleared(host)]
    suspects = [host for host in usable if not evidence.is_cleared(host) and not _given_up(host, evidence, drained)]
    if not cleared:
        tried = [host for host in suspects if evidence.failed[host]]
        return search_pairs(tried, asked, 2 * len(checkup.hosts) - len(asked)) if checkup.links is None else []

    linked = None if checkup.links is None else partners_of(checkup.links)
    # Hosts that follow one another in this order lie far apart in the list, so witnesses come from several racks.
    in_turn = cycle(cleared[place] for place in sorted(range(len(cleared)), key=lambda place: place * _GOLDEN % 1))
    load, pairs = Counter[str](), list[Pair]()
    for suspect in suspects:
        if (missing := _missing_witnesses(suspect, evidence, checkup.faults, len(suspects))) <= 0:
            continue
        if linked is None:
            candidates: Iterable[str] = islice(in_turn, len(cleared))
        else:
            neighbours = (host for host in linked[suspect] if evidence.is_cleared(host) and host not in drained)
            candidates = sorted(neighbours, key=lambda host: (load[host], host))
        fresh = (host for host in candidates if (host, suspect) not in asked and not evidence.have_met(host, suspect))
        for witness in islice(fresh, missing):
            pairs.append((witness, suspect))
            load[witness] += 1
    return pairs


def _given_up(host: str, evidence: Evidence, drained: Collection[str]) -> bool:
    """Whether a user cancelled a test of the host, or cleared hosts keep failing to launch theirs against it."""
    undone = evidence.undone[host]
    if any(test.result == "cancelled" and test.a not in drained and test.b not in drained for test in undone):
        return True
    unlaunched = [test for test in undone if test.result == "not launched" and evidence.is_cleared(test.a)]
    return len(unlaunched) >= _LEAST_WITNESSES


def _missing_witnesses(suspect: str, evidence: Evidence, faults: int, suspects: int) -> int:
    """With T + 1 witnesses, no T faulty links can be to blame instead."""
    witnesses = len(evidence.witnesses(suspect))
    # From T = 3 on, the first tests use up the allowance of 2n. They are enough while all fits T faults: were the
    # suspect healthy, each of its T + 1 failures would need a fault of its own.
    if faults >= _LEAST_WITNESSES and suspects <= faults < len(evidence.failed[suspect]) and witnesses >= 2:
        return 0
    return max(faults + 1, _LEAST_WITNESSES) - witnesses
