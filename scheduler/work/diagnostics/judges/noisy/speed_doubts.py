"""Reasons not to clear a cluster for speed, though nothing could be blamed."""

from collections.abc import Iterator, Sequence

import numpy as np

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import LEAST_PEERS, SLOW_FACTOR
from scheduler.work.diagnostics.findings import Finding
from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
from scheduler.work.diagnostics.judges.noisy.baseline import LEAST_GAP, deviation
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers

_LAGGING = 0.12  # As a logarithm.
_MANY = 0.1  # Of the pairs. So many at a lower speed are no accident.


def speed_doubts(analysis: Analysis, findings: Sequence[Finding]) -> Iterator[str]:
    """`findings` are those that explain slow tests already."""
    if not analysis.speeds.is_compared:
        return
    if not analysis.checkup.limits:  # A limit is a baseline that owes nothing to the cluster.
        yield from _no_number(analysis)
        yield from _no_baseline(analysis)
        yield from _one_border(analysis)
    if not any(finding.trouble.startswith("slow ") for finding in findings):
        yield from _two_speeds(analysis)
        yield from _lagging_suspects(analysis)


def _no_number(analysis: Analysis) -> Iterator[str]:
    roster, speeds = analysis.roster, analysis.speeds
    silent = roster.judged & (_tests_of_each(analysis, roster.passed) > 0)
    silent &= _tests_of_each(analysis, speeds.measured) == 0
    if speeds.tiers and silent.any():
        yield (
            f"{_hosts(analysis, silent)} cannot be cleared for speed: its tests passed, but gave no number as those "
            "of other hosts did. Look at their output."
        )


def _no_baseline(analysis: Analysis) -> Iterator[str]:
    roster, speeds = analysis.roster, analysis.speeds
    total = np.count_nonzero(speeds.measured)
    own = _tests_of_each(analysis, speeds.measured)
    lacking = roster.judged & (own > 0) & ((own == total) | (total < LEAST_PEERS))
    if analysis.checkup.suspects:
        lacking |= roster.judged & ~(speeds.measured & ~roster.judged[roster.a] & ~roster.judged[roster.b]).any()
    # A round trip that is shorter than the noise cannot be slow, whatever it is compared with.
    if lacking.any() and _typical(analysis, speeds.measured) > analysis.checkup.noise:
        yield (
            f"{_hosts(analysis, lacking)} cannot be cleared for speed: too few tests of other hosts give a baseline "
            f"for its {_shown(analysis, speeds.measured)}. Add hosts or links, or give --min or --max."
        )


def _one_border(analysis: Analysis) -> Iterator[str]:
    """With three switches or more, their uplinks are compared with each other. Between two, there is only one way."""
    roster, speeds = analysis.roster, analysis.speeds
    for lower, tier in zip(speeds.tiers, speeds.tiers[1:], strict=False):
        gap = float(np.diff(speeds.badness(np.array([lower.usual, tier.usual])))[0])
        error = 1.25 * np.hypot(*(each.spread / np.sqrt(np.count_nonzero(each.tests)) for each in (lower, tier)))
        if gap <= max(LEAST_GAP, 3 * error) or abs(tier.usual - lower.usual) <= analysis.checkup.noise:
            continue
        a, b = roster.a[tier.tests], roster.b[tier.tests]
        around = (name for name, hosts in roster.groups.items() if (a[0] in hosts) != (b[0] in hosts))
        borders = [
            name for name in around if (np.isin(a, roster.groups[name]) != np.isin(b, roster.groups[name])).all()
        ]
        if borders:
            yield (
                f"Tests across the border of {' and '.join(borders[:2])} give {_shown(analysis, tier.tests)}, and "
                f"those inside {_shown(analysis, lower.tests)}. There is no other uplink to compare with. If that "
                "is by design, give --min or --max."
            )


def _two_speeds(analysis: Analysis) -> Iterator[str]:
    speeds = analysis.speeds
    # A slow peer says nothing of a suspect. But if any two peers are faster, the suspect has been held to too little.
    suspects = analysis.checkup.suspects
    if not suspects and _pairs(analysis, speeds.second_speed) >= max(2, _MANY * _pairs(analysis, speeds.measured)):
        odd = speeds.second_speed
    elif _pairs(analysis, speeds.faster) >= (1 if suspects else LEAST_PEERS) and not analysis.checkup.limits:
        odd = speeds.faster
    else:
        return
    yield (
        f"The results fall into two speeds, and no host or group explains it: {counted(_pairs(analysis, odd), 'pair')} "
        f"at {_shown(analysis, odd)}, the others at {_shown(analysis, speeds.measured & ~odd)}. Give --topology, or "
        "look at the page that --output writes."
    )


def _lagging_suspects(analysis: Analysis) -> Iterator[str]:
    """A few peers give a loose baseline, within which each test of a slow suspect may stay. Their median does not."""
    roster, speeds, checkup = analysis.roster, analysis.speeds, analysis.checkup
    for name in checkup.suspects if speeds.tiers and checkup.slow_factor <= SLOW_FACTOR else ():
        own = speeds.measured & ((roster.a == roster.number[name]) | (roster.b == roster.number[name]))
        gaps = speeds.badness(speeds.values[own]) - speeds.badness(np.array(speeds.main.usual))
        if own.any() and np.median(gaps) > max(_LAGGING, 2 * deviation(gaps)):
            peers = analysis.shown(speeds.main.usual)
            if abs(_typical(analysis, own) - speeds.main.usual) > checkup.noise:
                yield f"{name} may be slow: {_shown(analysis, own)}, against {peers} among its peers. Test it again."


def _tests_of_each(analysis: Analysis, tests: Flags) -> Numbers:
    roster = analysis.roster
    return np.bincount(np.r_[roster.a[tests], roster.b[tests]], minlength=roster.size)


def _pairs(analysis: Analysis, tests: Flags) -> int:
    a, b = analysis.roster.a[tests], analysis.roster.b[tests]
    return len(np.unique(np.minimum(a, b) * analysis.roster.size + np.maximum(a, b)))


def _hosts(analysis: Analysis, hosts: Flags) -> str:
    return fold_hosts(analysis.roster.names[host] for host in np.flatnonzero(hosts).tolist())


def _typical(analysis: Analysis, tests: Flags) -> float:
    return float(np.median(analysis.speeds.values[tests]))


def _shown(analysis: Analysis, tests: Flags) -> str:
    return analysis.shown(_typical(analysis, tests))
