"""What has changed since the last campaign with the same test. It may be sent elsewhere, so it quotes no program."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from scheduler.formats.hostlists import fold_hosts
from scheduler.work.diagnostics.state import CampaignState
from scheduler.work.diagnostics.summary import headline


class Problem(NamedTuple):
    """Something that people are told of when it begins, and again when it ends."""

    word: str
    subject: str
    rail: str
    hosts: list[str]  # A campaign that judges these, or tests them together if they are two, shows whether it lasts.


def changes(diagnosis: CampaignState, stored: list[list[Any]]) -> tuple[str | None, list[list[Any]]]:
    """The alert, if a verdict has changed; and the problems to remember."""
    earlier = {problem[:3]: problem for problem in (Problem(*each) for each in stored)}
    present = {problem[:3]: problem for problem in _problems(diagnosis)}
    tested = {(test.rail, *sorted(test[:2])) for test in diagnosis.results if test.passed}
    unproven = set(diagnosis.having("unknown")) - set(diagnosis.flaky_hosts) | set(diagnosis.affected)
    bad_rails = {problem.rail for problem in present.values() if problem.subject == problem.rail}

    def was_checked(problem: Problem) -> bool:
        host, is_of_one_host = problem.hosts[0], problem.hosts == [problem.subject]
        if problem.rail not in ("", *diagnosis.checkup.rails) or problem.rail in bad_rails - {problem.subject}:
            return False
        # A doubt leaves only one thing shown: that a host works.
        if diagnosis.doubts and (problem.word.startswith("slow") or not is_of_one_host):
            return False
        if len(problem.hosts) == 2:
            return any((rail, *problem.hosts) in tested for rail in [problem.rail, *diagnosis.checkup.rails])
        return host in diagnosis.hosts and host not in unproven and (is_of_one_host or not diagnosis.checkup.suspects)

    gone = [problem for key, problem in earlier.items() if key not in present and was_checked(problem)]
    troubled = {problem.subject for problem in present.values()}
    news = [problem for key, problem in present.items() if key not in earlier]
    news += [p._replace(word="recovered") for p in gone if p.rail or p.subject not in troubled]
    for problem in gone:
        del earlier[problem[:3]]
    return _line(diagnosis, news) if news else None, list(map(list, (earlier | present).values()))


def bulletin(diagnosis: CampaignState) -> str:
    """The headline with all that is wrong, whether that is new or not."""
    return _line(diagnosis, _problems(diagnosis))


def _line(diagnosis: CampaignState, problems: Iterable[Problem]) -> str:
    named = defaultdict[str, list[str]](list)
    for problem in problems:
        named[problem.word].append(" ".join(dict.fromkeys([problem.subject, problem.rail])).strip())
    words = "; ".join(f"{word}: {fold_hosts(names):.300}" for word, names in named.items())
    return headline(diagnosis) + f" ({words})" * bool(words)


def _problems(diagnosis: CampaignState) -> Iterator[Problem]:
    checkup, flaky = diagnosis.checkup, set(diagnosis.flaky_hosts)
    first, whole = min(diagnosis.hosts), fold_hosts(diagnosis.hosts)
    all_slower = {finding.rail for finding in diagnosis.findings if finding.trouble == "slowing cluster"}
    for finding in diagnosis.findings:
        name, word = finding.names[0], finding.trouble
        if finding.is_of_host and finding.state == "slowing" and finding.rail in all_slower:
            continue
        if finding.is_of_host:
            yield Problem(finding.state, name, finding.rail, [name])
        elif len(finding.names) == 2:
            yield Problem(word, " and ".join(finding.names), finding.rail, sorted(finding.names))
        elif word == "slowing cluster":
            yield Problem("slowing", "the cluster", finding.rail, [first])
        else:
            yield Problem(word, name, finding.rail, [min(checkup.groups.get(name, [first]))])
    yield from (Problem("unknown", host, "", [host]) for host in diagnosis.having("unknown") if host not in flaky)
    if diagnosis.doubts:
        yield Problem("in doubt", "the campaign" if len(diagnosis.hosts) > 1 else whole, "", [first])
    if not all(test.ran for test in diagnosis.results) and not diagnosis.is_clean and not diagnosis.having("unknown"):
        yield Problem("not run", "some tests", "", [first])
