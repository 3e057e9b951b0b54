"""The peers that a suspect is tested against. They also test each other, which gives the baseline."""

from itertools import chain

from scheduler.domain.errors import InputError
from scheduler.work.diagnostics.cluster import Cluster
from scheduler.work.diagnostics.pairing import Pair, racks_of, spaced

_PEERS = 5  # For each suspect. With one of them broken, the others still give three tests among themselves.
_LEAST_PEERS = 2


def with_peers(cluster: Cluster) -> Cluster:
    """Only the suspects and their peers, linked by the pairs to test."""
    rack_of = {host: rack for rack, hosts in racks_of(cluster.hosts, cluster.groups).items() for host in hosts}
    suspects, links = set(cluster.suspects), list[Pair]()
    for fabric in cluster.fabrics or [cluster.hosts]:
        if accused := [host for host in fabric if host in suspects]:
            links += _links(accused, [host for host in fabric if host not in suspects], rack_of)
    kept = set(chain(*links))
    fabrics = [own for fabric in cluster.fabrics if (own := tuple(filter(kept.__contains__, fabric)))]
    return cluster._replace(
        hosts=tuple(filter(kept.__contains__, cluster.hosts)),
        links=tuple(links),
        groups={},
        variables={host: values for host, values in cluster.variables.items() if host in kept},
        fabrics=tuple(fabrics) if len(fabrics) > 1 else (),
    )


def _links(suspects: list[str], others: list[str], rack_of: dict[str, str]) -> list[Pair]:
    if len(others) < _LEAST_PEERS:
        raise InputError(
            f"{suspects[0]} has too few peers to be compared with; list at least {_LEAST_PEERS} hosts that are not "
            f"suspect, and better {_PEERS}"
        )
    # Tests inside a rack may be faster by design, so all should be of one sort: inside one rack, or else across.
    racks = {rack_of.get(host) for host in suspects}
    mates = [host for host in others if rack_of.get(host) in racks]
    strangers = list({rack: host for host in others if (rack := rack_of.get(host)) not in racks}.values())
    if len(racks) == 1 and len(mates) >= _PEERS:
        others = mates
    elif len(strangers) >= _PEERS:
        others = strangers
    peers = spaced(others, min(len(others), max(_PEERS, len(suspects))))
    links = list(zip(peers, [*peers[1:], peers[0]], strict=True))[: len(peers) - (len(peers) == 2)]
    for number, suspect in enumerate(suspects):
        for turn in range(min(_PEERS, len(peers))):
            peer = peers[(number + turn) % len(peers)]
            links.append((peer, suspect) if turn % 2 else (suspect, peer))
    return links
