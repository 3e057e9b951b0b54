"""A copy to many hosts on a simulated clock: the real dispatcher, with a model of the streams."""

import math
from collections import Counter, defaultdict

from scheduler.executor.slices import Outcome, Progress
from tests.support.dispatch import Bench, file

SOURCE = "s0"


class Fleet:
    """Hosts receive `size` bytes at their `rates`, and each lags `delay` seconds behind its sender.

    A listing takes `login` seconds, and so does the start of each hop. A hop fails unless `admits(sender, receiver)`.
    """

    def __init__(self, hosts, size=20e6, rate=2e6, delay=0.02, login=0.2, tick=0.05, calendars=None, **settings):
        tables = {name: {"duplex": True, "rate": rate} for name in (SOURCE, *hosts)} | settings.pop("processors", {})
        jobs = [file(host, (SOURCE, host), int(size), broadcast="b") for host in hosts]
        self.bench = Bench(*jobs, calendars=calendars, processors=tables, **settings)
        self.rates, self.admits = defaultdict(lambda: rate), lambda sender, receiver: True
        self.late = {}  # When hosts first answer.
        self.has, self.ends = {SOURCE: size, **dict.fromkeys(hosts, 0)}, {}
        self.sent, self.pairs = Counter(), set()  # Bytes by sender and receiver, and all that were tried.
        self._size, self._delay, self._login, self._tick = size, delay, login, tick
        self._began, self._reported = {}, {}

    def run(self, until=math.inf):
        bench = self.bench
        while bench.now < until and (self._turn() or bench.dispatcher.has_work()):
            assert bench.now < 200, "it never ends"
            bench.now += self._tick
            hops = {name: live for name, live in bench.slices.items() if name in self.has}
            for name in sorted(hops, key=lambda name: -self.has[name]):  # Senders first.
                if bench.now >= max(self._began[name] + self._login, self.late.get(name, 0)):
                    self._advance(name, hops[name])
        return self

    def sent_by(self, sender):
        """As a multiple of the size."""
        return sum(size for (a, _), size in self.sent.items() if a == sender) / self._size

    def _turn(self):
        stops = True
        while stops:
            steps = self.bench.turn()
            self._began |= dict.fromkeys(steps, self.bench.now)
            for name in (stops := [step.removeprefix("stop ") for step in steps if step.startswith("stop ")]):
                self._end(name, "stopped")
        return bool(self.bench.slices)

    def _advance(self, name, live):
        sender, now = live.a.name, self.bench.now
        if self.has[name] < self._size and live.sender is None:
            self._end(name, "stopped", wants="any")
            return
        self.pairs.add((sender, name))
        if live.sender and not self.admits(sender, name):
            self._end(name, "stopped", wants="other")
            return
        rate = min(self.rates[sender], self.rates[name], live.max_rate or math.inf)
        offered = self._size if sender == SOURCE or sender in self.ends else self.has[sender] - rate * self._delay
        if sender in self.ends and self.ends[sender] + self._delay > now - self._tick:  # Its last bytes are under way.
            offered = self._size - rate * max(self.ends[sender] + self._delay - now, 0)
        gain = max(min(offered - self.has[name], rate * self._tick), 0)
        self.sent[sender, name] += gain
        self.has[name] += gain
        if self.has[name] >= self._size - 0.5:
            earliest = self.ends[sender] + self._delay if sender in self.ends else 0
            self.has[name], self.ends[name] = self._size, max(now - self._tick + gain / rate, earliest)
            self._end(name, "ok")
        elif now >= self._reported.get(name, 0) + 0.65:
            self._reported[name] = now
            self.bench.dispatcher.progressed(live.token, self._progress(name), now)

    def _progress(self, name):
        return Progress(int(self.has[name]), int(self._size), files=int(self.has[name] < self._size))

    def _end(self, name, status, **fields):
        progress = self._progress(name) if name in self.has else None
        self.bench.dispatcher.ended(
            self.bench.slices.pop(name).token, Outcome(status, progress, **fields), self.bench.now
        )
