"""Gives each member of a broadcast its sender, by changing the `a` of its job while that waits."""

import math
from collections.abc import Callable

from scheduler.domain.backlog import LiveJob
from scheduler.domain.links import crossed
from scheduler.domain.records import UNFINISHED, State
from scheduler.domain.settings import Settings
from scheduler.executor.core.availability import Availability
from scheduler.executor.core.broadcasts.matching import Match, Matching
from scheduler.executor.core.broadcasts.members import WINDOW, Broadcast, Member, Pace
from scheduler.executor.core.policy import Policy
from scheduler.executor.core.ports import Ports, Side, SliceState
from scheduler.executor.core.running import RunningSlices
from scheduler.executor.slices import Outcome

_SLOW = 0.5  # Of the rate at which its sender receives, or else of that of the fastest hop.
_BACKLOG = 1  # Seconds of data that must be waiting at its sender, before a hop's rate is its own doing.
_WORTH_A_TRIAL = 4 * WINDOW  # Seconds that the first hop must have left.
_STARVING = 2  # Seconds for which a hop outlasts that of its sender.
_RESERVED = 5  # Seconds for which a sender is kept for a member that does not start.


class Senders:
    """Chains the members of each broadcast. `admit` puts a job where it should now wait."""

    def __init__(
        self,
        ports: Ports,
        policy: Policy,
        running: RunningSlices,
        availability: Availability,
        settings: Callable[[], Settings],
        admit: Callable[[LiveJob, float], None],
    ) -> None:
        self._ports, self._policy, self._running = ports, policy, running
        self._availability, self._settings, self._admit = availability, settings, admit
        self._broadcasts: dict[str, Broadcast] = {}
        self._members: dict[int, tuple[Broadcast, Member]] = {}

    def learn(self, job: LiveJob) -> None:
        """A row replaces what was known of its job."""
        if known := self._members.pop(job.key, None):
            del known[0].members[job.key]
            known[0].unfinished.discard(job.key)
        if job.broadcast and (job.state in UNFINISHED or job.state == State.DONE):
            broadcast = self._broadcasts.setdefault(job.broadcast, Broadcast(job.a))
            self._members[job.key] = broadcast, broadcast.members.setdefault(job.key, Member(job))
            broadcast.unfinished |= {job.key} if job.state in UNFINISHED else set()

    def ended(self, job: LiveJob, outcome: Outcome, now: float) -> None:
        if job.key not in self._members:
            return
        broadcast, member = self._members[job.key]
        failed = outcome.status == "failed" and outcome.away in (None, job.b)
        if outcome.wants == "other" or (failed and member.has_hop):
            member.blame(shun=not failed)
        elif outcome.wants:
            member.wants = "source" if member.has_shunned_enough else outcome.wants
        if failed:  # It must not take a sender's port to find out whether it can go on.
            member.wants = "listing"
        member.lose_hop(now)
        if job.state not in UNFINISHED:
            broadcast.unfinished.discard(job.key)

    def holds(self, job: LiveJob) -> bool:
        """Whether the job waits for a sender."""
        member = self._members[job.key][1] if job.key in self._members else None
        return bool(member and member.wants != "listing" and not member.has_hop)

    def review(self, now: float) -> None:
        """Stops the hops that should have another sender, and sends to its listing each member that needs one."""
        for name, broadcast in list(self._broadcasts.items()):
            if not broadcast.unfinished:
                for key in self._broadcasts.pop(name).members:
                    del self._members[key]
                continue
            self._find_slow(broadcast, now)
            has_source = self._is_open(broadcast.source, now)
            for member in map(broadcast.members.__getitem__, broadcast.unfinished):
                if member.job.key not in self._running.slice_of:
                    self._review_waiting(broadcast, member, has_source, now)
                elif member.pace and (reason := self._fault_of_sender(broadcast, member, now)):
                    self._stop(member, reason, now)

    def assign(self, now: float) -> bool:
        """Gives one member a sender, and returns whether it did. Once that hop runs, it can feed a further one."""
        for broadcast in self._broadcasts.values():
            self._note_starts(broadcast)
            if match := self._first_match(broadcast, now):
                member, sender, displaced = match
                if displaced:
                    self._stop(displaced, f"it makes way for {member.job.id}", now)
                member.has_hop, member.sender, member.since = True, sender, now
                self._move(member, broadcast.host_of(sender), now)
                return True
        return False

    # Hops that run

    def _note_starts(self, broadcast: Broadcast) -> None:
        for member in broadcast.members.values():
            state = self._running.slice_of.get(member.job.key) if member.has_hop else None
            if state and state.phase != "running":
                member.pace = None
            elif state and not member.pace:
                member.pace = Pace(member.job.progress)
                state.slice.sender = member.sender.job.id if member.sender else ""

    def _find_slow(self, broadcast: Broadcast, now: float) -> None:
        members = broadcast.members.values()
        paced = ((each, each.pace.rate(each.job.progress, now)) for each in members if each.pace)
        rates = {member: rate for member, rate in paced if rate is not None}
        best = max(rates.values(), default=0)
        for member, rate in rates.items():
            sender = member.sender if member.sender and member.sender.left else None
            possible, backlog = (rates.get(sender, 0), member.left - sender.left) if sender else (best, member.left)
            is_slow = rate < _SLOW * possible and backlog > _BACKLOG * best and not member.suspect
            if is_slow and not self._links(member.job.a, member.job.b):  # Any other host would be as slow there.
                member.blame(shun=False)
            elif member.suspect and sender and sender.suspect and rate < _SLOW * best:
                member.acquit()  # Behind a suspect, it could never show that it is sound.
        self._try_head(broadcast, rates)

    def _try_head(self, broadcast: Broadcast, rates: dict[Member, float]) -> None:
        """No hop can be faster than the first, so only another host in its place shows whether that one is slow."""
        followers = broadcast.followers()
        if (head := followers.get(None)) is None or head not in rates:
            return
        if broadcast.trial and head is not broadcast.trial[0]:
            (first, rate), broadcast.trial = broadcast.trial, None
            first.suspect = rate < _SLOW * rates[head] or bool(first.shunned)
            head.suspect |= rates[head] < _SLOW * rate
        second = followers.get(head)
        if broadcast.has_tried_head or second not in rates or second is None or head.suspect or second.suspect:
            return
        if not self._links(head.job.b, second.job.b):
            broadcast.has_tried_head = True
            if head.left > _WORTH_A_TRIAL * rates[head]:
                head.suspect, broadcast.trial = True, (head, rates[head])

    def _fault_of_sender(self, broadcast: Broadcast, member: Member, now: float) -> str | None:
        if (sender := member.sender) is None or (sender.suspect and member.suspect and sender.has_hop):
            hosts = (each.job.b for each in broadcast.members.values() if each.is_done and not each.is_hindrance)
            idle = (host for host in hosts if self._is_open(host, now) and not self._sending(host).holders)
            has_peer = member.takes_any and any(not self._links(host, member.job.b) for host in idle)
            if has_peer or sender is None:
                return "another host has the data" if has_peer else None
        if broadcast.members.get(sender.job.key) is not sender or not sender.may_serve(member):
            return "it gets a better sender"
        is_fed = sender.is_done or sender.has_hop or (sender.wants == "any" and now < sender.since + _STARVING)
        return None if is_fed else "its sender has stopped receiving"

    def _stop(self, member: Member, reason: str, now: float) -> None:
        self._running.stop(self._running.slice_of[member.job.key], reason, routine=True)
        member.lose_hop(now)

    # Members that wait

    def _review_waiting(self, broadcast: Broadcast, member: Member, has_source: bool, now: float) -> None:
        """One that cannot start goes back to its listing. That needs only its own ports, and waits like any job."""
        job, was_held = member.job, self.holds(member.job)
        is_stuck = member.has_hop and now > member.since + _RESERVED
        if member.wants != "listing" and (is_stuck or not (has_source and self._is_open(job.b, now))):
            member.wants = "listing"
            member.lose_hop(now)
        if member.wants == "listing" and (was_held or job.a != (job.b if has_source else broadcast.source)):
            self._move(member, job.b if has_source else broadcast.source, now)

    def _first_match(self, broadcast: Broadcast, now: float) -> Match | None:
        held = [each for each in map(broadcast.members.__getitem__, broadcast.unfinished) if self.holds(each.job)]
        # One whose old hop is still ending must not lose its place to a host that has less.
        leaving = [each.left for each in held if each.job.key in self._running.slice_of and not each.is_hindrance]
        least = min(leaving, default=math.inf)
        if not (
            waiting := [each for each in held if each.job.key not in self._running.slice_of and each.left <= least]
        ):
            return None
        waiting.sort(key=lambda each: (each.is_hindrance, each.left, each.job.key))
        peers = [each for each in broadcast.fed() if not each.is_mute and self._is_open(each.job.b, now)]
        matching = Matching(
            broadcast,
            peers,
            lambda peer: self._opens(self._sending(peer.job.b), waiting[0]),
            self._links,
            lambda match: self._has_ports(broadcast, match),
        )
        return next(filter(None, map(matching.best_for, waiting)), None)

    def _move(self, member: Member, a: str, now: float) -> None:
        member.job.a = a
        self._admit(member.job, now)

    # Processors

    def _is_open(self, name: str, now: float) -> bool:
        known = self._availability
        if name in known.drained or name in known.away:
            return False
        window = next(known.calendars[name](now), None) if name in known.calendars else None
        return window is None or window.start > now

    def _has_ports(self, broadcast: Broadcast, match: Match) -> bool:
        leaving = self._running.slice_of[match.displaced.job.key].sides if match.displaced else ()
        sides = self._ports.between(broadcast.host_of(match.sender), match.member.job.b)
        return all(side in leaving or self._opens(side, match.member) for side in sides)

    def _opens(self, side: Side, member: Member) -> bool:
        """Whether it has a port for the member, or could get one from other work of lower rank."""
        ranks, job = self._policy.ranks, member.job
        others = (each for each in side.holders if isinstance(each, SliceState) and each.job.broadcast != job.broadcast)
        return side.free > 0 or any(
            self._policy.can_pause(each) and ranks[each.job.key].rank > ranks[job.key].rank for each in others
        )

    def _sending(self, name: str) -> Side:
        return self._ports.between(name, name)[0]

    def _links(self, a: str, b: str) -> int:
        links = self._settings().links
        return len(crossed(links, a, b)) if links else 0
