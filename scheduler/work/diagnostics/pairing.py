"""The pairs that a campaign starts with. The first host of a pair is the one that runs the test."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain

Pair = tuple[str, str]


def round_robin(hosts: Sequence[str], rounds: int | None = None, rotation: int = 0) -> Iterator[list[Pair]]:
    """Every pair once, by the circle method: n - 1 rounds, or n if that is odd, when each host sits one out.

    Fewer `rounds` are spaced out, so that a host's partners lie far apart in the list, and not all in one rack.
    Each `rotation` moves them all on by one, so that every pair comes up in time.
    """
    seats = len(hosts) - 1 + len(hosts) % 2
    # Not quite evenly, or the hosts that sit out could all have met already, and could not make up for it together.
    chosen = range(seats) if rounds is None else [number * (seats - 1) // rounds for number in range(rounds)]
    for total in ((number + rotation) % seats for number in chosen):
        # Seats i and j meet when i + j = total. The one seat that would meet itself meets the host with no seat.
        middle = total * (seats + 1) // 2 % seats
        pairs = [(hosts[(middle + k) % seats], hosts[(middle - k) % seats]) for k in range(1, (seats + 1) // 2)]
        if seats < len(hosts):
            pairs.append((hosts[middle], hosts[-1]) if total % 2 else (hosts[-1], hosts[middle]))
        yield pairs


def all_pairs(hosts: Sequence[str]) -> list[Pair]:
    return list(chain.from_iterable(round_robin(hosts)))


def few_pairs(hosts: Sequence[str], partners: int, rotation: int = 0) -> list[Pair]:
    """Gives every host so many distinct partners, or all that there are, in about `n * partners / 2` pairs."""
    if partners >= len(hosts) - 1:
        return all_pairs(hosts)
    pairs = list(chain.from_iterable(round_robin(hosts, partners, rotation)))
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


def racks_of(hosts: Iterable[str], groups: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """The hosts, by the smallest group that holds each."""
    smallest: dict[str, str] = {}
    for name in sorted(groups, key=lambda name: len(groups[name]))[::-1]:
        smallest |= dict.fromkeys(groups[name], name)
    racks = defaultdict[str, list[str]](list)
    for host in filter(smallest.__contains__, hosts):
        racks[smallest[host]].append(host)
    return racks


def with_groups(pairs: list[Pair], rack_of: Mapping[str, str], rotation: int = 0) -> list[Pair]:
    """Adds a partner inside its rack, and one outside, for each host that lacks one."""
    racks, met, added = defaultdict[str, list[str]](list), partners_of(pairs), list[Pair]()
    for host, rack in rack_of.items():
        racks[rack].append(host)

    def join(hosts: list[str], *, inside: bool) -> None:
        """Pairs those that lack such a partner with each other as far as it can, and the rest with any."""

        def fits(host: str, other: str) -> bool:
            return other != host and (rack_of.get(other) == rack_of[host]) == inside

        lacking = [host for host in hosts if not any(fits(host, other) for other in met[host])]
        for place, host in enumerate(lacking):
            if not any(fits(host, other) for other in met[host]):
                opposite = lacking[(place + len(lacking) // 2) % len(lacking)]
                rotated = (hosts[(place + rotation + offset) % len(hosts)] for offset in range(len(hosts)))
                if other := next((other for other in chain([opposite], rotated) if fits(host, other)), None):
                    met[host].add(other)
                    met[other].add(host)
                    added.append((host, other))

    for mates in racks.values():
        join(mates, inside=True)
    if len(racks) > 1:
        join(list(chain(*racks.values())), inside=False)
    return _balanced(pairs + added)


def mutual_pairs(hosts: Sequence[str], liars: int) -> list[Pair]:
    """A core of 2T + 1 hosts that all test each other, and a ring through all."""
    core = all_pairs(spaced(hosts, 2 * liars + 1))
    ring = zip(hosts, [*hosts[1:], hosts[0]], strict=True)
    return list(dict.fromkeys([*core, *((b, a) for a, b in core), *ring]))


def spaced(hosts: Sequence[str], count: int) -> list[str]:
    return [hosts[number * len(hosts) // count] for number in range(count)]


def search_pairs(hosts: Sequence[str], asked: Iterable[Pair], most: int) -> list[Pair]:
    """Nothing has passed, so there are many faults. New pairs may yet find two sound hosts."""
    met, pairs = partners_of(asked), list[Pair]()
    # Neighbours in the list come first, as they share a rack and perhaps its fate.
    neighbours = zip(hosts[::2], hosts[1::2], strict=False)
    for a, b in chain(neighbours, chain.from_iterable(round_robin(hosts))) if len(hosts) > 1 else ():
        if len(pairs) >= most:
            break
        if b not in met[a]:
            met[a].add(b)
            met[b].add(a)
            pairs.append((a, b))
    return pairs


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
