"""The state of the whole database, for `status` and the metrics."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace

from sqlalchemy import func, select

from scheduler.domain.backlog import Pair
from scheduler.domain.broadcasts import HostRecord
from scheduler.domain.errors import StoreError
from scheduler.domain.links import crossed
from scheduler.domain.records import UNFINISHED, AwayProcessor, Overview, PortsInUse, State
from scheduler.domain.settings import Settings
from scheduler.formats.broadcasts import merged
from scheduler.store.copies import list_copies
from scheduler.store.database import Database, LockedError, Transaction, moment
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.lease import current_term
from scheduler.store.plans import list_plans
from scheduler.store.processors import away_processors, drained_processors
from scheduler.store.queries import count_jobs, list_jobs, longest_wait
from scheduler.store.tables import jobs, slices

_JOBS_SHOWN = 20
_PATIENCE, _PROBE_SECONDS = 3, 1


def overview(database: Database, settings: Settings) -> Overview:
    """Raises LockedError if the tables cannot even be read."""
    with database.read(_PATIENCE) as transaction:
        term = current_term(transaction)
        live = term if term and term.is_live else None
        suspended = select(jobs.c.id).join(slices).where(slices.c.outcome == "suspended").order_by(jobs.c.key)
        running = list_jobs(transaction, states=[State.RUNNING], limit=_JOBS_SHOWN)
        each = list_copies(transaction)
        copies = sorted(merged(each), key=lambda copy: not copy.running)[:_JOBS_SHOWN]
        described = {copy.id for copy in (*copies, *(host for host in each if isinstance(host, HostRecord)))}
        pairs = _running_pairs(transaction)
        state = Overview(
            counts=count_jobs(transaction),
            dispatcher=live and str(live.holder),
            running=running,
            failed=list_jobs(transaction, states=[State.FAILED], limit=_JOBS_SHOWN),
            drained=sorted(drained_processors(transaction)),
            plan=next(iter(list_plans(transaction, 1)), None),
            longest_wait=longest_wait(transaction),
            away=awaited_processors(transaction),
            suspended=list(transaction.execute(suspended).scalars()),
            stranded=stranded_jobs(transaction),
            ports=_ports_in_use(pairs, settings),
            link_ports=_link_ports_in_use(pairs, settings),
            copies=copies,
            copying=[job.id for job in running if job.id in described],
        )
    return replace(state, locked=live.locked if live else _is_locked(database))


def awaited_processors(transaction: Transaction) -> list[AwayProcessor]:
    """Those that are away. One that no job waits for is not tried again, so it may well be back."""
    if not (away := away_processors(transaction)):
        return []
    pairs = select(jobs.c.a, jobs.c.b, func.count()).where(jobs.c.state.in_([state.value for state in UNFINISHED]))
    waiting = Counter[str]()
    for a, b, count in transaction.execute(pairs.group_by(jobs.c.a, jobs.c.b)):
        waiting.update(dict.fromkeys((a, b), count))
    found = sorted(away.items())
    return [
        AwayProcessor(name, moment(since), reason, waiting[name]) for name, (since, reason) in found if waiting[name]
    ]


def _running_pairs(transaction: Transaction) -> list[Pair]:
    """Who feeds a member of a broadcast is not stored. The source counts for one of them, and the rest have no `a`."""
    query = select(slices.c.token, *jobs.c["a", "b", "broadcast"]).join_from(slices, jobs)
    pairs, fed = list[Pair](), set[str]()
    for _, a, b, broadcast in transaction.execute(query.where(slices.c.outcome == "running").distinct()):
        pairs.append(("" if broadcast in fed else a, b))
        fed.update(filter(None, [broadcast]))
    return pairs


def _link_ports_in_use(pairs: list[Pair], settings: Settings) -> list[PortsInUse]:
    in_use = Counter(side.link for a, b in pairs for side in crossed(settings.links, a, b))
    links = ((name, link) for name, link in settings.links.items() if name in in_use)
    return [PortsInUse(name, in_use[name], link.ports, link.duplex) for name, link in links]


def _ports_in_use(pairs: list[Pair], settings: Settings) -> list[PortsInUse]:
    in_use = Counter[str]()
    for a, b in pairs:
        in_use.update([a] if a == b and not settings.processor(a).duplex else [a, b])
    processors = map(settings.processor, sorted(in_use.keys() - {""}))
    return [PortsInUse(each.name, in_use[each.name], each.ports, each.duplex) for each in processors]


def _is_locked(database: Database) -> bool:
    """For when there is no dispatcher to say so. Whoever may only read cannot tell."""
    with suppress(StoreError):
        try:
            with database.write(_PROBE_SECONDS):
                pass
        except LockedError:
            return True
    return False
