"""One judgement from those of a campaign's fabrics and rails."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple, cast

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import SLOW_FACTOR, Checkup
from scheduler.work.diagnostics.findings import Finding, Judgement, Trouble, Verdict
from scheduler.work.diagnostics.results import PairTest

_SLOW_RAIL = 1.15  # So many times worse than the best rail.
_ERROR = 0.1  # Of a rail's usual number, were it taken from one test.
_WORST_FIRST: tuple[Verdict, ...] = ("faulty", "unknown", "healthy")


class Judged(NamedTuple):
    """A fabric on one rail, with its tests and what they show."""

    rail: str
    tests: Sequence[PairTest]
    judgement: Judgement

    @property
    def is_dead(self) -> bool:
        return any(test.ran for test in self.tests) and not any(test.passed for test in self.tests)


def merged(checkup: Checkup, parts: Sequence[Judged]) -> Judgement:
    """A fault on every rail is the host's, and one on some rails is the adapters'. A whole rail's is its switch's."""
    if len(parts) == 1 and not checkup.rails:
        return parts[0].judgement
    working = {host for part in parts if not part.is_dead for host in part.judgement.hosts}
    dead = [part for part in parts if part.is_dead and not working.isdisjoint(part.judgement.hosts)]
    live = [part for part in parts if not any(part is each for each in dead)]
    of_host = defaultdict[str, list[Judged]](list)
    for part in live:
        for host in part.judgement.hosts:
            of_host[host].append(part)
    slow_rails = [] if checkup.suspects else list(_slow_rails(checkup, live))
    findings = [*_findings(live, {finding.rail for finding in slow_rails}), *slow_rails]
    for part in dead:
        failed = [test for test in part.tests if test.ran]
        said = f" ({failed[-1].note})" if failed[-1].note else ""
        evidence = f"failed all {counted(len(failed), 'test')}{said}, but other rails work: check its switch and name"
        findings.append(Finding("dead rail", (part.rail,), len(failed), len(failed), None, evidence, rail=part.rail))
    worst = {
        host: min(of_host[host], key=lambda part: _WORST_FIRST.index(part.judgement.hosts[host]))
        for host in checkup.suspects or checkup.hosts
    }
    doubts = defaultdict[str, list[str]](list)
    for part in live:
        for doubt in part.judgement.doubts:
            doubts[doubt].append(part.rail)
    return Judgement(
        hosts={host: part.judgement.hosts[host] for host, part in worst.items()},
        evidence={host: _on(part.rail, part.judgement.evidence[host]) for host, part in worst.items()},
        confidence={h: part.judgement.confidence[h] for h, part in worst.items() if h in part.judgement.confidence},
        findings=findings,
        faulty_links=list(dict.fromkeys(link for part in live for link in part.judgement.faulty_links)),
        slow_pairs=[pair for part in live for pair in part.judgement.slow_pairs],
        doubts=[_on(rails[0] * (len(rails) == 1), doubt) for doubt, rails in doubts.items()],
        chance_failures=sum(part.judgement.chance_failures for part in live),
        undecided=list(dict.fromkeys(host for part in live for host in part.judgement.undecided)),
        baseline=median(usual) if (usual := [p.judgement.baseline for p in live if p.judgement.baseline]) else None,
        affected=list(dict.fromkeys(host for part in live for host in part.judgement.affected)),
        levels={
            f"{host} {part.rail}".strip(): levels for part in parts for host, levels in part.judgement.levels.items()
        },
    )


def _on(rail: str, text: str) -> str:
    return f"{rail}: {text}" if rail else text


def _findings(parts: Sequence[Judged], slow_rails: set[str]) -> Iterator[Finding]:
    rails = len({part.rail for part in parts})
    alike = defaultdict[tuple[tuple[str, ...], str], list[Finding]](list)
    for part in parts:
        all_slower = part.rail and any(finding.trouble == "slowing cluster" for finding in part.judgement.findings)
        for finding in part.judgement.findings:
            # If a whole rail is slow, each of its adapters misses a limit and its own past, and is not to blame.
            is_absolute = finding.is_of_host and finding.state.startswith("slow") and finding.confidence is None
            if is_absolute and (part.rail in slow_rails or (all_slower and finding.state == "slowing")):
                continue
            # A host that is dead on one rail and flaky on the next is a bad host all the same.
            sort = finding.state if finding.state.startswith("slow") else "failing"
            alike[finding.names, sort].append(finding._replace(rail=part.rail))
    for (_, sort), found in alike.items():
        first = next((finding for finding in found if finding.state == "faulty"), found[0])
        # Flakiness and a slow decline can escape notice on a rail or two.
        elusive = sort == "slowing" or any(finding.trouble == "flaky host" for finding in found)
        if not first.rail:
            yield from found
        elif len(found) > 1 and (len(found) == rails or (elusive and 2 * len(found) > rails)):
            where = f"on {'all' if len(found) == rails else f'{len(found)} of'} {rails} rails; {first.rail}"
            bad, tests = sum(each.bad for each in found), sum(each.tests for each in found)
            yield first._replace(bad=bad, tests=tests, evidence=_on(where, first.evidence), rail="")
        else:
            yield from (each._replace(trouble=cast(Trouble, each.trouble.replace("host", "adapter"))) for each in found)


def _slow_rails(checkup: Checkup, parts: Sequence[Judged]) -> Iterator[Finding]:
    """Within a rail, nothing shows that all of it is slow. So the rails of a fabric are held against each other."""
    fabrics = defaultdict[tuple[str, str], list[tuple[float, Judged, PairTest]]](list)
    for part in parts:
        sample = next((test for test in part.tests if test.passed and test.value), None)
        if sample and (usual := part.judgement.baseline):
            fabrics[min(part.judgement.hosts), sample.unit].append((usual, part, sample))
    factor = checkup.slow_factor if checkup.slow_factor > SLOW_FACTOR else _SLOW_RAIL
    for (_, unit), rails in fabrics.items():
        best = (max if checkup.higher_is_better(unit) else min)(usual for usual, *_ in rails)
        for usual, (rail, tests, _), sample in rails:
            margin = 1 + _ERROR / len(tests) ** 0.5
            if max(best / usual, usual / best) > factor * margin and abs(best - usual) > checkup.noise:
                evidence = f"{sample.shown(usual)}, against {sample.shown(best)} on the best rail: check its switch"
                yield Finding("slow rail", (rail,), len(tests), len(tests), None, evidence, rail=rail)
