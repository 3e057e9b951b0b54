"""Who sent to whom in a copy to many hosts, laid out for a drawing."""

from collections import defaultdict
from typing import NamedTuple

from scheduler.domain.broadcasts import BroadcastRecord, HostRecord
from scheduler.formats.broadcasts import host_of


class Chain(NamedTuple):
    """Hosts of which each got most of its data from the one before. The first got it from `sender`."""

    sender: str | None  # None for hosts that were sent nothing.
    hosts: list[tuple[str, HostRecord, dict[str, int]]]  # Each with its name, and the bytes from each named sender.


def sender_chains(copy: BroadcastRecord) -> list[Chain]:
    """Every host once. The source's chains come first, and a branch after the chain that it leaves."""
    receivers = defaultdict[str | None, list[HostRecord]](list)
    for host in copy.hosts:
        receivers[max(host.senders, key=host.senders.__getitem__, default=None)].append(host)
    idle, chains = receivers.pop(None, []), list[Chain]()
    senders = [copy.a]
    while receivers:
        sender = senders.pop(0) if senders else next(iter(receivers))
        while sender in receivers:
            hosts, last = list[HostRecord](), sender
            while last in receivers:
                hosts.append(receivers[last].pop(0))
                if not receivers[last]:
                    del receivers[last]
                senders.append(last := hosts[-1].b)
            chains.append(Chain(host_of(sender or ""), list(map(_named, hosts))))
    return chains + [Chain(None, list(map(_named, idle)))] * bool(idle)


def _named(host: HostRecord) -> tuple[str, HostRecord, dict[str, int]]:
    return host_of(host.b), host, {host_of(name): size for name, size in host.senders.items()}
