"""The life of a campaign: begun or resumed, followed up by whichever process dispatches, and closed."""

import logging
import math
import sys
from collections.abc import Callable
from datetime import datetime
from functools import cache
from typing import Any, NamedTuple

from scheduler.domain.command_warnings import shell_syntax
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.records import State
from scheduler.domain.recurrences import TickWork
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Shape
from scheduler.domain.specs import loads
from scheduler.domain.work import Probe
from scheduler.formats.memory import gc_paused
from scheduler.launchers import capabilities
from scheduler.launchers.slurm.allocation import require_allocation
from scheduler.store import campaigns as table
from scheduler.store.campaigns import Campaign
from scheduler.store.database import Database, Transaction
from scheduler.store.jobs import add_jobs, cancel_jobs
from scheduler.store.processors import away_processors, drained_processors
from scheduler.work.diagnostics.alerts import bulletin
from scheduler.work.diagnostics.checkup import Checkup
from scheduler.work.diagnostics.course import Course
from scheduler.work.diagnostics.diagnosis import Diagnosis
from scheduler.work.diagnostics.history import History, Past
from scheduler.work.diagnostics.parts import HALTED, parts_of
from scheduler.work.diagnostics.results import PairTest
from scheduler.work.diagnostics.steps import Step, first_step, next_step, resuming_step
from scheduler.work.diagnostics.summary import headline
from scheduler.work.diagnostics.variables import check_defined, used_names

log = logging.getLogger(__name__)

# A probe keeps its own time. The dispatcher's time-out only backs it up, and must leave room to find a host lost.
_SPARE_SECONDS = 600
# A test finds out for itself that a host is away. But other jobs may take every try that the dispatcher gives the host.
_PATIENCE = 120
_LOCAL_PING = (
    "The local launcher pings both hosts of a pair from this machine, which tests the hosts but not the link between "
    'them. To test links, set launcher = "ssh", "dask" or "slurm".'
)
_ONE_SIDED = (
    "The command runs on this machine and names only one host of a pair, yet a pass clears both. Name {a} and {b}, "
    "or add --both-ways."
)


class _Stored(NamedTuple):
    """A campaign as the database has it."""

    campaign: Campaign
    checkup: Checkup
    courses: list[Course]
    tests: list[PairTest]

    def diagnosis(self) -> Diagnosis:
        return Diagnosis.of(self.campaign, self.checkup, parts_of(self.checkup, self.courses, self.tests), self.tests)


def check_runnable(checkup: Checkup, settings: Settings, *, now: bool = True) -> None:
    """Before anything is stored. A recurrence does not run `now`, but wherever its dispatcher will be."""
    if (method := checkup.method) is None:
        raise InputError("there is no test to run; give --probe ping, --probe iperf3 or --command 'prog {a} {b}'")
    commands = {"--command": method.command, "--command-b": method.command_b}
    configured = {name: processor.variables for name, processor in settings.processors.items()}
    known = {host: configured.get(host, {}) | checkup.variables.get(host, {}) for host in checkup.hosts}
    check_defined(commands.values(), known)
    if not checkup.rails and "rail" in used_names(*commands.values()) and "rail" not in known[checkup.hosts[0]]:
        raise InputError("the command uses {rail}; name the adapters, as in --rails 'mlx5_[0-7]'")
    for option, command in commands.items():
        if command and (syntax := shell_syntax(command)):
            log.warning("No shell reads %s, so %s is passed on as a word. Wrap it in sh -c '...'.", option, syntax)
    if capabilities(settings).has_allocation and now:
        require_allocation()
    if not capabilities(settings).runs_on_hosts:
        text = " ".join(filter(None, commands.values())).replace("{a.", "{a}").replace("{b.", "{b}")
        if method.probe == "ping":
            log.warning(_LOCAL_PING)
        elif ("{a}" in text) != ("{b}" in text) and not (method.both_ways or checkup.liars):
            log.warning(_ONE_SIDED)


def begin_or_resume(database: Database, checkup: Checkup, settings: Settings) -> str:
    """Returns the id of the checkup's open campaign, which is the origin of its tests."""
    with gc_paused(), database.write() as transaction:
        if campaign := table.open_twin(transaction, checkup.fingerprint()):
            log.info("Resuming %s, begun at %s", campaign.id, f"{campaign.began_at.astimezone():%Y-%m-%d %H:%M:%S}")
            _resume(transaction, campaign, settings)
            return campaign.id
        return _begin(transaction, checkup, settings).id


def is_over(transaction: Transaction, name: str) -> bool:
    """Whether the process that waits for a campaign's verdict may stop waiting."""
    return not table.find_campaign(transaction, name).is_active


def recurrence_of(checkup: Checkup) -> tuple[str, Any, str]:
    """The stored name of its sort, its spec and a summary."""
    return "campaign", checkup.request(), f"diagnose with {checkup.summary()}"


def on_tick(name: str, spec: Any, tick: datetime, settings: Settings) -> Callable[[Transaction], TickWork]:
    checkup = Checkup.from_spec(spec)

    def store(transaction: Transaction) -> TickWork:
        extra = {"event": "recurrence", "recurrence": name}
        unfinished = table.open_twin(transaction, checkup.fingerprint())
        if unfinished and unfinished.is_active:
            log.info("%s: nothing was added, as %s is still open", name, unfinished.id, extra=extra)
            return TickWork({}, left_out=f"skips its ticks while {unfinished.id} is still open")
        if unfinished:
            _resume(transaction, unfinished, settings)
        campaign = unfinished or _begin(transaction, checkup, settings, name)
        log.info("%s: %s %s", name, "resumed" if unfinished else "began", campaign.id, extra=extra)
        return TickWork({}, campaign.id)

    return store


def abandon(database: Database, name: str) -> Diagnosis:
    """Cancels the tests that are left, and keeps the verdicts as they stand. A closed campaign stays as it is."""
    with gc_paused(), database.write() as transaction:
        if (campaign := table.find_campaign(transaction, name)).state == "open":
            cancel_jobs(transaction, table.unfinished_tests(transaction, campaign.id))
            stored = _load(transaction, campaign)
            results = [test.stored() for test in stored.tests]
            table.close_campaign(transaction, campaign.id, "abandoned", headline(stored.diagnosis()), results)
    return diagnosis_of(database, campaign.id)


def diagnosis_of(database: Database, name: str) -> Diagnosis:
    with gc_paused():
        with database.read() as transaction:
            stored = _load(transaction, table.find_campaign(transaction, name))
        return stored.diagnosis()


def advance(database: Database, settings: Settings, name: str, deadlines: dict[str, float]) -> str | None:
    """If its tests have all ended, or its time has: adds the next wave, or halts or closes it. Returns any alert.

    It thinks outside the dispatcher's lock. `deadlines` are the caller's, to spare reading a large spec every second.
    """
    with database.read() as transaction:
        campaign, revision = table.find_campaign(transaction, name), transaction.control.revision
        if transaction.now >= deadlines.get(name, 0):  # To resume it puts the deadline off.
            deadlines[name] = table.campaign_content(transaction, name)[0].get("deadline", math.inf)
        late = transaction.now >= deadlines[name]
        if not campaign.is_active or (not late and table.has_runnable_tests(transaction, name, _PATIENCE)):
            return None
        (_, checkup, courses, tests), left = _load(transaction, campaign), table.unfinished_tests(transaction, name)
        tests, unusable = (list(map(_too_late, tests)), set[str]()) if late else _given_up(transaction, tests)
    step = next_step(campaign, checkup, courses, tests, unusable, out_of_time=late)
    diagnosis = step.diagnosis
    with database.write() as transaction:
        changed = transaction.control.revision != revision and table.has_runnable_tests(transaction, name, _PATIENCE)
        changed |= table.unfinished_tests(transaction, name) != left
        if (changed and not late) or table.find_campaign(transaction, name) != campaign:
            return None
        if diagnosis is None:
            _add_tests(transaction, campaign, checkup, step, settings, deadlines[name])
            log.info("%s: further tests: %d", name, len(step.tests), extra={"event": "follow-up", "campaign": name})
            return None
        cancel_jobs(transaction, table.unfinished_tests(transaction, name))
        if diagnosis.halted:
            alert: str | None = f"{HALTED}, and nobody is convicted"
            table.revise_campaign(transaction, name, _spec(checkup, step), HALTED)
        else:
            history, alert = step.conclude(_history(transaction, checkup, campaign.recurrence))
            assert checkup.method is not None
            handed_on = {"history_key": checkup.method.history_key(), "history": history.as_json()}
            table.revise_campaign(transaction, name, _spec(checkup, step) | handed_on)
            # The results are copied, so that neither pruning nor retrying its jobs changes the verdict.
            table.close_campaign(transaction, name, "finished", headline(diagnosis), [t.stored() for t in tests])
    level = logging.INFO if diagnosis.is_clean else logging.WARNING
    log.log(level, "%s: %s", name, alert or bulletin(diagnosis), extra={"event": "diagnosis", "campaign": name})
    return alert and f"{name}: {alert}"


def _too_late(test: PairTest) -> PairTest:
    return test._replace(result="cancelled", note="out of time") if test.result == "pending" else test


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


def _history(transaction: Transaction, checkup: Checkup, recurrence: str | None) -> History:
    assert checkup.method is not None
    if spec := table.last_spec_with(transaction, "history_key", checkup.method.history_key()):
        return History.from_json(spec["history"])
    # Earlier releases kept a history only for a recurrence.
    spec = recurrence and table.last_finished_spec(transaction, recurrence)
    return History({"": Past(**spec["legacy"])} if spec and "legacy" in spec else {})


def _begin(transaction: Transaction, checkup: Checkup, settings: Settings, recurrence: str | None = None) -> Campaign:
    campaign = table.add_campaign(transaction, checkup.fingerprint(), checkup.summary(), checkup.spec(), recurrence)
    step = first_step(checkup, _history(transaction, checkup, recurrence))
    _add_tests(transaction, campaign, checkup, step, settings, _deadline(transaction, checkup, settings))
    return campaign


def _resume(transaction: Transaction, campaign: Campaign, settings: Settings) -> None:
    """Gives it its time anew, and if it is halted, the tests that were set aside."""
    _, checkup, courses, tests = _load(transaction, campaign)
    step = Step(courses, []) if campaign.is_active else resuming_step(checkup, courses, tests)
    _add_tests(transaction, campaign, checkup, step, settings, _deadline(transaction, checkup, settings))


def _deadline(transaction: Transaction, checkup: Checkup, settings: Settings) -> float:
    assert checkup.method is not None
    timeout = (1 + checkup.method.both_ways) * checkup.method.time_limit(settings.timeout)
    return transaction.now + checkup.time_budget(timeout, settings.concurrency)


def _add_tests(
    transaction: Transaction, campaign: Campaign, checkup: Checkup, step: Step, settings: Settings, deadline: float
) -> None:
    method = checkup.method
    assert method is not None
    shared, limit = Probe(campaign.id, method.options()), method.time_limit(settings.timeout)
    duration = (1 + method.both_ways) * method.duration

    @cache
    def ports(host: str) -> int:
        processor = settings.processor(host)
        return processor.ports * (1 + processor.duplex)

    def job(number: int, a: str, b: str, rail: str) -> Job:
        variables = {host: checkup.variables[host] for host in (a, b) if host in checkup.variables}
        own = {name: value for name, value in (("variables", variables), ("rail", rail)) if value}
        probe = Probe(campaign.id, shared.options | own) if own else shared
        # It may have to wait for the tests on its hosts' other ports.
        timeout = 4 * limit * (ports(a) + ports(b) - 1) + _SPARE_SECONDS
        name = "-".join(filter(None, [f"{campaign.id}.{number}", a[:100], b[:100], rail[:20]]))
        return Job(id=name, a=a, b=b, duration=duration, timeout=timeout, probe=probe)

    jobs = [job(number, *test) for number, test in enumerate(step.tests, campaign.tests + 1)]
    add_jobs(transaction, jobs, lambda job: Shape(), settings.slot, campaign.id)
    table.count_tests(transaction, campaign.id, len(jobs))
    limited = {"deadline": deadline} if deadline < math.inf else {}
    table.revise_campaign(transaction, campaign.id, _spec(checkup, step) | limited)


def _spec(checkup: Checkup, step: Step) -> dict[str, Any]:
    return checkup.spec() | {"courses": [course.as_json() for course in step.courses]}


def _load(transaction: Transaction, campaign: Campaign) -> _Stored:
    spec, kept = table.campaign_content(transaction, campaign.id)
    for name in ("legacy", "history_key", "history", "deadline"):
        spec.pop(name, None)
    if stored := [spec.pop("course")] if "course" in spec else spec.pop("courses", None):
        courses = list(map(Course.from_json, stored))
    else:  # It was begun by a version that ran each test once, and checked nothing. It keeps those rules.
        courses, spec["retests"] = [Course(checked=sys.maxsize)], 0
    checkup = Checkup.from_spec(spec)
    if kept is None:
        tests = [_test(*row) for row in table.test_rows(transaction, campaign.id)]
        if checkup.rails:
            rails = (loads(job)["probe"]["options"]["rail"] for job in table.test_specs(transaction, campaign.id))
            tests = [test._replace(rail=rail) for test, rail in zip(tests, rails, strict=True)]
    else:
        tests = [PairTest(*test) for test in kept]
    return _Stored(campaign, checkup, courses, [test.with_dates() for test in tests])


def _test(a: str, b: str, state: str, result: str | None, error: str | None) -> PairTest:
    if state == State.DONE:
        found = loads(result)
        return PairTest(a, b, "passed" if found.pop("passed") else "failed", **found)
    if state == State.FAILED:
        return PairTest(a, b, "not launched", note=error or "")
    return PairTest(a, b, "cancelled" if state == State.CANCELLED else "pending")
