"""A diagnosis in plain words, for the terminal, the log and the page alike."""

from collections import Counter
from collections.abc import Iterator
from typing import get_args

from scheduler.formats.hostlists import fold_hosts
from scheduler.formats.summary import counted
from scheduler.work.diagnostics.dossier import Dossier
from scheduler.work.diagnostics.findings import Judgement, Verdict
from scheduler.work.diagnostics.results import SET_ASIDE, Result

_COUNTED = ("flaky host", "slow host", "slowing host", "cut-off group", "dead group", "slow group")


def headline(diagnosis: Judgement) -> str:
    """As in "14 healthy, 1 faulty, 1 unknown, 2 faulty links"."""
    hosts, troubles = Counter(diagnosis.hosts.values()), Counter[str](each.trouble for each in diagnosis.findings)
    others = {"faulty link": len(diagnosis.faulty_links), "slow pair": len(diagnosis.slow_pairs)}
    others |= {trouble: troubles[trouble] for trouble in _COUNTED} | {"doubtful link": troubles["link in doubt"]}
    parts = [f"{hosts[verdict]:,} {verdict}" for verdict in get_args(Verdict) if hosts[verdict]]
    return ", ".join([*parts, *(counted(count, noun) for noun, count in others.items() if count)])


def bulletin(diagnosis: Dossier) -> str:
    """The headline with the names of what is blamed. It may be sent elsewhere, so it has no program's output."""
    lists = {"faulty": diagnosis.having("faulty"), "flaky": diagnosis.flaky_hosts, "slow": diagnosis.slow_hosts}
    lists |= {"slowing": diagnosis.slowing_hosts, "groups": diagnosis.faulty_groups}
    named = "; ".join(f"{word}: {fold_hosts(names)}" for word, names in lists.items() if names)
    vague = not (diagnosis.is_clean or diagnosis.findings) and set(diagnosis.hosts.values()) == {"healthy"}
    return headline(diagnosis) + (f" ({named})" if named else "") + (f", but tests: {tests_line(diagnosis)}" * vague)


def tests_line(diagnosis: Dossier) -> str:
    counts = Counter(test.result for test in diagnosis.results)
    chance = {"failed": f" ({diagnosis.chance_failures:,} by chance)"} if diagnosis.chance_failures else {}
    line = ", ".join(f"{counts[each]:,} {each}{chance.get(each, '')}" for each in get_args(Result) if counts[each])
    aside = sum(test.note.startswith(SET_ASIDE) for test in diagnosis.results)
    return f"{line}; {aside:,} set aside, as the test itself had stopped working" if aside else line


def remarks(diagnosis: Dossier) -> Iterator[str]:
    """Its doubts, and what it had no means to look for."""
    yield from diagnosis.doubts
    if unlaunched := Counter(test.note for test in diagnosis.results if test.result == "not launched"):
        commonest = unlaunched.most_common(1)[0][0]
        yield f"{counted(unlaunched.total(), 'test')} could not be launched ({commonest})."
    passed = [test for test in diagnosis.results if test.passed]
    if passed and all(test.value is None for test in passed):
        yield "No test gave a number, so no speeds were compared. --metric says how to read one."
    elif passed and diagnosis.checkup.better is None and not any(test.unit for test in passed):
        yield "The numbers have no unit, so they were not compared. --better says which are better."


def host_rows(diagnosis: Judgement) -> list[tuple[str, str, str]]:
    """Host, verdict and evidence."""
    evidence = dict(diagnosis.evidence)
    for finding in diagnosis.findings:
        if finding.trouble in ("slow host", "slowing host"):
            evidence[finding.names[0]] += f"; {finding.evidence}"
    return [(host, verdict, evidence[host]) for host, verdict in diagnosis.hosts.items()]


def pair_rows(diagnosis: Judgement) -> list[tuple[str, str, str, str]]:
    """The two hosts, what was found between them, and the evidence."""
    links = sorted((each for each in diagnosis.findings if len(each.names) == 2), key=lambda each: each.trouble)
    return [(each.names[0], each.names[1], each.trouble, each.evidence) for each in links]


def group_rows(diagnosis: Judgement) -> list[tuple[str, str, str]]:
    """The group, what was found of it, and the evidence."""
    groups = (each for each in diagnosis.findings if each.trouble.endswith(" group"))
    return [(each.names[0], each.trouble.removesuffix(" group").replace("-", " "), each.evidence) for each in groups]
