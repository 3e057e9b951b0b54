"""Clusters with planted faults: on paper, and as a command."""

import shlex
from datetime import UTC, datetime

from scheduler.store.campaigns import Campaign
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.evidence import PairTest
from scheduler.work.diagnostics.follow_ups import follow_up_pairs

_CAMPAIGN = Campaign("diag-1", "finished", "on paper", None, 0, *[datetime(2030, 1, 1, tzinfo=UTC)] * 2, "")


def planted(hosts=(), links=()):
    """What the test of each pair gives, with these hosts and links faulty."""
    broken = set(map(frozenset, links))
    return lambda a, b: PairTest(a, b, "failed" if a in hosts or b in hosts or {a, b} in broken else "passed")


def on_paper(checkup, test, drained=()):
    """A whole campaign, follow-ups included, with no database and no process."""
    tests, pairs = [], checkup.first_pairs()
    while pairs:
        tests += [test(a, b) for a, b in pairs]
        assert len({test[:2] for test in tests}) == len(tests), "a test was asked for twice"
        pairs = follow_up_pairs(checkup, tests, drained)
    return judged(checkup, tests)


def judged(checkup, tests):
    return Diagnosis.of(_CAMPAIGN, checkup, tests)


def script(body):
    """A command in which $1 and $2 are the two hosts."""
    return f"sh -c {shlex.quote(body)} test {{a}} {{b}}"


def failing(*hosts, first=":"):
    patterns = "|".join(f'*" {host} "*' for host in hosts)
    return script(f'{first}; case " $1 $2 " in {patterns}) exit 1;; esac')
