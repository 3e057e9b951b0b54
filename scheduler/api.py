"""Stored jobs, from Python. The commands are thin covers over this."""

import logging
import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from datetime import datetime
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from pydantic import SecretStr, ValidationError

from scheduler.domain.clock import past_time
from scheduler.domain.copies import CopyRecord
from scheduler.domain.cron import Cron
from scheduler.domain.deadlines import Deadline
from scheduler.domain.ends import is_root, machine_of
from scheduler.domain.errors import InputError
from scheduler.domain.forecasts import Forecast
from scheduler.domain.jobs import Job, named
from scheduler.domain.lines import line_job
from scheduler.domain.now import dated, now_in
from scheduler.domain.plans import Plan, Watcher
from scheduler.domain.records import (
    UNFINISHED,
    Added,
    Attempt,
    JobRecord,
    Overview,
    PlanRecord,
    Pruned,
    RunResult,
    SliceRecord,
    State,
)
from scheduler.domain.recurrences import Recurrence, RunRecord
from scheduler.domain.settings import Settings
from scheduler.domain.units import parse_duration
from scheduler.domain.work import Copy
from scheduler.formats.configuration import load_settings
from scheduler.formats.hostlists import parse_hosts
from scheduler.formats.memory import gc_paused
from scheduler.formats.problems import explain
from scheduler.legacy.copies import unfinished_copies
from scheduler.planning import Jobs, as_list
from scheduler.replanning.forecast import MOST_IN_STATUS, Forecaster
from scheduler.replanning.planner import load_solver, plan_stored
from scheduler.service import recurrences
from scheduler.service.intake import Intake, is_alone, require_runnable, warn_of_listings
from scheduler.service.recurring import run_now
from scheduler.service.run_waiting import run_and_wait
from scheduler.service.runs import Run
from scheduler.service.service import Service
from scheduler.signals import on_signals
from scheduler.store import outputs, overview, plans, processors, pruning, queries, runs
from scheduler.store import recurrences as recurrence_table
from scheduler.store.activity import activity
from scheduler.store.campaigns import Campaign, list_campaigns
from scheduler.store.copies import list_copies
from scheduler.store.database import Database, NoDatabase, missing_file
from scheduler.store.priorities import set_priority
from scheduler.store.submissions import Submission, earlier_answer
from scheduler.work.kinds import Kinds, KindsAtWork
from scheduler.work.transfers import parts, records, steering
from scheduler.work.transfers.ends import copy_of
from scheduler.work.transfers.estimates import Request

if TYPE_CHECKING:  # Loaded on first use, so that a copy does not wait for them.
    from scheduler.work.diagnostics.checkup import Checkup
    from scheduler.work.diagnostics.diagnosis import Diagnosis

log = logging.getLogger(__name__)

_ENDS_SHOWN = 20


class Scheduler:
    """A database of jobs, with the configuration to plan and run them.

    `config` is a `Settings` or the path of a file; without it, the configuration is found as the command finds it.
    `database`, a URL or the path of an SQLite file, overrides the configuration's.
    """

    def __init__(
        self, config: Settings | str | os.PathLike[str] | None = None, *, database: str | os.PathLike[str] | None = None
    ) -> None:
        self._config, self._location, self._missed = config, database, False
        self.settings = self._read_settings()
        self._opened: Database | None = None
        self._kinds = Kinds()
        self._service: Service | None = None
        self._forecaster = Forecaster()

    def add(self, jobs: "Jobs | Request", *, key: str | None = None, strict: bool | None = None) -> Added:
        """Stores every job, or none. One that is already stored unchanged is skipped.

        A second call with the same `key` stores nothing, and returns what the first did. If `strict`, a copy that
        cannot be listed is refused; by default that holds for one that is given by itself.
        """
        if isinstance(jobs, Request):  # The command has listed it already.
            return self._intake.add(self._database, [jobs], None)
        items = as_list(jobs, self.settings.processors)
        submission = None if key is None else Submission.of(key, items)
        if submission:  # Before the listing, which a repeated request need not pass.
            with self._database.read() as transaction:
                if earlier := earlier_answer(transaction, submission):
                    return earlier
        listed = self._intake.listed(items, is_alone(jobs, items) if strict is None else strict)
        return self._intake.add(self._database, listed, submission)

    def copy(
        self,
        source: str | os.PathLike[str],
        destination: str | os.PathLike[str],
        *,
        include: Sequence[str] = (),
        exclude: Sequence[str] = (),
        weight: float = 1,
        release: float | str | datetime = 0,
        **options: Any,
    ) -> Added:
        """Stores a copy of a file, or of a folder's contents into a folder. Each end is as for `bisched copy`.

        A `Path` is on this machine. The further options are the other fields of a `Copy`.
        """
        return self.add(
            [copy_of(source, destination, include=include, exclude=exclude, weight=weight, release=release, **options)]
        )

    def job_for(self, words: Sequence[str], *, on: Sequence[str] = (), **fields: Any) -> Job:
        """The job for a command line, to `execute`, `detach`, `add` or `recur`. The further fields are a `Job`'s.

        A line of rsync or rclone tells its processors. Any other needs one or two, as `on`. It has no `retries`
        unless it is given some.
        """
        fields.setdefault("retries", 0)
        try:
            return line_job(words, self.settings.processors, [on] if isinstance(on, str) else on, **fields)
        except ValidationError as invalid:
            finding = invalid.errors()[0]
            raise InputError(": ".join([*map(str, finding["loc"][:1]), explain(finding)])) from None
        except InputError as error:
            cure = "name the processors with --on A,B, and its length with --duration"
            raise (error if on else InputError(f"{error}; {cure}")) from None

    def execute(self, job: Job) -> int:
        """Runs a job from `job_for` as a child of this process when its turn comes, and returns its exit status.

        That is negative if a signal ended it. Raises SchedulerError if it could not be run to its end.
        """
        from scheduler.service.executing import execute

        with self._serving() as service:
            return execute(service, dated(job, now_in(self.settings.timezone)))

    def detach(self, job: Job) -> str:
        """Stores a job from `job_for` for the service, beside any earlier ones of the same line. Returns its id."""
        from scheduler.service.executing import store_once

        with self._database.write() as transaction:
            return store_once(transaction, dated(job, now_in(self.settings.timezone)), self._kinds, self.settings)

    def expand(self, jobs: Jobs) -> list[Job]:
        """The jobs, with one for each file that a copy needs just now in the copy's place. Nothing is written."""
        listed = self._intake.listed(as_list(jobs, self.settings.processors), strict=True)
        warn_of_listings(each.manifest for each in listed if isinstance(each, Request))
        return parts.expanded(listed, self.settings)

    def recur(
        self, jobs: "Jobs | Checkup", every: str, *, timezone: str | None = None, name: str | None = None
    ) -> Recurrence:
        """Adds the jobs, or a checkup's campaign, at each tick of a cron expression, while something dispatches.

        It replaces the work and the schedule of a recurrence with the same `name`, and keeps the history of that.
        """
        from scheduler.work.diagnostics import campaigns
        from scheduler.work.diagnostics.checkup import Checkup

        cron = Cron(every, timezone or self.settings.timezone)
        if isinstance(jobs, Checkup):
            campaigns.check_runnable(jobs, self.settings, now=False)
            return recurrences.recur(self._database, cron, *campaigns.recurrence_of(jobs), name)
        items = as_list(jobs, self.settings.processors)
        require_runnable(items)
        self._intake.listed(items, is_alone(jobs, items))  # Its errors are better met now than at night.
        for job in named(item for item in items if isinstance(item, Job)):
            self._kinds.admit(job)
        return recurrences.recur_jobs(self._database, cron, items, name)

    def plan(self, *, progress: Watcher | None = None) -> Plan:
        """Plans what is left, and stores the plan."""
        with gc_paused():
            return plan_stored(self._existing, self.settings, progress)

    def run(
        self, jobs: "Jobs | None" = None, *, wait: bool = True, progress: Callable[[int, int], None] | None = None
    ) -> RunResult:
        """Adds the jobs if given, plans, and dispatches until nothing is left. `progress` gets (ended, left).

        If another process is dispatching, this waits until the given jobs have ended, or without any all that are
        stored so far, taking over if it must. With `wait` false it returns at once instead, unless it added a job.
        """
        items = [] if jobs is None else as_list(jobs, self.settings.processors)
        require_runnable(items)
        if not items and isinstance(self._existing, NoDatabase):
            return RunResult(0, [], 0)
        with self._serving(progress) as service:
            began = time.time()
            if sum(isinstance(item, Copy) for item in items) > 1:  # Their order will matter, and listing them waits.
                load_solver()
            listed = [] if jobs is None else self._intake.listed(items, is_alone(jobs, items), service.at_work.context)
            stored = self._intake.store(self._database, listed) if listed else None
            result = Run(service, stored, began).run(wait=wait)
        if stored and result.already_done:
            recurrences.advise_on_repeating(self._database, stored.added, result.already_done)
        return result

    def run_copy(self, copy: Copy | Request, *, progress: Callable[[int, int], None] | None = None) -> RunResult:
        """Adds one copy and waits for it. Other copies may run meanwhile, but no other work, and none afterwards."""
        with self._serving(progress) as service:
            began, context = time.time(), service.at_work.context
            if isinstance(copy, Request) and copy.launcher:
                context.launcher = copy.launcher
            listed = [copy] if isinstance(copy, Request) else self._intake.listed([copy], not copy.after, context)
            stored = self._intake.store(self._database, listed)
            return Run(service, stored, began).run(wait=True, only_copies=not stored.jobs[-1].after)

    def serve(
        self,
        cron: str = "*/5 * * * *",
        *,
        timezone: str | None = None,
        metrics_port: int | None = None,
        http: str | int | None = None,
        http_names: Sequence[str] = (),
        tls_cert: str | os.PathLike[str] | None = None,
        tls_key: str | os.PathLike[str] | None = None,
    ) -> None:
        """Dispatches until stopped, and re-plans at each tick. It stands by while another process dispatches.

        `http`, a port or "HOST:PORT", serves the live page and the HTTP API, which also answer to `http_names`.
        """
        if http is None and (http_names or tls_cert or tls_key):
            raise InputError("host names and certificates are for the live page; give its port too, as in --http 8080")
        ticks = Cron(cron, timezone or self.settings.timezone)
        with self._serving() as service, ExitStack() as stack:
            if metrics_port is not None:
                from scheduler.service.metrics import serving_metrics

                stack.enter_context(serving_metrics(service, metrics_port))
            if http is not None:
                from scheduler.web.server import serving_http

                stack.enter_context(serving_http(self, service, http, http_names, tls_cert, tls_key))
            stack.enter_context(on_signals(service.stop, service.drain, service.reload))
            service.serve(ticks)

    def diagnose(self, checkup: "Checkup", *, progress: Callable[[int, int], None] | None = None) -> "Diagnosis":
        """Tests hosts in pairs until each has a verdict. It resumes an interrupted campaign of the same checkup."""
        from scheduler.work.diagnostics import campaigns

        campaigns.check_runnable(checkup, self.settings)
        with self._serving(progress) as service, on_signals(service.stop, service.drain):
            name = campaigns.begin_or_resume(self._database, checkup, self.settings)
            service.run(lambda transaction, holder: campaigns.is_over(transaction, name), origin=name)
            return campaigns.diagnosis_of(self._database, name)

    def campaigns(self, limit: int | None = None) -> list[Campaign]:
        with self._existing.read() as transaction:
            return list_campaigns(transaction, limit=limit)

    def diagnosis(self, campaign: str = "last") -> "Diagnosis":
        """The verdicts of a campaign so far. A recurrence's id stands for its latest finished campaign."""
        from scheduler.work.diagnostics import campaigns

        return campaigns.diagnosis_of(self._existing, campaign)

    def abandon(self, campaign: str) -> "Diagnosis":
        """Cancels the tests that a campaign has left, and closes it."""
        from scheduler.work.diagnostics import campaigns

        return campaigns.abandon(self._existing, campaign)

    def stop(self, *, drain: bool = False) -> None:
        """Ends `run` or `serve` from another thread. With `drain`, running commands finish first."""
        if self._service:
            (self._service.drain if drain else self._service.stop)()

    @property
    def interrupted(self) -> bool:
        """Whether a signal, or `stop`, has ended the last wait."""
        return bool(self._service and (self._service.signals.stop or self._service.signals.drain))

    def jobs(self, *ids: str, states: Sequence[State | str] = (), files: bool = True) -> list[JobRecord]:
        """All stored jobs, or those with the given ids or states. With `files`, a copy is given as its files."""
        chosen = _states(states)
        with self._existing.read() as transaction, gc_paused():
            if files:
                return records.jobs_by_file(transaction, ids or None, chosen)
            return queries.list_jobs(transaction, ids=ids or None, states=chosen)

    def copies(self, since: float | str | datetime | None = None) -> list[CopyRecord]:
        """How far each unfinished copy has come. `since`, a time or an age, adds the runs that have ended after it."""
        if missing_file(self.settings.database.get_secret_value()):
            return []  # In silence: a progress bar asks while the first jobs are still being read.
        with self._database.read() as transaction:
            cutoff = None if since is None else past_time(since, transaction.now)
            return unfinished_copies(transaction) + list_copies(transaction, cutoff)

    def slices(self, job: str | None = None) -> list[SliceRecord]:
        """Every attempt at a slice, or those of one job, in order of start."""
        with self._existing.read() as transaction:
            return queries.list_slices(transaction, job=job and records.owner_of(transaction, job))

    def attempts(self, job: str) -> list[Attempt]:
        """Each try at a slice, with how it ended and its last lines. Of those in an outage, the first and last."""
        with self._existing.read() as transaction:
            return outputs.list_attempts(transaction, records.owner_of(transaction, job))

    def logs(self, job: str, *, follow: bool = False) -> Iterator[tuple[int, str]]:
        """What the job has printed, in pieces, each with the number of its attempt. `follow` goes on until it ends."""
        with self._existing.read() as transaction:
            owner = records.owner_of(transaction, job)
        return outputs.read_output(self._existing, owner, follow=follow)

    def plans(self, limit: int | None = None) -> list[PlanRecord]:
        with self._existing.read() as transaction:
            return plans.list_plans(transaction, limit)

    def forecast(self, *ids: str, limit: int | None = None) -> Forecast:
        """When unfinished jobs, copies and groups should end: all, the first `limit`, or those with the ids."""
        return self._forecaster.get(self._existing, self.settings, ids, limit)

    def status(self) -> Overview:
        state = overview.overview(self._existing, self.settings)
        if sum(state.counts[each] for each in UNFINISHED) <= MOST_IN_STATUS:
            state = replace(state, forecast=self.forecast(limit=_ENDS_SHOWN))
        with self._existing.read() as transaction:
            return replace(
                state,
                copies=state.copies + unfinished_copies(transaction),
                stale=recurrences.stale_recurrences(transaction),
            )

    def cancel(self, *ids: str) -> list[str]:
        """Returns the ids that it changed, with a copy as its files. A job that is done stays done."""
        with self._existing.write() as transaction:
            changed, begun = steering.cancel(transaction, ids, self.settings)
            changed = records.file_ids(transaction, changed)
        with closing(KindsAtWork(self._kinds, self.settings, self._existing)) as kinds:
            kinds.discard(begun)
        return changed

    def retry(self, *ids: str) -> list[str]:
        """Makes failed and cancelled jobs pending again, and returns their ids. Finished slices are not repeated."""
        with self._existing.write() as transaction:
            runs.reopen_runs(transaction, changed := steering.retry(transaction, ids, self.settings))
            return records.file_ids(transaction, changed)

    def set(self, *ids: str, weight: float | None = None, deadline: Deadline | str | None = None) -> list[str]:
        """Changes unfinished jobs, copies or groups, and returns the jobs' ids. The deadline "none" removes one."""
        with self._existing.write() as transaction:
            return set_priority(transaction, ids, weight=weight, deadline=deadline)

    def drain(self, *names: str) -> None:
        """Starts nothing more on these processors. A command under way finishes, and a transfer pauses."""
        self._set_drained(names, True)

    def restore(self, *names: str) -> None:
        self._set_drained(names, False)

    def recurrences(self) -> list[Recurrence]:
        with self._existing.read() as transaction:
            return [
                recurrences.described(row, transaction.now) for row in recurrence_table.list_recurrences(transaction)
            ]

    def pause_recurrence(self, name: str, until: float | str | datetime | None = None) -> Recurrence:
        """Leaves out its ticks, for good or `until` a date or a length of time has passed. Its jobs so far go on."""
        with self._existing.write() as transaction:
            return recurrences.pause(transaction, name, until)

    def resume_recurrence(self, name: str) -> Recurrence:
        with self._existing.write() as transaction:
            return recurrences.resume(transaction, name)

    def run_recurrence(
        self, name: str, *, wait: bool = True, progress: Callable[[int, int], None] | None = None
    ) -> RunRecord:
        """Makes a run now, and waits for it.

        Unless another process dispatches, it dispatches that work and no other, after any that earlier runs have left.
        """
        if not wait:
            with self._existing.write() as transaction:
                return run_now(transaction, name, self.settings, self._kinds)
        with self._existing.read() as transaction:  # A wrong name must create no database.
            recurrence_table.find_recurrence(transaction, name)
        with self._serving(progress) as service:
            return run_and_wait(service, name)

    def remove_recurrences(self, *ids: str) -> None:
        """Their runs stay, and so do the jobs that they have added."""
        with self._existing.write() as transaction:
            recurrence_table.remove_recurrences(transaction, ids)
            for name in ids:
                recurrences.warn_of_unfinished(transaction, name)

    def runs(self, name: str | None = None, since: float | str | datetime | None = None) -> list[RunRecord]:
        """The runs of one recurrence, or of all, oldest first. `since`, a time or an age, leaves out earlier ones."""
        with self._existing.read() as transaction:
            if name is not None and not runs.list_runs(transaction, name, limit=1):
                recurrence_table.find_recurrence(transaction, name)
            return runs.list_runs(transaction, name, None if since is None else past_time(since, transaction.now))

    def jobs_of_run(self, run: int, *, states: Sequence[State | str] = ()) -> list[JobRecord]:
        """As they stand now, with a copy as one job. A copy keeps its job from one run to the next."""
        with self._existing.read() as transaction:
            own = runs.jobs_of(runs.find_run(transaction, run))
            return queries.list_jobs(transaction, states=_states(states), condition=own)

    def prune(self, older_than: float | str) -> Pruned:
        """Forgets plans, and done and cancelled jobs, that are older than this."""
        if (seconds := parse_duration(older_than)) < 0:
            raise InputError(f"{older_than} is negative; give an age, such as 30d")
        return pruning.prune(self._existing, seconds)

    def report(self, path: str | os.PathLike[str], since: float | str | datetime = "24h") -> None:
        """Writes a page of what has run `since` a time or an age, with the latest plan and the latest diagnosis."""
        from scheduler.formats.report import activity_html, write_page
        from scheduler.work.diagnostics.heat_map import heat_map_html

        if Path(path).suffix.lower() not in (".html", ".htm"):
            raise InputError(f"{path} cannot hold the report, which is a web page; give a name that ends in .html")
        with self._existing.read() as transaction:
            cutoff = past_time(since, transaction.now)
            lately, ticks = activity(transaction, self.settings, cutoff), runs.list_runs(transaction, None, cutoff)
        panel = heat_map_html(self.diagnosis()) if self.campaigns(1) else ""
        write_page(activity_html(lately, panel, ticks), Path(path))

    def close(self) -> None:
        if self._opened:
            self._opened.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        self.close()

    @property
    def _database(self) -> Database:
        """Opened on first use, so that bad input creates nothing."""
        if self._opened is None:
            self._opened = Database(self.settings.database.get_secret_value())
        return self._opened

    @property
    def _existing(self) -> Database:
        """For what has no reason to create a database."""
        if self._opened or not (file := missing_file(self.settings.database.get_secret_value())):
            return self._database
        if not self._missed:
            log.warning("There is no database at %s. Check the folder, or name a configuration with --config.", file)
        self._missed = True
        return NoDatabase()

    def _read_settings(self) -> Settings:
        config = self._config
        settings = config if isinstance(config, Settings) else load_settings(None if config is None else Path(config))
        if self._location is None:
            return settings
        return settings.model_copy(update={"database": SecretStr(os.fspath(self._location))})

    @contextmanager
    def _serving(self, progress: Callable[[int, int], None] | None = None) -> Iterator[Service]:
        self._service = Service(self._database, self.settings, self._kinds, self._read_settings)
        if progress:
            self._service.progress = progress
        with closing(self._service) as service:
            yield service

    @property
    def _intake(self) -> Intake:
        return Intake(self.settings, self._kinds)

    def _set_drained(self, names: Sequence[str], drained: bool) -> None:
        with self._database.write() as transaction:
            names = _processors_named(names, self.settings.processors.keys() | processors.all_processors(transaction))
            processors.add_processors(transaction, self.settings.processors.keys() & names)
            processors.set_drained(transaction, names, drained)


def _states(names: Sequence[State | str]) -> list[State]:
    if unknown := set(names) - set(State):
        raise InputError(f"{min(unknown)!r} is not a state; use one of {', '.join(State)}")
    return [State(name) for name in names]


def _processors_named(names: Sequence[str], known: set[str]) -> list[str]:
    """A processor may have any name, so only an unknown one is read as a host list. A host stands for all its ends."""
    ends = defaultdict[str, list[str]](list)
    for each in known:
        ends[machine_of(each)] += [each] * is_root(each)
    hosts = (parse_hosts(name) if name not in known and set(name) & set("[,@") else [name] for name in names)
    named = ([host] * (host in known) + ends[host.lower()] or [host] for host in chain.from_iterable(hosts))
    return list(chain.from_iterable(named))
