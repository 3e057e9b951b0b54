"""Clusters with planted faults: on paper, and as a command."""

import shlex

from scheduler import Checkup
from scheduler.work.diagnostics.course import Course
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.parts import parts_of
from scheduler.work.diagnostics.results import PairTest
from tests.support.clusters import CAMPAIGN, conduct


def planted(hosts=(), links=()):
    """What the test of each pair gives, with these hosts and links faulty."""
    broken = set(map(frozenset, links))
    return lambda a, b: PairTest(a, b, "failed" if a in hosts or b in hosts or {a, b} in broken else "passed")


def on_paper(checkup, test, drained=()):
    """A whole campaign, follow-ups included, with no database and no process."""
    return conduct(checkup, test, drained=drained).diagnosis


def blamed(diagnosis):
    return {(finding.trouble, *finding.names) for finding in diagnosis.findings}


def diagnose(cluster, test=None, **options):
    return on_paper(Checkup.of(cluster.hosts, **options), test or cluster)


def judged(checkup, tests):
    return Diagnosis.of(CAMPAIGN, checkup, parts_of(checkup, [Course(checked=len(tests))], tests), tests)


def script(body):
    """A command in which $1 and $2 are the two hosts."""
    return f"sh -c {shlex.quote(body)} test {{a}} {{b}}"


def failing(*hosts, first=":"):
    patterns = "|".join(f'*" {host} "*' for host in hosts)
    return script(f'{first}; case " $1 $2 " in {patterns}) exit 1;; esac')
