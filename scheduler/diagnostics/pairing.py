"""The pairs that a campaign starts with. The first host of a pair is the one that runs the test."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

Pair = tuple[str, str]


def round_robin(hosts: Sequence[str]) -> Iterator[list[Pair]]:
    """Every pair once, by the circle method: n - 1 rounds, or n if that is odd, when each host sits one out.

    Partners are mostly far apart in the list, so a rack that fails together is tested from outside. Each host comes
    first in every other round, near enough.
    """
    seats = len(hosts) - 1 + len(hosts) % 2
    for turn in range(seats):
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
    pairs = list(chain.from_iterable(islice(round_robin(hosts), partners)))
    met = partners_of(pairs)
    short = [host for host in hosts if len(met[host]) < partners]  # They sat out a round.
    for host in short:
        if len(met[host]) < partners:
            wanting = (other for other in short if len(met[other]) < partners)
            other = next(other for other in chain(wanting, hosts) if other != host and other not in met[host])
            met[host].add(other)
            met[other].add(host)
            pairs.append((host, other))
    return pairs


def partners_of(pairs: Iterable[Pair]) -> defaultdict[str, set[str]]:
    met = defaultdict[str, set[str]](set)
    for a, b in pairs:
        met[a].add(b)
        met[b].add(a)
    return met


def count_rounds(pairs: Iterable[Pair]) -> int:
    """How many rounds the pairs fill, if each in turn takes the first in which both its hosts are free."""
    busy = defaultdict[str, int](int)  # A bit for each round.
    for a, b in pairs:
        taken = busy[a] | busy[b]
        free = ~taken & (taken + 1)
        busy[a] |= free
        busy[b] |= free
    return max(busy.values(), default=0).bit_length()
