"""Further tests for the hosts that have not passed one."""

from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from itertools import chain, cycle, islice

from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.evidence import Evidence, PairTest
from scheduler.work.diagnostics.pairing import Pair, partners_of, round_robin

_LEAST_WITNESSES = 3
_GOLDEN = 0.6180339887


def follow_up_pairs(checkup: Checkup, tests: Sequence[PairTest], drained: Collection[str] = ()) -> list[Pair]:
    """The next tests, once all so far have ended; none if no further test could decide anything.

    A cleared host runs each of them, since a suspect may be unable to run anything. No test is ever asked for twice.
    """
    evidence, asked = Evidence(tests), {(test.a, test.b) for test in tests}
    usable = [host for host in checkup.hosts if host not in drained]
    cleared = [host for host in usable if evidence.is_cleared(host)]
    suspects = [host for host in usable if not evidence.is_cleared(host) and not _given_up(host, evidence, drained)]
    if not cleared:
        return _search(checkup, suspects, evidence, asked)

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


def _search(checkup: Checkup, suspects: list[str], evidence: Evidence, asked: set[Pair]) -> list[Pair]:
    """Nothing has passed, so there are many faults. New pairs may yet find two sound hosts, within 2n tests in all."""
    tried = [host for host in suspects if evidence.failed[host]]
    if checkup.links is not None or len(tried) < 2:
        return []
    # Neighbours in the list come first, as they share a rack and perhaps its fate.
    candidates = chain(zip(tried[::2], tried[1::2], strict=False), chain.from_iterable(round_robin(tried)))
    pairs, room = list[Pair](), 2 * len(checkup.hosts) - len(asked)
    for a, b in candidates:
        if len(pairs) >= room:
            break
        if (a, b) not in asked and (b, a) not in asked:
            asked.add((a, b))
            pairs.append((a, b))
    return pairs
