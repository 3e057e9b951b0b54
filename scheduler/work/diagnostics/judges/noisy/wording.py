"""Evidence that reads the same whether tests "failed" or were "slow in"."""

from scheduler.work.diagnostics.findings import Finding, Trouble, how_sure
from scheduler.work.diagnostics.judges.noisy.beliefs import ACROSS, AS_A, AS_B, DEAD, INSIDE, PairBelief
from scheduler.work.diagnostics.judges.noisy.groups import Outage
from scheduler.work.diagnostics.judges.noisy.inquiry import Inquiry
from scheduler.work.diagnostics.judges.noisy.roster import Roster
from scheduler.work.diagnostics.pairing import Pair


def pattern_of(roster: Roster, inquiry: Inquiry, host: int, verb: str) -> tuple[int, str]:
    """A faulty host's likeliest state, and its counts on each side of the line that parts them."""
    good, bad = inquiry.beliefs.good[host], inquiry.beliefs.bad[host]
    state = DEAD + int(inquiry.beliefs.states[host, DEAD:].argmax())
    rack = roster.racks[roster.rack[host]] if roster.racked[host] else ""
    as_a, as_b = ("that it ran", [0, 1]), ("run against it", [2, 3])
    inside, across = (f"inside {rack}", [1, 3]), (f"outside {rack}", [0, 2])
    sides = {AS_A: [as_a, as_b], AS_B: [as_b, as_a], INSIDE: [inside, across], ACROSS: [across, inside]}
    parts = [
        f"{bad[stances].sum()} of {(good + bad)[stances].sum()} {'' if place else 'tests '}{where}".strip()
        for place, (where, stances) in enumerate(sides.get(state, [("", [0, 1, 2, 3])]))
    ]
    one_way = state in (AS_A, AS_B)
    return state, f"{'one way: ' if one_way else ''}{verb} {', but '.join(parts)}"


def link_counts(pair: Pair, belief: PairBelief, verb: str) -> str:
    ways = zip((pair, pair[::-1]), belief.good, belief.bad, strict=True)
    return f"{verb} " + ", and ".join(
        f"{bad} of {good + bad} from {a} to {b}" for (a, b), good, bad in ways if good + bad
    )


def group_finding(outage: Outage, trouble: Trouble, verb: str) -> Finding:
    hosts = f"its {int(outage.members.sum()):,} hosts"
    where = f"of {hosts}, also with each other" if outage.down else f"between {hosts} and others, but not among them"
    twin = f"; the uplink of {outage.twin} would explain it as well" if outage.twin else ""
    evidence = f"{verb} {outage.bad} of {outage.tests} tests {where}{twin}; {how_sure(outage.confidence)}"
    return Finding(trouble, (outage.name,), outage.bad, outage.tests, outage.confidence, evidence)
