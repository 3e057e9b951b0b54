"""What shows only over many campaigns: a host that fails rarely, and one that gets slower."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from statistics import median

import numpy as np

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.findings import Finding
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.noisy.case import Case
from scheduler.work.diagnostics.judges.noisy.speeds import LEAST_GAP
from scheduler.work.diagnostics.results import format_value

_REMEMBERED = 30  # Campaigns.
_LEAST_NUMBERS = 2
_DEVIATIONS = 5  # So many that no host of thousands gets there by chance.


def legacy_of(case: Case) -> Past:
    past, failures, names = case.past, case.failures, case.checkup.hosts
    unexplained = Counter[int]()
    for link, belief in failures.loose.items():
        unexplained.update(dict.fromkeys(link if belief.link < 0.5 else (), sum(belief.bad)))
    counts = {}
    for host in sorted(unexplained.keys() | {case.roster.number[name] for name in past.counts}):
        good, bad = past.counts.get(names[host], (0, 0))
        good, bad = good + int(failures.beliefs.good[host].sum()), bad + unexplained[host]
        # A CUSUM test (Page, 1954): the count begins anew once it speaks for the host, or has got the host named.
        if failures.beliefs.flaky_odds(good, bad).max() > 0 and not failures.convicted[host]:
            counts[names[host]] = [good, bad]
    levels = dict(past.levels) if past.unit == case.speeds.unit or not case.speeds.measured.any() else {}
    for host, values in _numbers(case).items():
        levels[names[host]] = [*levels.get(names[host], []), float(f"{median(values):.4g}")][-_REMEMBERED:]
    chance, kept = failures.beliefs.chance_count, 1 - 1 / _REMEMBERED
    tests = int(failures.sample.good.sum()) + chance
    unit = case.speeds.unit if case.speeds.measured.any() else past.unit
    return Past(
        past.campaigns + 1, counts, levels, unit, kept * past.tests + tests, kept * past.chance_failures + chance
    )


def slowing_hosts(case: Case) -> Iterator[Finding]:
    speeds = case.speeds
    if not case.past.levels or speeds.higher is None or speeds.unit != case.past.unit or not case.checkup.slow_factor:
        return
    for host, values in sorted(_numbers(case).items()):
        levels = case.past.levels.get(name := case.checkup.hosts[host], [])
        if not levels or len(values) < _LEAST_NUMBERS or (then := median(levels)) <= 0:
            continue
        gaps = speeds.badness(np.array(values)) - speeds.badness(np.array(then))
        # The standard error of a median is 1.25 times that of a mean.
        error = 1.25 * speeds.spread * math.sqrt((1 + 1.5 / len(levels)) / len(values))
        gap, now = float(np.median(gaps)), median(values)
        # One slow partner or link is not enough: nearly every test must show it.
        slower = int(np.count_nonzero(gaps > gap / 2))
        beyond_noise = gap > max(LEAST_GAP, _DEVIATIONS * error) and abs(now - then) > case.checkup.noise
        if beyond_noise and slower > 0.8 * len(values):
            words = f"{format_value(now, speeds.unit)}, against {format_value(then, speeds.unit)}"
            evidence = f"slower than its own past: {words} over {counted(len(levels), 'campaign')}"
            yield Finding("slowing host", (name,), slower, len(values), None, evidence)


def _numbers(case: Case) -> dict[int, list[float]]:
    """Each host's numbers, bar those that a slow partner or uplink set."""
    roster, main, slowness = case.roster, case.speeds.main, case.slowness
    numbers = defaultdict[int, list[float]](list)
    for own, other in ((roster.a, roster.b), (roster.b, roster.a)):
        chosen = main
        if slowness is not None:
            chosen = main & ~slowness.suspect[other] & (slowness.side[own] == slowness.side[other])
        for host, value in zip(own[chosen].tolist(), case.speeds.values[chosen].tolist(), strict=True):
            numbers[host].append(value)
    return numbers
