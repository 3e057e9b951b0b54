"""What makes a kind of work. Only `perform` has no default."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import cached_property
from typing import Any, ClassVar

from scheduler.domain.jobs import Job
from scheduler.domain.recurrences import TickWork
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Inquiry, Pause, Shape, Size
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.launchers import open_launcher
from scheduler.launchers.call_context import ResourceCache
from scheduler.launchers.launcher import Launcher
from scheduler.store.database import Database, Transaction

# Takes a recurrence's id, its spec and a tick, and does the slow part of making that tick's work. It returns the part
# that stores the work, which runs in the transaction that claims the tick.
OnTick = Callable[[str, Any, datetime, Settings], Callable[[Transaction], TickWork]]


class Context:
    """What a kind works with. The launcher is opened on first use."""

    def __init__(self, settings: Settings, database: Database) -> None:
        self.settings, self.database = settings, database
        self._resources = ResourceCache()
        self.own = self._resources.own  # Gives the one object of a class that lives as long as this does.

    @cached_property
    def launcher(self) -> Launcher:
        return open_launcher(self.settings)

    def close(self) -> None:
        self._resources.close()
        if "launcher" in vars(self):
            self.launcher.close()


class Kind(ABC):
    """A sort of work that jobs can do. A `Scheduler` has one of each, and calls it from many threads at once."""

    recurrences: ClassVar[Mapping[str, OnTick]] = {}  # Its own sorts of recurring work, by their stored names.

    def admit(self, job: Job) -> Shape:
        """Called with each job that is about to be stored."""
        return Shape(Pause.RANGE if job.splittable else Pause.NEVER)

    def measure(self, job: Job, context: Context, stop: threading.Event, inquiry: Inquiry) -> Size | None:
        """The size of a job that was stored with a guess, or None if that inquiry does not show it."""
        return None

    @abstractmethod
    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        """Runs a slice, in a thread of its own."""

    def clear(self, job: Job, token: str, context: Context) -> Outcome | None:
        """Ends what a dead dispatcher's slice left running. Raises a SchedulerError if it cannot be sure.

        Returns the slice's outcome, if it is known to have ended by itself.
        """
        context.launcher.clear(token, list(map(context.settings.processor, dict.fromkeys((job.a, job.b)))))
        return None

    def discard(self, job: Job, context: Context) -> None:  # noqa: B027
        """Removes what a cancelled job has left."""

    def follow_up(self, database: Database, settings: Settings) -> Sequence[str]:
        """Adds the jobs that the ended ones call for. It is called every second, and whenever no job is left.

        Returns an alert for each verdict that has changed.
        """
        return ()
