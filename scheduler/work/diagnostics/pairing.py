"""The pairs that a campaign starts with. The first host of a pair is the one that runs the test."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

Pair = tuple[str, str]


def round_robin(hosts: Sequence[str], rounds: int | None = None) -> Iterator[list[Pair]]:
    """Every pair once, by the circle method: n - 1 rounds, or n if that is odd, when each host sits one out.

    Fewer `rounds` are spaced out, so that a host's partners lie far apart in the list, and not all in one rack.
    """
    seats = len(hosts) - 1 + len(hosts) % 2
    # Not quite evenly, or the hosts that sit out could all have met already, and could not make up for it together.
    for turn in range(seats) if rounds is None else (number * (seats - 1) // rounds for number in range(rounds)):
        # Seats i and j meet when i + j = turn. The one seat that would meet itself meets the host with no seat.
        middle = turn * (seats + 1) // 2 % seats
        pairs = [(hosts[(middle + k) % seats], hosts[(middle - k) % seats]) for k in range(1, (seats + 1) // 2)]
        if seats < len(hosts):
            pairs.append((hosts[middle], hosts[-1]) if turn % 2 else (hosts[-1], hosts[middle]))
        yield pairs


def all_pairs(hosts: Sequence[str]) -> list[Pair]:
    return list(chain.from_iterable(round_robin(hosts)))


def few_pairs(hosts: Sequence[str], partners: int) -> list[Pair]:
    """Gives every host so many distinct partners, or all that there are, in about `n * partners / 2` pairs."""
    if partners >= len(hosts) - 1:
        return all_pairs(hosts)
    pairs = list(chain.from_iterable(round_robin(hosts, partners)))
    met = partners_of(pairs)
    short = [host for host in hosts if len(met[host]) < partners]  # They sat out a round.
    for host in short:
        if len(met[host]) < partners:
            wanting = (other for other in short if len(met[other]) < partners)
            other = next(other for other in chain(wanting, hosts) if other != host and other not in met[host])
            met[host].add(other)
            met[other].add(host)
            pairs.append((host, other))
    return _balanced(pairs)


def _balanced(pairs: list[Pair]) -> list[Pair]:
    """Turns the pairs along trails, those from hosts of odd degree first, so each host runs half of its tests."""
    left = {host: sorted(partners) for host, partners in partners_of(pairs).items()}
    walked = set[Pair]()
    for only_odd in (True, False):
        for host in left:
            if len(left[host]) % 2 or not only_odd:
                while left[host]:
                    following = left[host].pop()
                    left[following].remove(host)
                    walked.add((host, following))
                    host = following
    return [(a, b) if (a, b) in walked else (b, a) for a, b in pairs]


def partners_of(pairs: Iterable[Pair]) -> defaultdict[str, set[str]]:
    met = defaultdict[str, set[str]](set)
    for a, b in pairs:
        met[a].add(b)
        met[b].add(a)
    return met
