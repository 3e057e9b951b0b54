"""Carries out the dispatcher's instructions in threads, and reports back in events."""

import logging
import queue
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple, Protocol, TypeVar

from scheduler.domain.backlog import Orphan
from scheduler.domain.errors import SchedulerError
from scheduler.domain.jobs import Job
from scheduler.domain.settings import Settings
from scheduler.domain.shapes import Inquiry, Size
from scheduler.executor.runtime.log import about
from scheduler.executor.runtime.output import Recordings
from scheduler.executor.runtime.threads import Threads
from scheduler.executor.slices import AwayError, Control, LiveSlice, Outcome, Progress, Suspension

log = logging.getLogger(__name__)
T = TypeVar("T")

_GATHERING = 0.0005  # Seconds to wait for a further event.
_LAPSED = "the lease could not be renewed in time, and another dispatcher may take over"


class Performer(Protocol):
    """Does the work itself, of whatever kind. See `work.kind.Kind`, and for `renew`, `launchers.launcher.Launcher`."""

    def perform(self, slice_: LiveSlice, control: Control) -> Outcome: ...

    def measure(self, job: Job, stop: threading.Event, inquiry: Inquiry) -> Size | None: ...

    def clear(self, job: Job, token: str) -> Outcome | None: ...

    def discard(self, jobs: Iterable[Job]) -> None: ...

    def renew(self, seconds: float) -> None: ...

    def close(self) -> None: ...


class Reached(NamedTuple):
    """A slice's processors have answered."""

    token: str
    at: float


class Progressed(NamedTuple):
    """A slice has reported durable progress."""

    token: str
    progress: Progress
    at: float


class Suspended(NamedTuple):
    """A slice stands still, as it was asked to."""

    token: str
    at: float


class Ended(NamedTuple):
    """A slice has ended."""

    token: str
    outcome: Outcome
    at: float


Event = Reached | Progressed | Suspended | Ended


class Runner:
    """All that the loop does to the world, apart from the database."""

    def __init__(self, performer: Performer, settings: Settings, clock: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self.recordings = Recordings(settings.max_output)
        self._performer, self._retry_seconds = performer, settings.lease
        self._events: queue.SimpleQueue[Event | None] = queue.SimpleQueue()
        self._controls: dict[str, Control] = {}
        self._unstopped: dict[str, Job] = {}  # The job of each slice that has not been asked to stop.
        self._threads = Threads()
        self._closed = threading.Event()
        self._lapse: threading.Timer | None = None

    def start(self, slice_: LiveSlice, unconfirmed: Mapping[str, int], away: Collection[str]) -> None:
        """`away` is a live view. While it is empty, an answer is not worth a round."""
        token, tell = slice_.token, self._events.put
        control = self._controls[token] = Control(
            report=lambda progress: tell(Progressed(token, progress, self._clock())),
            suspension=Suspension(lambda: tell(Suspended(token, self._clock()))),
            reached=lambda: tell(Reached(token, self._clock())) if away else None,
            output=lambda text: self.recordings.write(token, text),
            unconfirmed=unconfirmed,
            away=frozenset(end.name for end in (slice_.a, slice_.b) if end.name in away),
            max_rate=lambda: slice_.max_rate,
        )
        self._unstopped[token] = slice_.job
        self._threads.run(lambda: self._perform(slice_, control))

    def stop(self, token: str, reason: str | None = None) -> None:
        """The dispatcher logs its own reasons."""
        if (job := self._unstopped.pop(token, None)) and reason:
            log.warning("Stopping %s, as %s", job.id, reason, extra=about(job, "stop"))
        if control := self._controls.get(token):
            control.stop.set()

    def suspend(self, token: str, wanted: bool) -> None:
        if control := self._controls.get(token):
            control.suspension.want(wanted)

    def clear(self, orphan: Orphan) -> Future[Outcome | None]:
        """Ends what a dead dispatcher left running. It has an outcome if it had ended by itself."""
        return self.background(lambda: self._clear(orphan))

    def measure(self, job: Job, stop: threading.Event, inquiry: Inquiry) -> Future[Size | None]:
        return self.background(lambda: self._performer.measure(job, stop, inquiry))

    def discard(self, job: Job) -> Future[None]:
        return self.background(lambda: self._performer.discard([job]))

    def background(self, work: Callable[[], T]) -> Future[T]:
        """Does slow work beside the loop, and wakes it after."""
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
        """Returns early if there is an event, or on being woken."""
        events: list[Event | None] = []
        with suppress(queue.Empty):
            events.append(self._events.get(timeout=max(seconds, 0)))
            # Quick slices that began together end together, and a round for each would cost more than they do.
            until = time.monotonic() + _GATHERING * min(len(self._controls), 10)
            while True:
                gathers = len(self._controls) > 1 and time.monotonic() < until
                events.append(self._events.get(timeout=_GATHERING) if gathers else self._events.get_nowait())
        return [event for event in events if event is not None]

    def wake(self) -> None:
        """Safe from any thread, and from a signal handler."""
        self._events.put(None)

    def permit(self, seconds: float) -> None:
        """All slices stop after this long, unless permitted again: by then another dispatcher may take over."""
        self._performer.renew(seconds)
        if self._lapse:
            self._lapse.cancel()
        self._lapse = threading.Timer(seconds, self._stop_each, [_LAPSED])
        self._lapse.daemon = True
        self._lapse.start()

    def is_busy(self) -> bool:
        return bool(self._controls)

    def stop_all(self, reason: str) -> None:
        """And waits a while for them."""
        self._stop_each(reason)
        deadline = time.monotonic() + 10
        while self._controls and time.monotonic() < deadline:
            time.sleep(0.01)

    def close(self) -> None:
        self._closed.set()
        if self._lapse:
            self._lapse.cancel()
        self._threads.close()
        self._performer.close()

    def _stop_each(self, reason: str) -> None:
        for token in list(self._controls):
            self.stop(token, reason)

    def _perform(self, slice_: LiveSlice, control: Control) -> None:
        try:
            outcome = self._performer.perform(slice_, control)
        except SchedulerError as error:
            away = error.processor if isinstance(error, AwayError) else None
            outcome = Outcome("failed", error=str(error), away=away)
        except BaseException as error:  # Whatever went wrong, the processors must be freed.
            log.exception("Unexpected error in job %s", slice_.job.id)
            outcome = Outcome("failed", error=f"unexpected {type(error).__name__}: {error}")
        if outcome.status == "stopped" and not outcome.wants:
            self.stop(slice_.token, _LAPSED)  # If nobody asked, its launcher saw the lapse first.
        self._unstopped.pop(slice_.token, None)
        self.recordings.end(slice_.token)
        self._events.put(Ended(slice_.token, outcome, self._clock()))
        del self._controls[slice_.token]

    def _clear(self, orphan: Orphan) -> Outcome | None:
        """Keeps trying, since nothing may start beside a survivor."""
        job = orphan.job
        while True:
            try:
                outcome = self._performer.clear(job, orphan.mark)
                break
            except SchedulerError as error:
                log.error("%s and %s are held by a slice that outlived its dispatcher: %s", job.a, job.b, error)
                if self._closed.wait(self._retry_seconds):
                    raise
        self._performer.discard(orphan.cancelled)
        return outcome
