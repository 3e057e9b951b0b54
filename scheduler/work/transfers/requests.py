"""Stores each copy as one job, among the other jobs that are added with it."""

import itertools
import json
import logging
import secrets
import shlex
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import itemgetter

from sqlalchemy import select

from scheduler.domain.backlog import unstamped
from scheduler.domain.ends import written
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job, named
from scheduler.domain.rates import pair_rate
from scheduler.domain.records import UNFINISHED, Added, State
from scheduler.domain.settings import Settings
from scheduler.domain.specs import job_from
from scheduler.domain.work import Copy
from scheduler.store import copies, tables
from scheduler.store.database import Transaction, storable
from scheduler.store.dependencies import stranded_jobs
from scheduler.store.jobs import Admit, add_jobs
from scheduler.store.lease import live_holder
from scheduler.store.leftovers import give_up_copies
from scheduler.store.priorities import set_priority
from scheduler.store.processors import away_processors, drained_processors
from scheduler.translation.estimates import seconds_at
from scheduler.work.kind import Context
from scheduler.work.transfers import parts
from scheduler.work.transfers.broadcast.destinations import for_each_host, name_of
from scheduler.work.transfers.cache import FRESH, Attempt, AttemptCache
from scheduler.work.transfers.ends import is_from_home
from scheduler.work.transfers.estimates import Request
from scheduler.work.transfers.journal import load_manifest, save_manifest
from scheduler.work.transfers.manifest import Header, Manifest
from scheduler.work.transfers.options import CopyOptions, account
from scheduler.work.transfers.paths import clean, job_id
from scheduler.work.transfers.steering import take_over
from scheduler.work.transfers.stores.places import place_of

log = logging.getLogger(__name__)


@dataclass
class StoredCopy:
    """A request, with its job and its run."""

    job: Job
    manifest: Manifest | None
    parts: list[Job]  # Its files that have jobs of their own.
    earlier: copies.Run | None  # The last run of the job that it has taken.
    joins: bool  # Whether that is unfinished and was asked for the same, so that it goes on.
    known: Collection[str] = ()  # The ids of the files that were waiting in it.
    number: int = 0

    def file_ids(self) -> Iterator[str]:
        """Without a listing, the copy stands for its files."""
        return (name for name, *_ in self.manifest.items(left=True)) if self.manifest else iter([self.job.id])


@dataclass
class Stored:
    """What one call has added."""

    jobs: list[Job] = field(default_factory=list)  # All that it was asked for, stored or skipped.
    added: Added = field(default_factory=lambda: Added([], []))  # By the ids of those.
    copies: list[StoredCopy] = field(default_factory=list)

    def lend_listings(self, context: Context) -> None:
        """To the copies that start within seconds, in that context. Their manifests are then no longer ours to read."""
        for copy in self.copies:
            if copy.manifest and not (copy.job.after or copy.job.release):
                context.own(AttemptCache).keep(CopyOptions.of(copy.job).request, Attempt(copy.manifest), FRESH)
            copy.manifest = None

    def by_file(self) -> Added:
        """As programs see it."""
        own = {copy.job.id for copy in self.copies}
        stored = [name for name in self.added.stored if name not in own]
        skipped = [name for name in self.added.skipped if name not in own]
        for copy in self.copies:
            for name in copy.file_ids():
                (skipped if name in copy.known or (copy.joins and not copy.manifest) else stored).append(name)
        unchanged = sum(copy.manifest.header.unchanged for copy in self.copies if copy.manifest)
        return Added(stored, skipped, unchanged, self.added.stored)


def store_work(
    transaction: Transaction,
    items: Sequence[Job | Request],
    admit: Admit,
    settings: Settings,
    origin: str | None = None,
) -> Stored:
    """Stores them all, or raises InputError. `origin` names the recurrence that adds them."""
    result = Stored()
    awaited = {name for item in items for name in (item.copy if isinstance(item, Request) else item).after}
    intake = _Intake(transaction, settings, origin) if any(isinstance(item, Request) for item in items) else None
    for item in items:
        if isinstance(item, Job):
            result.jobs.append(item)
        elif intake:
            for copy in intake.take(item, awaited):
                result.copies.append(copy)
                result.jobs += [*copy.parts, copy.job]
    result.jobs = named(result.jobs)
    files, arrived = parts.for_followers(transaction, awaited and awaited - {job.id for job in result.jobs})
    for copy in result.copies:
        take_over(transaction, copy.job, copy.manifest, origin)
        if copy.earlier and copy.earlier.origin not in (None, origin):  # A tick has seen to its own.
            give_up_copies(transaction, tables.jobs.c.id == copy.job.id)
    added = add_jobs(transaction, [*files, *result.jobs], admit, settings.slot, origin, arrived)
    result.added = replace(added, stored=added.stored[len(files) :])
    for copy in result.copies:
        _record(transaction, copy)
    return result


class _Intake:
    """Gives each request its job. A copy that was stored before keeps its id."""

    def __init__(self, transaction: Transaction, settings: Settings, origin: str | None) -> None:
        self._transaction, self._settings, self._origin = transaction, settings, origin
        self._dispatching, self._taken = live_holder(transaction) is not None, set[str]()
        self._stranded = stranded_jobs(transaction) if origin else {}
        self._by_id = {run.id: run for run in copies.find_runs(transaction, copies.CURRENT)}
        self._by_ends = defaultdict[tuple[str, str], list[copies.Run]](list)
        for run in self._by_id.values():
            self._by_ends[run.source, run.destination].append(run)

    def take(self, request: Request, awaited: Collection[str]) -> list[StoredCopy]:
        """One for each destination, but for those that a tick finds still unfinished."""
        copy = request.copy
        hosts = list(for_each_host(copy)) if copy.to else []
        if hosts:
            whole = {"broadcast": secrets.token_hex(8), "parent": name_of(copy)}
            taken = [self._take(Request(host), awaited, **whole) for host in hosts]
        else:
            taken = [self._take(request, awaited)]
        dropped = 0
        if copy.id and not self._origin:  # A tick's followers name each host that they wait for.
            dropped = copies.drop_hosts(self._transaction, name_of(copy), [job_id(host.id) for host in hosts])
        if hosts or dropped:
            copies.tell_followers(self._transaction, name_of(copy))
        return list(filter(None, taken))

    def _take(self, request: Request, awaited: Collection[str], **whole: str) -> StoredCopy | None:
        copy, manifest = request.copy, request.manifest
        runs = [run for run in self._runs_like(copy) if run.id not in self._taken]
        same = [run for run in runs if _asks_the_same(run, copy)]
        ours = (run for run in (runs if copy.id else same) if self._origin and run.origin == self._origin)
        if any(run.state in UNFINISHED and run.id not in self._stranded for run in ours):
            return None
        # A copy that runs has been listed before this request, so a second one goes after it.
        free = [run for run in same if run.state != State.RUNNING or not self._dispatching]
        if running := [run.id for run in same if run not in free]:
            set_priority(self._transaction, running, weight=copy.weight, deadline=copy.deadline)
        ended = [run for run in runs if run.state not in UNFINISHED and self._may_replace(run)]
        earlier = next(iter(runs if copy.id else free or self._mistaken(runs, copy) or ended), None)
        if earlier and earlier.state in UNFINISHED and (earlier.source, earlier.destination) != _ends(copy):
            raise InputError(f"the copy {copy.id!r} is already stored with other ends; cancel it, or give another id")
        header = manifest.header if manifest else self._guessed_header(copy, earlier)
        self._taken.add(name := earlier.id if earlier else header.name if copy.id else self._free_id(header))
        own = parts.split_off(manifest, name, copy, awaited, self._settings) if manifest else []
        joins = earlier is not None and earlier in same and earlier.state in UNFINISHED
        return StoredCopy(self._job(name, request, header, earlier, **whole), manifest, own, earlier, joins)

    def _runs_like(self, copy: Copy) -> list[copies.Run]:
        if copy.id:
            return [self._by_id[name]] if (name := job_id(copy.id)) in self._by_id else []
        return [run for run in self._by_ends[_ends(copy)] if not _options(run).copy.id]

    def _mistaken(self, runs: Sequence[copies.Run], copy: Copy) -> list[copies.Run]:
        """The mirror that the copy corrects. One that is untried, and would bring other files, may well be meant."""
        for run in (run for run in runs if not self._origin and _spares_other_names(run, copy)):
            old, risk = _options(run).copy, f"the unfinished copy {run.id}, which might delete what this one keeps"
            is_tried = run.started_at or self._absent & {run.a, run.b}
            if is_tried or (old.exclude, old.exclude_from) == (copy.exclude, copy.exclude_from):
                log.warning("This replaces %s.", risk)
                return [run]
            log.warning("This comes after %s. To stop that: bisched cancel %s", risk, shlex.quote(run.id))
        return []

    @cached_property
    def _absent(self) -> set[str]:
        return {*away_processors(self._transaction), *drained_processors(self._transaction)}

    def _may_replace(self, run: copies.Run) -> bool:
        """Another recurrence's failure must stay in sight."""
        return run.state != State.FAILED or run.origin in (None, self._origin)

    def _guessed_header(self, copy: Copy, earlier: copies.Run | None) -> Header:
        if earlier and earlier.header and (earlier.source, earlier.destination) == _ends(copy):
            return Header.load(earlier.header)
        at_home = is_from_home(copy.b, copy.destination, self._settings)
        destination = copy.destination.rstrip("/") if at_home else clean(copy.b, copy.destination)
        return Header(
            replace(copy, destination=destination), True, place_of(self._settings.processor(copy.b)) is not None
        )

    def _free_id(self, header: Header) -> str:
        """The job of a single file, from an earlier release or from `--each-file`, gives way to a copy of that file."""
        jobs = tables.jobs.c
        for name in (job_id(header.name + f" ({count})" * (count > 1)) for count in itertools.count(1)):
            row = self._transaction.execute(select(jobs.spec, jobs.state).where(jobs.id == name)).first()
            old = row and job_from(json.loads(row.spec))
            same_file = old and old.transfer and (old.a, old.transfer.source) == (header.copy.a, header.copy.source)
            if name not in self._taken and (row is None or (same_file and row.state != State.RUNNING)):
                return name
        raise AssertionError

    def _job(self, name: str, request: Request, header: Header, earlier: copies.Run | None, **whole: str) -> Job:
        copy, size, files = request.copy, earlier.size if earlier else 0, earlier.files if earlier else 0
        if request.manifest:
            size, files = itemgetter("size", "left")(request.manifest.sums())
        rate = pair_rate(self._settings.processor(copy.a), self._settings.processor(copy.b))
        # A job that is not over must keep its target, though a listing may since have found where that path leads.
        target = _options(earlier).target if earlier and earlier.state in UNFINISHED else header.copy.destination
        options = CopyOptions(copy, secrets.token_hex(8), account(), target, size, files, **whole)
        return Job(
            id=name,
            a=copy.a,
            b=copy.b,
            duration=seconds_at(size, rate, files),
            weight=copy.weight,
            release=copy.release,
            preemptible=copy.preemptible and header.resumable,
            retries=copy.retries,
            after=copy.after,
            job_group=copy.job_group,
            deadline=copy.deadline,
            work=options.as_work(),
        )


def _record(transaction: Transaction, copy: StoredCopy) -> None:
    if copy.earlier and copy.joins:
        copy.number = copy.earlier.number
        copies.reopen_run(transaction, copy.number)
        if copy.manifest and (waiting := load_manifest(transaction, copy.earlier)):
            copy.known = {name for name, *_ in waiting.items(left=True)}
            copy.manifest.follow(waiting)
    else:
        copy.number = copies.open_run(transaction, copy.job.id, *_ends(CopyOptions.of(copy.job).copy))
    if copy.manifest:
        save_manifest(transaction, copy.number, copy.manifest)
        copy.manifest.unsaved.clear()


def _ends(copy: Copy) -> tuple[str, str]:
    source, destination = (
        storable(written(end, path.rstrip("/"))) for end, path in ((copy.a, copy.source), (copy.b, copy.destination))
    )
    return source, destination


def _options(run: copies.Run) -> CopyOptions:
    return CopyOptions.of(job_from(json.loads(run.spec)))


def _asks_the_same(run: copies.Run, copy: Copy) -> bool:
    """Whatever their weights, groups and deadlines, and the ticks of the jobs that they wait for."""
    first, second = (
        replace(each, weight=1, job_group=None, deadline=None, after=[unstamped(name) or name for name in each.after])
        for each in (_options(run).copy, copy)
    )
    return first == second


def _spares_other_names(run: copies.Run, copy: Copy) -> bool:
    """Whether it is an unfinished mirror, and the copy differs from it only in what is spared."""
    if run.state not in UNFINISHED or run.origin or not (old := _options(run).copy).delete:
        return False
    spared = {name: getattr(old, name) for name in ("delete", "exclude", "exclude_from", "max_delete", "allow_empty")}
    return _asks_the_same(run, replace(copy, **spared)) and not _asks_the_same(run, copy)
