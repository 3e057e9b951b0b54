"""All the kinds together: each job goes to its own."""

import logging
import pkgutil
import threading
from collections.abc import Iterable, Iterator

from scheduler.domain.errors import InputError, SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Inquiry, Shape, Size
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.store.database import Database
from scheduler.work import KINDS
from scheduler.work.kind import Context, Kind

log = logging.getLogger(__name__)


class Kinds:
    """The kinds of work by name, each made on first use."""

    def __init__(self) -> None:
        self._made: dict[str, Kind] = {}

    def __getitem__(self, name: str) -> Kind:
        if name not in self._made:
            if name not in KINDS:
                raise InputError(f"{name!r} is not a kind of work that this release knows; upgrade bisched")
            self._made.setdefault(name, pkgutil.resolve_name(KINDS[name])())
        return self._made[name]

    def __iter__(self) -> Iterator[Kind]:
        return map(self.__getitem__, KINDS)

    def admit(self, job: Job) -> Shape:
        return self[job.kind].admit(job)


class KindsAtWork:
    """The kinds with a launcher: the `Performer` that a dispatcher is given."""

    def __init__(self, kinds: Kinds, settings: Settings, database: Database) -> None:
        self._kinds, self.context = kinds, Context(settings, database)

    def perform(self, slice_: LiveSlice, control: Control) -> Outcome:
        return self._kinds[slice_.job.kind].perform(slice_, control, self.context)

    def measure(self, job: Job, stop: threading.Event, inquiry: Inquiry) -> Size | None:
        return self._kinds[job.kind].measure(job, self.context, stop, inquiry)

    def clear(self, job: Job, token: str) -> Outcome | None:
        return self._kinds[job.kind].clear(job, token, self.context)

    def discard(self, jobs: Iterable[Job]) -> None:
        """What cannot be removed is worth a warning, no more."""
        for job in jobs:
            try:
                self._kinds[job.kind].discard(job, self.context)
            except (SchedulerError, OSError) as error:
                log.warning("What %s left could not be removed: %s", job.id, error)

    def renew(self, seconds: float) -> None:
        self.context.launcher.renew(seconds)

    def close(self) -> None:
        self.context.close()
