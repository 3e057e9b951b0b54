"""Each host's load and rates, and what the latest diagnosis says of it."""

from collections import Counter, defaultdict
from typing import Literal

from scheduler.domain.processors import Processor
from scheduler.store import browsing
from scheduler.store.campaigns import Campaign, list_campaigns
from scheduler.store.processors import learned_rates
from scheduler.web.backend import Backend
from scheduler.web.records import Host, HostVerdict, PairRate

_LATELY, _MOST_SLICES = 3600, 2000
_RATES_SHOWN = 3
_ORDER = ["away", "drained", "busy", "idle"]


def list_hosts(backend: Backend) -> list[Host]:
    """Those in trouble first, then those at work. Load is over the last hour, or the last 2,000 slices."""
    settings = backend.settings
    with backend.read() as transaction:
        now, rows = transaction.now, {row.name: row for row in browsing.processor_rows(transaction)}
        waiting, learned = browsing.waiting_jobs(transaction), learned_rates(transaction)
        slices, since = browsing.recent_slices(transaction, _LATELY, _MOST_SLICES)
        moving = browsing.progress_rows(transaction, [row.id for row in slices if row.shown_outcome == "running"])
    in_use, seconds, sending, receiving = Counter[str](), *(defaultdict[str, float](float) for _ in range(3))
    for row in slices:
        running = row.shown_outcome == "running"
        for end in [row.a] if row.a == row.b and not settings.processor(row.a).duplex else [row.a, row.b]:
            in_use[end] += running
            seconds[end] += max((now if running else row.ended_at or 0) - max(row.started_at, since), 0)
    for row in moving:
        if row.unit == "bytes" and row.seconds > 0:
            sending[row.a] += row.progress / row.seconds
            receiving[row.b] += row.progress / row.seconds
    rates = defaultdict(list)
    for (a, b), rate in sorted(learned.items(), key=lambda item: -item[1]):
        for end in {a, b}:
            rates[end].append(PairRate(a, b, rate))

    def host(processor: Processor) -> Host:
        name, ports, row = processor.name, processor.ports * (1 + processor.duplex), rows.get(processor.name)
        reason = row.away_reason if row and waiting[name] else None  # Nothing tries a host that no job waits for.
        state: Literal["busy", "idle", "drained", "away"] = (
            "drained" if row and row.drained else "away" if reason else "busy" if in_use[name] else "idle"
        )
        busy = min(seconds[name] / ports / max(now - since, 1e-3), 1)
        load = ports, in_use[name], waiting[name], busy, sending[name], receiving[name]
        return Host(name, state, *load, reason, rates[name][:_RATES_SHOWN])

    hosts = (host(settings.processor(name)) for name in rows.keys() | settings.processors.keys())
    return sorted(hosts, key=lambda each: (_ORDER.index(each.state), each.name))


class Verdicts:
    """Those of the latest finished campaign. They are kept, as it takes long to judge a large one."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._kept: tuple[Campaign | None, list[HostVerdict]] = None, []

    def latest(self) -> tuple[Campaign | None, list[HostVerdict]]:
        """The worst first."""
        with self._backend.read() as transaction:
            campaign = next(iter(list_campaigns(transaction, state="finished", limit=1)), None)
        if campaign != self._kept[0]:
            self._kept = campaign, self._of(campaign) if campaign else []
        return self._kept

    def _of(self, campaign: Campaign) -> list[HostVerdict]:
        from scheduler.work.diagnostics import summary
        from scheduler.work.diagnostics.page import host_speeds

        diagnosis = self._backend.scheduler.diagnosis(campaign.id)
        speeds = {row.name.split()[0]: row for row in host_speeds(diagnosis)}
        evidence = {name.split()[0]: text for name, _, text in reversed(summary.host_rows(diagnosis))}
        verdicts = [
            HostVerdict(
                host,
                state,
                evidence.get(host, ""),
                *((row.shown, row.shares) if (row := speeds.get(host)) else ("", [])),
            )
            for host, state in summary.states(diagnosis).items()
        ]
        return sorted(verdicts, key=lambda each: (summary.STATES.index(each.verdict), each.shares[-1:], each.name))
