"""Carries out the dispatcher's instructions in threads, and reports back in events."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeVar

from scheduler.domain.errors import SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.settings import Settings
from scheduler.executor.slices import Control, Launcher, LaunchError, LiveSlice, Outcome, Performer, Progress
from scheduler.executor.threads import Threads
from scheduler.store.backlog import Orphan
from scheduler.store.specs import kind_of
from scheduler.work.commands.kind import perform_command

log = logging.getLogger(__name__)
T = TypeVar("T")


class Ended(NamedTuple):
    token: str
    outcomes: list[Outcome]
    at: float


class Progressed(NamedTuple):
    token: str
    progress: Progress


Event = Ended | Progressed


class Crew(Protocol):
    """All that the loop does to the world, apart from the database. A simulation stands in for it."""

    def start(self, task: LiveSlice) -> None: ...

    def stop(self, token: str) -> None: ...

    def clear(self, orphan: Orphan) -> Future[None]:
        """Ends what a dead dispatcher left running."""

    def discard(self, job: Job) -> Future[None]:
        """Removes a cancelled transfer's partial file."""

    def background(self, work: Callable[[], T]) -> Future[T]:
        """Does slow work beside the loop, and wakes it after."""

    def wait(self, seconds: float) -> list[Event]:
        """Returns early if there is an event, or on being woken."""

    def wake(self) -> None:
        """Safe from any thread, and from a signal handler."""

    def permit(self, seconds: float) -> None:
        """All tasks stop after this long, unless permitted again: by then another dispatcher may take over."""


class ThreadCrew:
    """`performers` adds kinds of work to commands and transfers."""

    def __init__(self, settings: Settings, launcher: Launcher, performers: Mapping[str, Performer]) -> None:
        self._settings, self._launcher = settings, launcher
        self._performers = {"command": perform_command, "transfer": _transfer, "none": _nothing, **performers}
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._controls: dict[str, Control] = {}
        self._threads = Threads()
        self._closed = threading.Event()
        self._lapse: threading.Timer | None = None

    def start(self, task: LiveSlice) -> None:
        control = Control(report=lambda progress: self._events.put(Progressed(task.token, progress)))
        self._controls[task.token] = control
        self._threads.run(lambda: self._perform(task, control))

    def stop(self, token: str) -> None:
        if control := self._controls.get(token):
            control.stop.set()

    def clear(self, orphan: Orphan) -> Future[None]:
        return self.background(lambda: self._clear(orphan))

    def discard(self, job: Job) -> Future[None]:
        return self.background(lambda: discard_partials([job], self._settings, self._launcher))

    def background(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def run() -> None:
            try:
                future.set_result(work())
            except Exception as error:
                future.set_exception(error)
            self.wake()

        self._threads.run(run)
        return future

    def wait(self, seconds: float) -> list[Event]:
        events: list[Event | None] = []
        with suppress(queue.Empty):
            events.append(self._events.get(timeout=max(seconds, 0)))
            while True:
                events.append(self._events.get_nowait())
        return [event for event in events if event is not None]

    def wake(self) -> None:
        self._events.put(None)

    def permit(self, seconds: float) -> None:
        self._launcher.renew(seconds)
        if self._lapse:
            self._lapse.cancel()
        self._lapse = threading.Timer(seconds, self._stop_all)
        self._lapse.daemon = True
        self._lapse.start()

    def close(self) -> None:
        """Stops whatever still runs, and waits a while for it."""
        self._closed.set()
        self._stop_all()
        deadline = time.monotonic() + 10
        while self._controls and time.monotonic() < deadline:
            time.sleep(0.01)
        if self._lapse:
            self._lapse.cancel()
        self._threads.close()
        self._launcher.close()

    def _stop_all(self) -> None:
        for token in list(self._controls):
            self.stop(token)

    def _perform(self, task: LiveSlice, control: Control) -> None:
        try:
            outcomes = self._performers[kind_of(task.parts[0].job)](task, control, self._launcher)
        except SchedulerError as error:
            outcomes = [Outcome("failed", error=str(error))] * len(task.parts)
        except BaseException as error:  # Whatever went wrong, the processors must be freed.
            log.exception("Unexpected error in job %s", task.parts[0].job.id)
            outcomes = [Outcome("failed", error=f"unexpected {type(error).__name__}: {error}")] * len(task.parts)
        del self._controls[task.token]
        self._events.put(Ended(task.token, outcomes, time.time()))

    def _clear(self, orphan: Orphan) -> None:
        """Keeps trying, since nothing may start beside a survivor."""
        hosts = {"command": [orphan.a], "transfer": [orphan.b], "probe": [orphan.a, orphan.b]}
        processors = [self._settings.processor(name) for name in hosts.get(orphan.kind, ())]
        while processors:
            try:
                self._launcher.clear(orphan.token, processors)
                break
            except LaunchError as error:
                log.error("%s and %s are held by a slice that outlived its dispatcher: %s", orphan.a, orphan.b, error)
                if self._closed.wait(self._settings.lease):
                    raise
        discard_partials(orphan.cancelled, self._settings, self._launcher)


def discard_partials(jobs: list[Job], settings: Settings, launcher: Launcher) -> None:
    """Removes what cancelled transfers left. One that cannot be removed is worth a warning, no more."""
    for job in jobs:
        try:
            launcher.discard(job, settings.processor(job.b))
        except (SchedulerError, OSError) as error:
            log.warning("The partial file of %s could not be removed: %s", job.id, error)


def _transfer(task: LiveSlice, control: Control, launcher: Launcher) -> list[Outcome]:
    return launcher.transfer(task, control)


def _nothing(task: LiveSlice, control: Control, launcher: Launcher) -> list[Outcome]:
    return [
        Outcome(
            "failed", error="it has no command, so it can be planned but not run; add it again with one", retry=False
        )
    ]
