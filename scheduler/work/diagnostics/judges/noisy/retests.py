"""The next tests, chosen by what is still in doubt."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from scheduler.work.diagnostics.judges.noisy.analysis import Analysis
from scheduler.work.diagnostics.judges.noisy.beliefs import SURE, Flags
from scheduler.work.diagnostics.judges.noisy.groups import Outage
from scheduler.work.diagnostics.judges.noisy.inquiry import LONG_RUN, Inquiry
from scheduler.work.diagnostics.judges.noisy.partners import Need, PairChooser, Witnesses

_MOST_EXTRA = 40  # Tests of one host in doubt, beyond those that any host gets.
_HEARD = 16  # Hosts of a large group that must have been tested across its border.
_SPARE_OF_BUDGET = 0.8  # Spare tests stop short of the budget, as their own failures need retests.
_WITH_RETESTS = 1.17  # What a spare test costs, with those.
_NEIGHBOURS = 4  # Racks that a group must have been tested with.


class Retests:
    """Chooses the tests of the next wave, and tells the chooser."""

    def __init__(self, analysis: Analysis, chooser: PairChooser) -> None:
        roster, failures = analysis.roster, analysis.failures
        self._checkup, self._roster, self._chooser, self._failures = analysis.checkup, roster, chooser, failures
        self._inquiries, self._slow_links = analysis.inquiries, analysis.far_links()
        self._asked = roster.sample(roster.ran).by_stance(roster.size)
        # A slow uplink parts hosts as a dead one does: a slow test across it would say nothing of its hosts.
        self._side = sum(
            (inquiry.side * 1000**place for place, inquiry in enumerate(self._inquiries)), failures.side * 0
        )
        self._passing = self._fit(self._inquiries[:1])
        self._witnesses = [
            Witnesses(self._fit(self._inquiries), self._side, roster.rack),
            Witnesses(self._passing, failures.side, roster.rack),
        ]

    def choose(self) -> None:
        """The most urgent come first, in case the budget does not reach to all."""
        for inquiry in self._inquiries:
            for outage in inquiry.outages:
                self._cross(outage, inquiry)
            for (i, j), belief in inquiry.links_in_doubt():
                if inquiry is self._failures or (i, j) in self._slow_links or inquiry.convicted[[i, j]].any():
                    self._repeat(i, j, belief.bad)
        for inquiry in self._inquiries:
            self._join_isolated(inquiry)
        mild, served = list[Need](), set[int]()
        most = self._checkup.tests_each + _MOST_EXTRA + 2 * self._checkup.size() // self._roster.size
        for inquiry in self._inquiries:
            for host, likely in inquiry.hosts_in_doubt(self._checkup.rarest):
                if host not in served and self._asked[host].sum() < most:
                    served.add(host)
                    if likely:
                        self._question(host, inquiry)
                    else:
                        mild += self._needs(host, 2, inquiry)
        mild += self._top_ups(served, most)
        for need in self._chooser.serve_each_other(mild, self._side):
            self._serve(need, self._witnesses)
        if not self._chooser.pairs:
            self._chooser.serve_each_other(self._spare_tests(), self._side)

    def _spare_tests(self) -> list[Need]:
        """What retests have left of the allowance goes to the hosts that are likeliest to be flaky unnoticed."""
        roster, checkup = self._roster, self._checkup
        left = min(checkup.allowance(), _SPARE_OF_BUDGET * checkup.test_budget()) - len(roster.a)
        if any(inquiry.blames for inquiry in self._inquiries):  # There will be another campaign after the repair.
            left -= roster.size / 8
        if left < max(2, roster.size / 32):  # Not worth a wave.
            return []
        hosts = np.flatnonzero(self._witnesses[0].fit & (self._failures.side == 0))
        odds = self._failures.flakiness[hosts, None] - np.arange(3)  # Before each of three more passes.
        turns = np.argsort(-odds, axis=None, kind="stable")[: int(2 * left / _WITH_RETESTS)]
        return [Need(int(hosts[turn // 3]), bool(place % 2)) for place, turn in enumerate(np.sort(turns).tolist())]

    def _fit(self, inquiries: Sequence[Inquiry]) -> Flags:
        fit: Flags = self._failures.beliefs.good.sum(axis=1) > 0
        for inquiry in inquiries:
            fit &= inquiry.beliefs.at_fault < 0.2
        return fit

    def _serve(self, need: Need, choices: Sequence[Witnesses]) -> bool:
        return any(self._chooser.serve(need, witnesses) for witnesses in choices)

    def _repeat(self, i: int, j: int, bad: tuple[int, int]) -> None:
        """The way that went badly; and once it has done so twice, the other way too."""
        ways = [(i, j), (j, i)] if bad[0] >= bad[1] else [(j, i), (i, j)]
        for way in ways[:1] if sum(bad) == 1 else [*ways, ways[0]]:
            self._chooser.ask(*way)

    def _question(self, host: int, inquiry: Inquiry) -> None:
        """Tests a likely suspect with witnesses."""
        partners = [other for link, _ in inquiry.pairs_of[host] for other in link if other != host]
        known = self._witnesses[0].among(partners, host)
        # Where tests were asked to be few, a host that has only failed gets no more witnesses than it needs. It needs
        # none while all fits T faults: were it sound, each of its T + 1 failures would need a fault of its own.
        faults, sparing = self._checkup.faults, self._checkup.thrifty and not inquiry.beliefs.good[host].any()
        fits = len(known) > 1 and inquiry.suspect.sum() <= faults < len(partners)
        wanted = 0 if fits else max(faults, 2) + 1 - len(known)
        # If every other host is a suspect too, they are all that there is.
        anyone = self._failures.beliefs.good.any(axis=1) & ~self._failures.convicted
        count = 1 if inquiry.hung[host] else 4 if inquiry.suspect[host] and inquiry is self._failures else 2
        for place, need in enumerate(self._needs(host, count, inquiry)):
            enough = sparing and place >= wanted
            if not (enough and self._chooser.ask_one_of(need, known)) and not self._serve(need, self._witnesses):
                self._serve(need, [Witnesses(anyone, self._failures.side, self._roster.rack)])
        if inquiry.streak(host) >= LONG_RUN:
            self._return_to_a_pass(host, inquiry)

    def _return_to_a_pass(self, host: int, inquiry: Inquiry) -> None:
        """Only a pair that did well before can show whether the host has stopped, or many of its links are faulty."""
        sample = inquiry.sample
        for place in np.flatnonzero(sample.good & ((sample.a == host) | (sample.b == host)))[-1:]:
            self._chooser.ask(int(sample.a[place]), int(sample.b[place]))

    def _needs(self, host: int, count: int, inquiry: Inquiry) -> Iterator[Need]:
        """In the stances in which it has done well the least, and then in those least tried."""
        racked = bool(self._roster.racked[host])
        good, bad = (counts[host].tolist() for counts in (inquiry.beliefs.good, inquiry.beliefs.bad))
        if racked and not self._side[host]:
            weights = {Need(host, s >= 2, bool(s % 2)): good[s] + bad[s] / 2 - (bad[s] > 0) for s in range(4)}
        else:
            roles = [(sum(good[s : s + 2]), sum(bad[s : s + 2])) for s in (0, 2)]
            weights = {Need(host, bool(role)): g + b / 2 - (b > 0) for role, (g, b) in enumerate(roles)}
        for _ in range(count):
            need = min(weights, key=weights.__getitem__)
            weights[need] += 1
            yield need

    def _top_ups(self, served: set[int], most: int) -> Iterator[Need]:
        """For the hosts that have passed too few tests, as when their partners were at fault."""
        roster, inquiry = self._roster, self._inquiries[-1]
        good = self._failures.beliefs.good
        # A test with a slow partner is a pass, but says nothing of the host's own speed.
        told = good if inquiry is self._failures else inquiry.beliefs.good
        told = np.where(told.any(axis=1, keepdims=True) | inquiry.beliefs.bad.any(axis=1, keepdims=True), told, good)
        # Behind a dead uplink a pass each way will do: those hosts must be tested again once it is mended.
        wanted = np.array(self._checkup.passes_wanted())
        lacking = np.where(self._failures.side, np.minimum(wanted, 2), wanted) - good.sum(axis=1)
        no_role = np.stack([told[:, :2].sum(axis=1), told[:, 2:].sum(axis=1)], axis=1) == 0
        tried = np.stack([self._asked[:, :2].sum(axis=1), self._asked[:, 2:].sum(axis=1)], axis=1) > 0
        no_role &= tried & np.array(self._chooser.can)
        no_place = np.stack([told[:, ::2].sum(axis=1), told[:, 1::2].sum(axis=1)], axis=1) == 0
        no_place &= (roster.racked & (self._side == 0))[:, None]
        if self._checkup.thrifty:
            no_role[:] = no_place[:] = False
        wanting = (lacking > 0) | no_role.any(axis=1) | no_place.any(axis=1)
        wanting &= roster.judged & ~self._failures.down & (self._asked.sum(axis=1) < most)
        for each in self._inquiries:
            wanting &= ~each.suspect
        for host in sorted(set(np.flatnonzero(wanting).tolist()) - served):
            needs = [Need(host, bool(role)) for role in (0, 1) if no_role[host, role]]
            as_b = bool(good[host, :2].sum() + host % 2 / 2 > good[host, 2:].sum())
            # A place that a few tries have not filled has no witness left in it.
            places = [inside for inside in (0, 1) if no_place[host, inside] and self._asked[host, inside::2].sum() < 4]
            needs += [Need(host, as_b, bool(inside)) for inside in places if self._asked[host].sum() < 12]
            yield from needs
            yield from (Need(host, as_b != bool(more % 2)) for more in range(lacking[host] - len(needs)))

    def _cross(self, outage: Outage, inquiry: Inquiry) -> None:
        """Tests a group across its border: from each of its hosts, and with the racks nearest to it."""
        roster, sample = self._roster, inquiry.whole
        members = np.flatnonzero(outage.members).tolist()
        outside = np.flatnonzero(self._passing & ~outage.members)
        outside = outside[inquiry.side[outside] == 0] if (inquiry.side[outside] == 0).any() else outside
        hosts = outage.unheard[: max(_HEARD - (len(members) - len(outage.unheard)), 0)]
        if outage.confidence < SURE and outage.tests < 4 * len(members):
            hosts = members[:_HEARD]
        for host in hosts:
            self._chooser.ask_one_of(Need(host, as_b=(host + outage.tests) % 2 == 1), outside.tolist())
        # A pass with a rack under the same switch would show that the switch is cut off, and not this group.
        border = outage.members[sample.a] != outage.members[sample.b]
        met = Counter(roster.rack[np.where(outage.members[sample.a], sample.b, sample.a)[border]].tolist())
        above = [each for each in roster.groups.values() if outage.members[each].sum() == len(members) < len(each)]
        near = min(above, key=len) if above and outage.declared else outside[:0]
        near = near[self._passing[near] & ~outage.members[near]]
        for place, rack in enumerate(np.unique(roster.rack[near])[-_NEIGHBOURS:].tolist()):
            for more in range(3 - met[rack] if rack >= 0 else 0):
                host = members[(place + met[rack] + more) % len(members)]
                self._chooser.ask_one_of(Need(host, as_b=more == 1), near[roster.rack[near] == rack].tolist())

    def _join_isolated(self, inquiry: Inquiry) -> None:
        """Hosts that do badly with all others may be one rack behind a bad uplink. If so, they do well together."""
        checkup, rack = self._checkup, self._roster.rack
        if checkup.links is not None:
            return
        good, bad = (counts.sum(axis=1) for counts in (inquiry.beliefs.good, inquiry.beliefs.bad))
        stranded = inquiry.suspect & ((good == 0) if inquiry is self._failures else (good < bad))
        for outage in inquiry.outages:
            stranded |= outage.members & (not outage.declared)
        isolated, together = np.flatnonzero(stranded).tolist(), np.bincount(inquiry.part)[inquiry.part] > 1
        if len(isolated) > (checkup.faults if checkup.thrifty else 1):
            for gap in (1, 2):
                for a, b in zip(isolated, isolated[gap:], strict=False):
                    # In a rack of two, all hangs on one pair, which may have failed by chance.
                    tries = 3 if rack[a] == rack[b] and not self._roster.racked[a] else 1
                    # Many hosts may be slow at once, so they get a second try only beside one that has done well.
                    hopeful = gap == 1 or inquiry is self._failures or together[a] or together[b]
                    if hopeful and inquiry.part[a] != inquiry.part[b] and self._chooser.met(a, b) < tries:
                        self._chooser.ask(*((a, b) if gap == 1 else (b, a)))
