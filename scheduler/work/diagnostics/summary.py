"""A diagnosis in plain words, for the terminal, the log and the page alike."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import get_args

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.findings import Finding, Judgement
from scheduler.work.diagnostics.results import SET_ASIDE, Result
from scheduler.work.diagnostics.state import CampaignState

STATES = ("faulty", "flaky", "slow", "slowing", "unknown", "affected", "healthy")  # Of a host, the worst first.


def states(diagnosis: Judgement) -> dict[str, str]:
    """Each host in one word. Unlike its verdict, that is never "healthy" for a slow host."""
    shown: dict[str, str] = dict(diagnosis.hosts)
    shown |= {host: "affected" for host in diagnosis.affected if shown.get(host) == "healthy"}
    named = {"slowing": diagnosis.slowing_hosts, "slow": diagnosis.slow_hosts, "flaky": diagnosis.flaky_hosts}
    for word, hosts in named.items():
        shown |= {host: word for host in hosts if diagnosis.hosts[host] != "faulty"}
    return shown


def headline(diagnosis: Judgement) -> str:
    """As in "14 healthy, 1 faulty, 1 slow, 2 faulty links"."""
    hosts = Counter(states(diagnosis).values())
    parts = [f"{hosts[word]:,} {word}" for word in ("healthy", *STATES[:-1]) if hosts[word]]
    others = Counter({"bad adapter": len(diagnosis.bad_rails), "faulty link": len(diagnosis.faulty_links)})
    for finding in diagnosis.findings:
        if not finding.is_of_host and finding.trouble != "faulty link":
            others[finding.trouble.replace("link in doubt", "doubtful link")] += 1
    others["doubt"] = len(diagnosis.doubts)
    return ", ".join([*parts, *(counted(count, noun) for noun, count in others.items() if count)])


def tests_line(diagnosis: CampaignState) -> str:
    counts = Counter(test.result for test in diagnosis.results)
    chance = {"failed": f" ({diagnosis.chance_failures:,} by chance)"} if diagnosis.chance_failures else {}
    line = ", ".join(f"{counts[each]:,} {each}{chance.get(each, '')}" for each in get_args(Result) if counts[each])
    aside = sum(test.note.startswith(SET_ASIDE) for test in diagnosis.results)
    return f"{line}; {aside:,} set aside, as the test itself had stopped working" if aside else line


def speed_line(diagnosis: CampaignState) -> str:
    """What a sound pair gives, if numbers were compared."""
    sample = next((test for test in diagnosis.results if test.passed and test.value is not None), None)
    return sample.shown(diagnosis.baseline) if sample and diagnosis.baseline else ""


def remarks(diagnosis: CampaignState) -> Iterator[str]:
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
    """The hosts and adapters that are not healthy, the worst first: the name, a word, and the evidence."""
    found = defaultdict[tuple[str, str], list[Finding]](list)
    all_slower = {finding.rail for finding in diagnosis.findings if finding.trouble == "slowing cluster"}
    for finding in diagnosis.findings:
        if finding.is_of_host and not (finding.state == "slowing" and finding.rail in all_slower):
            found[finding.names[0], finding.rail].append(finding)
    rows = []
    for (host, rail), own in found.items():
        words = (finding.state for finding in own)
        evidence = "; ".join(finding.evidence for finding in own)
        rows.append((f"{host} {rail}".strip(), min(words, key=STATES.index), evidence))
    named = {host for host, _ in found}
    rows += [(host, "unknown", diagnosis.evidence[host]) for host in diagnosis.having("unknown") if host not in named]
    return sorted(rows, key=lambda row: STATES.index(row[1]))


def pair_rows(diagnosis: Judgement) -> list[tuple[str, str, str, str]]:
    """The two hosts, what was found between them, and the evidence."""
    links = sorted((each for each in diagnosis.findings if len(each.names) == 2), key=lambda each: each.trouble)
    return [(each.names[0], f"{each.names[1]} {each.rail}".strip(), each.trouble, each.evidence) for each in links]


def group_rows(diagnosis: Judgement) -> list[tuple[str, str, str]]:
    """Each group, rail or whole cluster that is blamed, what was found of it, and the evidence."""
    groups = (each for each in diagnosis.findings if len(each.names) == 1 and not each.is_of_host)
    names = ((each, dict.fromkeys(filter(None, [*each.names, each.rail]))) for each in groups)
    return [(" ".join(name), each.trouble, each.evidence) for each, name in names]
