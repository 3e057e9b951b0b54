"""Which sender suits a member that waits for one."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from scheduler.executor.core.broadcasts.members import Broadcast, Member

Sender = Member | None  # None is the source.


class Match(NamedTuple):
    """A member's sender, and the receiver that must make way there."""

    member: Member
    sender: Sender
    displaced: Member | None


class Matching:
    """The senders of one broadcast at one moment.

    `can_send` tells whether a peer has a port to send on, and `has_ports` whether a match could start. `links` counts
    those between two processors.
    """

    def __init__(
        self,
        broadcast: Broadcast,
        peers: Sequence[Member],
        can_send: Callable[[Member], bool],
        links: Callable[[str, str], int],
        has_ports: Callable[[Match], bool],
    ) -> None:
        self._broadcast, self._links, self._has_ports = broadcast, links, has_ports
        self._followers = broadcast.followers()
        self._sound = [peer for peer in peers if not peer.suspect]
        self._offers = [
            peer
            for peer in peers
            if (peer.is_done or peer.pace)
            and (self._may_yield(self._followers[peer]) if peer in self._followers else can_send(peer))
        ]

    def best_for(self, member: Member) -> Match | None:
        """Over the fewest links; a peer before the source; then a sound one, a free one, and the furthest ahead."""
        senders: list[Sender] = [peer for peer in self._offers if member.wants == "any" and peer.may_serve(member)]
        # It waits for a busy peer on its own side of a link, and the source sends only what no peer can.
        nearest = self._fewest_links(member) if member.takes_any else None
        if nearest is None or self._between(None, member) < nearest:
            senders.append(None)
        senders.sort(key=lambda s: self._cost(s, member))
        near = (sender for sender in senders if nearest is None or self._between(sender, member) <= nearest)
        return next((match for each in near if (match := self._match(member, each)) and self._has_ports(match)), None)

    def _cost(self, sender: Sender, member: Member) -> tuple[int, ...]:
        ahead = (sender.suspect, sender in self._followers, sender.left) if sender else ()
        return self._between(sender, member), sender is None, *ahead

    def _match(self, member: Member, sender: Sender) -> Match | None:
        if (other := self._followers.get(sender)) is None:
            return Match(member, sender, None)
        own, its = ((each.is_hindrance, self._between(sender, each)) for each in (member, other))
        if other.pace and own < its:
            return Match(member, sender, other)
        # For those that no peer serves, the source uses all its ports.
        return Match(member, None, None) if other.pace and not (sender or member.takes_any) else None

    def _may_yield(self, receiver: Member) -> bool:
        return receiver.is_hindrance or self._between(receiver.sender, receiver) > 0

    def _fewest_links(self, member: Member) -> int | None:
        counts = set[int]()
        for peer in self._sound:
            counts.add(self._between(peer, member))
            if 0 in counts:
                break
        return min(counts, default=None)

    def _between(self, sender: Sender, member: Member) -> int:
        return self._links(self._broadcast.host_of(sender), member.job.b)
