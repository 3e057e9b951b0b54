"""What shows only over many campaigns: a host that fails rarely, and a host or a cluster that gets slower."""

import math
from collections import Counter, defaultdict
from statistics import NormalDist, fmean, median

import numpy as np

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.findings import Finding
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
from scheduler.work.diagnostics.judges.noisy.baseline import LEAST_GAP, deviation
from scheduler.work.diagnostics.judges.noisy.beliefs import Flags, Numbers, Reals

_REMEMBERED = 30  # Campaigns.
_PINNED = 10  # While a host is slowing, it keeps its oldest levels, or the fault would become its past.
_FALSE_ALARMS = 0.0002  # For a campaign, at each column that a decline may start from.
_EARLY_GAP = 0.04  # A decline of its own, which the rest of the cluster does not share, counts from here.
_USUAL_COUNT = 5  # Numbers of a host in one campaign.
_CROWD = 5  # Hosts, to tell what they have in common.


class Trends:
    """Holds each host's level, which is its usual number, against its levels in earlier campaigns."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis, past, speeds = analysis, analysis.past, analysis.speeds
        self._numbers, self._partners = _numbers(analysis)
        self._earlier = past.levels if past.unit == speeds.unit or not speeds.measured.any() else {}
        names = analysis.checkup.hosts
        self.levels = {
            names[host]: [*self._earlier.get(names[host], ()), float(f"{_level(values, speeds.main.spread):.4g}")]
            for host, values in sorted(self._numbers.items())
            if analysis.roster.judged[host]
        }
        known = [name for name, levels in self.levels.items() if len(levels) > 1 and min(levels) > 0]
        self.findings = self._declines(known) if known and speeds.is_compared else []

    def shown_levels(self) -> dict[str, list[float]]:
        """The levels, also of the hosts behind a slow uplink. Their numbers are not their own, so none is kept."""
        roster, speeds = self._analysis.roster, self._analysis.speeds
        numbers = defaultdict[str, list[float]](list)
        for place in np.flatnonzero(speeds.main.tests & speeds.slow).tolist():
            for name in (roster.names[roster.a[place]], roster.names[roster.b[place]]):
                numbers[name].append(float(speeds.values[place]))
        return {name: [*self._earlier.get(name, ()), median(own)] for name, own in numbers.items()} | self.levels

    def history_after(self) -> Past:
        """What the next campaign is to know."""
        analysis, past = self._analysis, self._analysis.past
        slowing = {finding.names[0] for finding in self.findings}
        everyone = any(finding.trouble == "slowing cluster" for finding in self.findings)
        levels = dict(self._earlier)
        for name, own in self.levels.items():
            pinned = _PINNED * (everyone or name in slowing)
            levels[name] = own[:pinned] + own[pinned:][pinned - _REMEMBERED :]
        chance, kept = analysis.failures.beliefs.chance_count, 1 - 1 / _REMEMBERED
        tests = kept * past.tests + int(analysis.failures.sample.good.sum()) + chance
        unit = analysis.speeds.unit if analysis.speeds.measured.any() else past.unit
        return Past(
            past.campaigns + 1, _suspicions(analysis), levels, unit, tests, kept * past.chance_failures + chance
        )

    def _declines(self, names: list[str]) -> list[Finding]:
        analysis, speeds = self._analysis, self._analysis.speeds
        width = max(len(self.levels[name]) for name in names)
        levels = np.array([[np.nan] * (width - len(self.levels[name])) + self.levels[name] for name in names])
        series, hosts = speeds.badness(levels), [analysis.roster.number[name] for name in names]
        # What the hosts have in common in each campaign, such as the load of that night.
        common = _medians((series - series[:, -1:]).T)
        common[2 * np.isfinite(series).sum(axis=0) < len(names)] = np.nan
        own = series - common if len(names) >= _CROWD else series
        counts = np.array([min(len(self._numbers[host]), _USUAL_COUNT) for host in hosts])
        # One campaign's spread is a rough guess, so it is taken high until the history shows the scatter itself.
        scatter = _scatter(own) * math.sqrt(_USUAL_COUNT)
        noise = max(scatter, speeds.main.spread * (1 if scatter else 1.4)) / np.sqrt(counts)
        since = _decline(series, noise, LEAST_GAP)
        if len(names) >= _CROWD:
            early = _decline(series, noise, _EARLY_GAP) * (_decline(own, noise, _EARLY_GAP) > 0)
            since = np.where(since, since, early)
        findings = []
        for name, host, row, column in zip(names, hosts, levels, since.tolist(), strict=True):
            # With one partner, it may be the partner that has slowed.
            if column and len(self._partners[host]) > 1 and (evidence := self._worded(row, column)):
                count = len(self._numbers[host])
                findings.append(Finding("slowing host", (name,), count, count, None, evidence))
        shared = max(float(np.median(noise)) * math.sqrt(min(3 / len(names), 1)), _scatter(common[None]))
        if column := int(_decline(common[None], np.array([shared]), LEAST_GAP)[0]):
            typical = median(levels[:, -1]) * np.exp(-common if speeds.higher else common)
            if (evidence := self._worded(typical, column)) and not analysis.checkup.suspects:
                findings.append(
                    Finding("slowing cluster", (fold_hosts(names),), len(names), len(names), None, evidence)
                )
        return findings

    def _worded(self, levels: Reals, column: int) -> str:
        """Empty if the difference means nothing."""
        before, analysis = levels[:column][np.isfinite(levels[:column])], self._analysis
        then, now = float(np.median(before)), float(levels[-1])
        if abs(now - then) <= analysis.checkup.noise:
            return ""
        words = f"{analysis.shown(now)}, against {analysis.shown(then)} over {counted(len(before), 'campaign')}"
        return f"slower than its own past: {words}"


def _level(values: list[float], spread: float) -> float:
    """The mean of the numbers near the median. It varies less than the median itself."""
    middle = median(values)
    return fmean([value for value in values if abs(value - middle) <= 3 * spread * abs(middle)] or [middle])


def _decline(series: Reals, noise: Reals, least: float) -> Numbers:
    """For each row, the column from which it has most clearly been worse, up to the last; or 0 if it has not."""
    found, clearest = np.zeros(len(series), np.intp), np.zeros(len(series))
    now, needed = series[:, -1:], -NormalDist().inv_cdf(_FALSE_ALARMS / max(len(series), _CROWD))
    capped = np.minimum(series, now)  # A fault that has passed does not count against the present.
    for column in range(1, series.shape[1]):
        before, after = (np.isfinite(part).sum(axis=1) for part in (series[:, :column], series[:, column:]))
        then = _medians(series[:, :column])
        gap = np.nanmean(capped[:, column:], axis=1) - then
        clear = gap / (noise * np.sqrt(1.5 / np.maximum(before, 1.5) + 1 / after) + 1e-9)
        better: Flags = (gap > least) & (now[:, 0] - then > 2 * noise) & (clear > np.maximum(clearest, needed))
        found[better], clearest[better] = column, clear[better]
    return found


def _medians(rows: Reals) -> Reals:
    """Of each row's numbers; NaN where it has none."""
    ranked, counts, each = np.sort(rows, axis=1), np.isfinite(rows).sum(axis=1), np.arange(len(rows))
    return np.asarray((ranked[each, (counts - 1) // 2] + ranked[each, counts // 2]) / 2)


def _scatter(series: Reals) -> float:
    """How much a level has varied between earlier campaigns, if there are enough of them to tell."""
    steps = np.diff(series[:, :-1], axis=1)
    steps = steps[np.isfinite(steps)]
    return deviation(steps) / math.sqrt(2) if len(steps) >= 10 else 0.0


def _suspicions(analysis: Analysis) -> dict[str, list[int]]:
    past, failures, names = analysis.past, analysis.failures, analysis.checkup.hosts
    unexplained = Counter[int]()
    for link, belief in failures.loose.items():
        unexplained.update(dict.fromkeys(link if belief.link < 0.5 else (), sum(belief.bad)))
    counts = {}
    for host in sorted(unexplained.keys() | {analysis.roster.number[name] for name in past.counts}):
        good, bad = past.counts.get(names[host], (0, 0))
        good, bad = good + int(failures.beliefs.good[host].sum()), bad + unexplained[host]
        # A CUSUM test (Page, 1954): the count begins anew once it speaks for the host, or has got the host named.
        if failures.beliefs.flaky_odds(good, bad).max() > 0 and not failures.convicted[host]:
            counts[names[host]] = [good, bad]
    return counts


def _numbers(analysis: Analysis) -> tuple[dict[int, list[float]], dict[int, set[int]]]:
    """Each host's numbers, bar those that a slow partner or uplink set; and the partners that gave them."""
    roster, main, slowness = analysis.roster, analysis.speeds.main.tests, analysis.slowness
    numbers, partners = defaultdict[int, list[float]](list), defaultdict[int, set[int]](set)
    for own, other in ((roster.a, roster.b), (roster.b, roster.a)):
        chosen = main
        if slowness is not None:
            unfit = slowness.suspect | (slowness.beliefs.good.sum(axis=1) < slowness.beliefs.bad.sum(axis=1) / 4)
            chosen = main & ~unfit[other] & (slowness.side[own] == slowness.side[other])
        for host, partner, value in zip(
            *(each[chosen].tolist() for each in (own, other, analysis.speeds.values)), strict=True
        ):
            numbers[host].append(value)
            partners[host].add(partner)
    return numbers, partners
