"""A sound tester tells the truth, and a faulty one says anything."""

import random
from itertools import combinations

import pytest

from scheduler import Checkup, InputError
from scheduler.work.diagnostics.results import PairTest
from tests.support.diagnostics import on_paper


def campaign(checkup, faulty, lie):
    def test(a, b):
        return PairTest(a, b, "passed" if (lie() if a in faulty else b not in faulty) else "failed")

    return on_paper(checkup, test)


def every_campaign(checkup, faulty):
    """One for each sequence of answers that the liars can give."""
    untried = [[]]
    while untried:
        planned, given = untried.pop(), []

        def lie(planned=planned, given=given):
            if len(given) >= len(planned):
                untried.append([*given, True])
            given.append(len(given) < len(planned) and planned[len(given)])
            return given[-1]

        yield campaign(checkup, faulty, lie)


def is_exact(diagnosis, faulty):
    return diagnosis.hosts == {host: "faulty" if host in faulty else "healthy" for host in diagnosis.hosts}


@pytest.mark.parametrize(("liars", "count"), [(1, 3), (1, 4), (1, 7), (2, 5), (2, 6)])
def test_every_placement_and_every_lie_gives_exact_verdicts(liars, count):
    checkup, tried = Checkup.of(f"n[1-{count}]", liars=liars), 0
    for faulty in (hosts for size in range(liars + 1) for hosts in combinations(checkup.hosts, size)):
        for diagnosis in every_campaign(checkup, faulty):
            assert is_exact(diagnosis, faulty), diagnosis.results
            tried += 1
    assert tried > 4**liars * count // 2


@pytest.mark.parametrize("seed", range(20))
def test_random_liars_in_larger_clusters(seed):
    draw, liars = random.Random(seed), 3 + seed % 4
    checkup = Checkup.of(f"n[1-{2 * liars + 1 + 3 * seed}]", liars=liars)
    faulty = draw.sample(checkup.hosts, liars)
    assert is_exact(campaign(checkup, faulty, lambda: draw.random() < 0.5), faulty)


def test_too_many_liars_are_noticed_and_nobody_is_judged():
    diagnosis = campaign(Checkup.of("n[1-9]", liars=1), {"n2", "n5", "n8"}, lambda: False)
    assert set(diagnosis.hosts.values()) == {"unknown"}
    assert "cannot come from 1 liar" in diagnosis.doubts[0]


def test_liars_must_be_a_minority():
    with pytest.raises(InputError, match="only among 5 hosts or more"):
        Checkup.of("n[1-4]", liars=2)
