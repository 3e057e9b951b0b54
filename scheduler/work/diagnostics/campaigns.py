"""The life of a campaign: begun or resumed, followed up by whichever process dispatches, and closed."""

import logging
from collections.abc import Callable, Sequence
from datetime import datetime
from typing import Any

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Shape
from scheduler.domain.specs import loads
from scheduler.domain.work import Probe
from scheduler.formats.memory import collector_paused
from scheduler.store import campaigns as table
from scheduler.store.campaigns import Campaign
from scheduler.store.database import Database, Transaction
from scheduler.store.jobs import add_jobs, cancel_jobs
from scheduler.store.processors import drained_processors
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.evidence import PairTest
from scheduler.work.diagnostics.follow_ups import follow_up_pairs
from scheduler.work.diagnostics.pairing import Pair
from scheduler.work.diagnostics.summary import headline

log = logging.getLogger(__name__)

# A probe keeps its own time. The dispatcher's time-out only backs it up, and must leave room to find a host lost.
_SPARE_SECONDS = 600
_LOCAL_PING = (
    "The local launcher pings both hosts of a pair from this machine, which tests the hosts but not the link between "
    'them. To test links, set launcher = "ssh" or "dask".'
)
_ONE_SIDED = (
    "The command runs on this machine and names only one host of a pair, yet a pass clears both. Name {a} and {b}, "
    "or add --both-ways."
)


def check_runnable(checkup: Checkup, settings: Settings) -> None:
    """Before anything is stored."""
    if checkup.method is None:
        raise InputError("there is no test to run; give --probe ping, --probe iperf3 or --command 'prog {a} {b}'")
    if settings.launcher == "local":
        command = checkup.method.command or ""
        if checkup.method.probe == "ping":
            log.warning(_LOCAL_PING)
        elif ("{a}" in command) != ("{b}" in command) and not checkup.method.both_ways:
            log.warning(_ONE_SIDED)


def begin_or_resume(database: Database, checkup: Checkup, settings: Settings) -> str:
    """Returns the id of the checkup's open campaign, which is the origin of its tests."""
    with collector_paused(), database.write() as transaction:
        if campaign := table.open_twin(transaction, checkup.fingerprint()):
            log.info("Resuming %s, begun at %s", campaign.id, f"{campaign.began_at.astimezone():%Y-%m-%d %H:%M:%S}")
            return campaign.id
        return _begin(transaction, checkup, settings).id


def is_over(transaction: Transaction, name: str) -> bool:
    """Whether the process that waits for a campaign's verdict may stop waiting."""
    return table.find_campaign(transaction, name).state != "open"


def recurrence_of(checkup: Checkup) -> tuple[str, Any, str]:
    """The stored name of its sort, its spec and a summary."""
    return "campaign", checkup.spec(), f"diagnose with {checkup.summary()}"


def on_tick(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], object]:
    checkup = Checkup.from_spec(spec)

    def store(transaction: Transaction) -> None:
        extra = {"event": "recurrence", "recurrence": name}
        if unfinished := table.open_twin(transaction, checkup.fingerprint()):
            log.info("%s: nothing was added, as %s is still open", name, unfinished.id, extra=extra)
        else:
            log.info("%s: began %s", name, _begin(transaction, checkup, settings, name).id, extra=extra)

    return store


def abandon(database: Database, name: str) -> Diagnosis:
    """Cancels the tests that are left, and keeps the verdicts as they stand. A closed campaign stays as it is."""
    with collector_paused(), database.write() as transaction:
        if (campaign := table.find_campaign(transaction, name)).state == "open":
            cancel_jobs(transaction, table.unfinished_tests(transaction, campaign.id))
            _close(transaction, Diagnosis.of(campaign, *_load(transaction, campaign)), "abandoned")
    return diagnosis_of(database, campaign.id)


def diagnosis_of(database: Database, name: str) -> Diagnosis:
    with collector_paused():
        with database.read() as transaction:
            campaign = table.find_campaign(transaction, name)
            checkup, tests = _load(transaction, campaign)
        return Diagnosis.of(campaign, checkup, tests)


def _begin(transaction: Transaction, checkup: Checkup, settings: Settings, recurrence: str | None = None) -> Campaign:
    campaign = table.add_campaign(transaction, checkup.fingerprint(), checkup.summary(), checkup.spec(), recurrence)
    _add_tests(transaction, campaign, checkup, checkup.first_pairs(), settings)
    return campaign


def _add_tests(
    transaction: Transaction, campaign: Campaign, checkup: Checkup, pairs: Sequence[Pair], settings: Settings
) -> None:
    method = checkup.method
    assert method is not None
    probe, ways = Probe(campaign.id, method.options()), 1 + method.both_ways
    duration, timeout = ways * method.duration, 2 * method.time_limit(settings.timeout) + _SPARE_SECONDS
    jobs = [
        Job(id=f"{campaign.id}.{number}-{a[:100]}-{b[:100]}", a=a, b=b, duration=duration, timeout=timeout, probe=probe)
        for number, (a, b) in enumerate(pairs, campaign.tests + 1)
    ]
    add_jobs(transaction, jobs, lambda job: Shape(), settings.slot, campaign.id)
    table.count_tests(transaction, campaign.id, len(jobs))


def advance(database: Database, settings: Settings, name: str) -> None:
    """The thinking is done outside the lock, which the dispatcher needs."""
    with database.read() as transaction:
        campaign, revision = table.find_campaign(transaction, name), transaction.control.revision
        if campaign.state != "open" or table.has_runnable_tests(transaction, name):
            return
        (checkup, tests), drained = _load(transaction, campaign), drained_processors(transaction)
        blocked = table.unfinished_tests(transaction, name)
    # Tests that wait on a drained host would wait for ever.
    tests = [test._replace(result="cancelled", note="drained") if test.result == "pending" else test for test in tests]
    pairs = follow_up_pairs(checkup, tests, drained)
    diagnosis = None if pairs else Diagnosis.of(campaign, checkup, tests)
    with database.write() as transaction:
        changed = transaction.control.revision != revision and table.has_runnable_tests(transaction, name)
        if changed or table.find_campaign(transaction, name) != campaign:
            return
        if diagnosis is None:
            _add_tests(transaction, campaign, checkup, pairs, settings)
        else:
            cancel_jobs(transaction, blocked)
            _close(transaction, diagnosis, "finished")
    extra = {"event": "diagnosis" if diagnosis else "follow-up", "campaign": name}
    if diagnosis is None:
        log.info("%s: follow-up tests: %d", name, len(pairs), extra=extra)
    else:
        faulty = f" (faulty: {diagnosis.faulty_hosts})" if diagnosis.faulty_hosts else ""
        level = logging.INFO if diagnosis.is_clean else logging.WARNING
        log.log(level, "%s: %s%s", name, headline(diagnosis), faulty, extra=extra)


def _close(transaction: Transaction, diagnosis: Diagnosis, state: table.Ending) -> None:
    """The results are copied to the campaign, so that neither pruning nor retrying its jobs changes the verdict."""
    table.close_campaign(transaction, diagnosis.campaign.id, state, headline(diagnosis), diagnosis.results)


def _load(transaction: Transaction, campaign: Campaign) -> tuple[Checkup, list[PairTest]]:
    spec, kept = table.campaign_content(transaction, campaign.id)
    if kept is not None:
        return Checkup.from_spec(spec), [PairTest(*test) for test in kept]
    return Checkup.from_spec(spec), [_test(*row) for row in table.test_rows(transaction, campaign.id)]


def _test(a: str, b: str, state: str, result: str | None, error: str | None) -> PairTest:
    if state == State.DONE:
        found = loads(result)
        return PairTest(a, b, "passed" if found.pop("passed") else "failed", **found)
    if state == State.FAILED:
        return PairTest(a, b, "not launched", note=error or "")
    return PairTest(a, b, "cancelled" if state == State.CANCELLED else "pending")
