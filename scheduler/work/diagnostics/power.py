"""What a campaign can detect, worked out before it runs."""

from collections import Counter
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from scheduler.formats.summary import counted
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.pairing import Pair

_RATES = (0.5, 0.25, 0.1)


class Power(NamedTuple):
    """What a campaign costs, and the odds that it finds each fault."""

    tests: int  # About how many a sound cluster takes.
    tests_each: int  # The fewest that any host gets.
    flaky: dict[str, float]  # For a rate of failure, the odds that such a host fails at least one of those.
    links: float  # The share of the pairs that is tested.
    both_directions: bool


def power_of(checkup: Checkup, rounds: list[list[Pair]]) -> Power:
    pairs = list(chain.from_iterable(rounds))
    first, each, tests, possible = Counter(chain.from_iterable(pairs)), list[int](), 0, 0
    for part, _ in checkup.parts():
        count = len(part.hosts)
        wanted = part.passes_wanted() if part.retests and not part.liars else [0] * count
        own = {host: max(first[host], more) for host, more in zip(part.hosts, wanted, strict=True)}
        spare = 0 if part.liars else max(2 * part.allowance() - sum(own.values()), 0)
        tests += min((sum(own.values()) + spare + 1) // 2, part.test_budget())
        each += [own[host] + spare // count for host in part.suspects or part.hosts]
        possible += count * (count - 1) // 2 if part.links is None else len(part.links)
    both_ways = bool(checkup.method and checkup.method.both_ways)
    directed = both_ways or {a for a, _ in pairs} == {b for _, b in pairs}
    flaky = {f"{rate:g}": 1 - (1 - rate) ** (min(each) * (1 + both_ways)) for rate in _RATES}
    return Power(tests, min(each), flaky, min(tests / possible, 1), directed)


def describe_power(checkup: Checkup, power: Power) -> Iterator[str]:
    if checkup.liars:
        yield f"It finds up to {counted(checkup.liars, 'faulty host')} exactly, whatever their own tests report."
        return
    rail = " and rail" * bool(checkup.rails)
    yield f"A sound cluster takes about {counted(power.tests, 'test')}, about {power.tests_each} for each host{rail}."
    yield f"It stops after {counted(sum(part.test_budget() for part, _ in checkup.parts()), 'test')} at most."
    if checkup.max_tests is not None and checkup.max_tests <= power.tests:
        yield "That is too few to clear every host, so the rest would stay undecided; raise --max-tests."
        return
    yield "They can detect:"
    if not checkup.retests:
        yield "  dead hosts; but with no retests, a chance failure or a flaky host is taken for a faulty link"
    else:
        one_way = ", hosts that fail in one direction" * power.both_directions
        yield f"  dead hosts{one_way}, and slow hosts if tests give a number"
        odds = ", ".join(
            # Rounded down, and never 100%.
            f"{int(min(seen, 0.999) * 1000 + 1e-9) / 10:g}% if it fails {float(rate):.0%}"
            for rate, seen in power.flaky.items()
        )
        yield f"  a flaky host, at best: {odds} of its tests; --retests raises these"
    if power.links < 1:
        yield f"  a faulty link only among the {100 * power.links:.2g}% of pairs tested; --pairs all tests the rest"
    else:
        yield "  any faulty link"
    if checkup.groups:
        yield f"  which of {counted(len(checkup.groups), 'group')} is cut off"
