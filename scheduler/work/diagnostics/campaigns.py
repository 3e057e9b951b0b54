"""The life of a campaign: begun or resumed, followed up by whichever process dispatches, and closed."""

import logging
import sys
from collections.abc import Callable
from dataclasses import asdict
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.records import State
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Shape
from scheduler.domain.slips import shell_syntax
from scheduler.domain.specs import loads
from scheduler.domain.work import Probe
from scheduler.formats.memory import collector_paused
from scheduler.store import campaigns as table
from scheduler.store.campaigns import Campaign
from scheduler.store.database import Database, Transaction
from scheduler.store.jobs import add_jobs, cancel_jobs
from scheduler.store.processors import away_processors, drained_processors
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.course import Course, Wave, resumed
from scheduler.work.diagnostics.diagnosis import HALTED, Diagnosis
from scheduler.work.diagnostics.history import Past
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.steps import next_step
from scheduler.work.diagnostics.summary import bulletin, headline
from scheduler.work.diagnostics.variables import check_defined

log = logging.getLogger(__name__)

# A probe keeps its own time. The dispatcher's time-out only backs it up, and must leave room to find a host lost.
_SPARE_SECONDS = 600
# A test finds out for itself that a host is away. But other jobs may take every try that the dispatcher gives the host.
_PATIENCE = 120
_LOCAL_PING = (
    "The local launcher pings both hosts of a pair from this machine, which tests the hosts but not the link between "
    'them. To test links, set launcher = "ssh" or "dask".'
)
_ONE_SIDED = (
    "The command runs on this machine and names only one host of a pair, yet a pass clears both. Name {a} and {b}, "
    "or add --both-ways."
)


class _Stored(NamedTuple):
    campaign: Campaign
    checkup: Checkup
    course: Course
    tests: list[PairTest]

    def diagnosis(self) -> Diagnosis:
        return Diagnosis.of(self.campaign, self.course.judge(self.checkup, self.tests), self.course, self.tests)


def check_runnable(checkup: Checkup, settings: Settings) -> None:
    """Before anything is stored."""
    if (method := checkup.method) is None:
        raise InputError("there is no test to run; give --probe ping, --probe iperf3 or --command 'prog {a} {b}'")
    commands = {"--command": method.command, "--command-b": method.command_b}
    configured = {name: processor.variables for name, processor in settings.processors.items()}
    check_defined(commands.values(), {h: configured.get(h, {}) | checkup.variables.get(h, {}) for h in checkup.hosts})
    for option, command in commands.items():
        if command and (syntax := shell_syntax(command)):
            log.warning("No shell reads %s, so %s is passed on as a word. Wrap it in sh -c '...'.", option, syntax)
    if settings.launcher == "local":
        text = " ".join(filter(None, commands.values())).replace("{a.", "{a}").replace("{b.", "{b}")
        if method.probe == "ping":
            log.warning(_LOCAL_PING)
        elif ("{a}" in text) != ("{b}" in text) and not (method.both_ways or checkup.liars):
            log.warning(_ONE_SIDED)


def begin_or_resume(database: Database, checkup: Checkup, settings: Settings) -> str:
    """Returns the id of the checkup's open campaign, which is the origin of its tests."""
    with collector_paused(), database.write() as transaction:
        if campaign := table.open_twin(transaction, checkup.fingerprint()):
            log.info("Resuming %s, begun at %s", campaign.id, f"{campaign.began_at.astimezone():%Y-%m-%d %H:%M:%S}")
            _resume(transaction, campaign, settings)
            return campaign.id
        return _begin(transaction, checkup, Course(), settings).id


def is_over(transaction: Transaction, name: str) -> bool:
    """Whether the process that waits for a campaign's verdict may stop waiting."""
    return not table.find_campaign(transaction, name).is_active


def recurrence_of(checkup: Checkup) -> tuple[str, Any, str]:
    """The stored name of its sort, its spec and a summary."""
    return "campaign", checkup.request(), f"diagnose with {checkup.summary()}"


def on_tick(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], str | None]:
    checkup = Checkup.from_spec(spec)

    def store(transaction: Transaction) -> str | None:
        extra = {"event": "recurrence", "recurrence": name}
        unfinished = table.open_twin(transaction, checkup.fingerprint())
        if unfinished and unfinished.is_active:
            skipped = f"{name}: nothing was added, as {unfinished.id} is still open"
            log.info("%s", skipped, extra=extra)
            return skipped
        if unfinished:
            _resume(transaction, unfinished, settings)
            log.info("%s: resumed %s", name, unfinished.id, extra=extra)
        else:
            course = Course(Past(**(table.last_finished_spec(transaction, name) or {}).get("legacy", {})))
            log.info("%s: began %s", name, _begin(transaction, checkup, course, settings, name).id, extra=extra)
        return None

    return store


def abandon(database: Database, name: str) -> Diagnosis:
    """Cancels the tests that are left, and keeps the verdicts as they stand. A closed campaign stays as it is."""
    with collector_paused(), database.write() as transaction:
        if (campaign := table.find_campaign(transaction, name)).state == "open":
            cancel_jobs(transaction, table.unfinished_tests(transaction, campaign.id))
            stored = _load(transaction, campaign)
            table.close_campaign(transaction, campaign.id, "abandoned", headline(stored.diagnosis()), stored.tests)
    return diagnosis_of(database, campaign.id)


def diagnosis_of(database: Database, name: str) -> Diagnosis:
    with collector_paused():
        with database.read() as transaction:
            stored = _load(transaction, table.find_campaign(transaction, name))
        return stored.diagnosis()


def advance(database: Database, settings: Settings, name: str) -> str | None:
    """If its tests have all ended: adds the next wave, or halts or closes it. Returns a verdict that is bad news.

    It thinks outside the dispatcher's lock.
    """
    with database.read() as transaction:
        campaign, revision = table.find_campaign(transaction, name), transaction.control.revision
        if not campaign.is_active or table.has_runnable_tests(transaction, name, _PATIENCE):
            return None
        (_, checkup, course, tests), blocked = _load(transaction, campaign), table.unfinished_tests(transaction, name)
        tests, unusable = _given_up(transaction, tests)
    wave, judge, diagnosis = next_step(campaign, checkup, course, tests, unusable)
    legacy = {"legacy": asdict(judge.legacy())} if diagnosis and campaign.recurrence else {}
    with database.write() as transaction:
        changed = transaction.control.revision != revision and table.has_runnable_tests(transaction, name, _PATIENCE)
        changed |= table.unfinished_tests(transaction, name) != blocked
        if changed or table.find_campaign(transaction, name) != campaign:
            return None
        if diagnosis is None:
            _add_wave(transaction, campaign, checkup, wave, settings)
            log.info("%s: further tests: %d", name, len(wave.pairs), extra={"event": "follow-up", "campaign": name})
            return None
        cancel_jobs(transaction, blocked)
        table.revise_campaign(
            transaction, name, _spec(checkup, wave.course) | legacy, HALTED if diagnosis.halted else None
        )
        if not diagnosis.halted:
            # The results are copied, so that neither pruning nor retrying its jobs changes the verdict.
            table.close_campaign(transaction, name, "finished", headline(diagnosis), tests)
    return _announce(diagnosis)


def _given_up(transaction: Transaction, tests: list[PairTest]) -> tuple[list[PairTest], set[str]]:
    """The tests that are still pending would wait for ever. Returns them as cancelled, and the hosts to do without."""
    drained, away = drained_processors(transaction), away_processors(transaction)
    unusable, settled = set(drained), []
    for test in tests:
        if test.result == "pending":
            absent = [end for end in (test.a, test.b) if end in away and drained.isdisjoint((test.a, test.b))]
            unusable.update(absent)
            test = test._replace(result="cancelled", note=away[absent[0]].reason if absent else "drained")
        settled.append(test)
    return settled, unusable


def _announce(diagnosis: Diagnosis) -> str | None:
    name = diagnosis.campaign.id
    news = f"{name}: {f'{HALTED}, and nobody is convicted' if diagnosis.halted else bulletin(diagnosis)}"
    level = logging.INFO if diagnosis.is_clean else logging.WARNING
    log.log(level, "%s", news, extra={"event": "diagnosis", "campaign": name})
    return None if diagnosis.is_clean else news


def _begin(
    transaction: Transaction, checkup: Checkup, course: Course, settings: Settings, recurrence: str | None = None
) -> Campaign:
    campaign = table.add_campaign(transaction, checkup.fingerprint(), checkup.summary(), checkup.spec(), recurrence)
    _add_wave(transaction, campaign, checkup, Wave(course, checkup.first_pairs(course.past.campaigns)), settings)
    return campaign


def _resume(transaction: Transaction, campaign: Campaign, settings: Settings) -> None:
    """Only a halted campaign needs anything done."""
    if not campaign.is_active:
        _, checkup, course, tests = _load(transaction, campaign)
        _add_wave(transaction, campaign, checkup, resumed(checkup, course, tests), settings)


def _add_wave(transaction: Transaction, campaign: Campaign, checkup: Checkup, wave: Wave, settings: Settings) -> None:
    method = checkup.method
    assert method is not None
    shared, limit = Probe(campaign.id, method.options()), method.time_limit(settings.timeout)
    duration = (1 + method.both_ways) * method.duration

    @cache
    def ports(host: str) -> int:
        processor = settings.processor(host)
        return processor.ports * (1 + processor.duplex)

    def job(number: int, a: str, b: str) -> Job:
        own = {host: checkup.variables[host] for host in (a, b) if host in checkup.variables}
        probe = Probe(campaign.id, shared.options | {"variables": own}) if own else shared
        # It may have to wait for the tests on its hosts' other ports.
        timeout = 4 * limit * (ports(a) + ports(b) - 1) + _SPARE_SECONDS
        name = f"{campaign.id}.{number}-{a[:100]}-{b[:100]}"
        return Job(id=name, a=a, b=b, duration=duration, timeout=timeout, probe=probe)

    jobs = [job(number, a, b) for number, (a, b) in enumerate(wave.pairs, campaign.tests + 1)]
    add_jobs(transaction, jobs, lambda job: Shape(), settings.slot, campaign.id)
    table.count_tests(transaction, campaign.id, len(jobs))
    table.revise_campaign(transaction, campaign.id, _spec(checkup, wave.course))


def _spec(checkup: Checkup, course: Course) -> dict[str, Any]:
    return checkup.spec() | {"course": course.as_json()}


def _load(transaction: Transaction, campaign: Campaign) -> _Stored:
    spec, kept = table.campaign_content(transaction, campaign.id)
    spec.pop("legacy", None)
    if "course" in spec:
        course = Course.from_json(spec.pop("course"))
    else:  # It was begun by a version that ran each test once, and checked nothing. It keeps those rules.
        course, spec["retests"] = Course(checked=sys.maxsize), 0
    if kept is None:
        kept = [_test(*row) for row in table.test_rows(transaction, campaign.id)]
    return _Stored(campaign, Checkup.from_spec(spec), course, [PairTest(*test) for test in kept])


def _test(a: str, b: str, state: str, result: str | None, error: str | None) -> PairTest:
    if state == State.DONE:
        found = loads(result)
        return PairTest(a, b, "passed" if found.pop("passed") else "failed", **found)
    if state == State.FAILED:
        return PairTest(a, b, "not launched", note=error or "")
    return PairTest(a, b, "cancelled" if state == State.CANCELLED else "pending")
