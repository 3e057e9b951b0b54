"""Jobs that are Python callables. They run in threads of the dispatching process, whatever the launcher."""

import asyncio
import inspect
import json
import pkgutil
import threading
import traceback
from collections.abc import Callable
from dataclasses import dataclass

from scheduler.domain.jobs import Job
from scheduler.domain.shapes import Shape
from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.work.kind import Context, Kind


@dataclass(frozen=True, slots=True)
class Turn:
    """A slice, as a job's callable is given it: the part `[start, end)` of `total` slots.

    A thread cannot be killed, so a long callable should watch `stop`, and raise an exception if it leaves work undone.
    """

    id: str
    a: str
    b: str
    start: int
    end: int
    total: int
    stop: threading.Event


class Calls(Kind):
    """The kind of job that calls a Python function."""

    def __init__(self) -> None:
        # By job id, the callables that this process added. Any other is imported by its stored name.
        self._known: dict[str, Callable[..., object]] = {}

    def admit(self, job: Job) -> Shape:
        if callable(job.call):
            self._known[job.id] = job.call
        return super().admit(job)._replace(in_process=True)

    def clear(self, job: Job, token: str, context: Context) -> None:
        """A thread ends with its process."""

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        job = slice_.job
        try:
            # The id of a recurring job ends with its tick.
            function = self._known.get(job.id) or self._known.get(job.id.rpartition("@")[0]) or _imported(str(job.call))
        except (ImportError, AttributeError, ValueError):
            error = (
                f"cannot import {job.call}; use a module's top-level function, or run it in the process that adds it"
            )
            return Outcome("failed", error=error, retry=False)
        try:
            turn = Turn(job.id, job.a, job.b, slice_.start, slice_.end, slice_.total, control.stop)
            value = function(turn) if _takes_argument(function) else function()
            if inspect.iscoroutine(value):
                value = asyncio.run(value)
        except (Exception, SystemExit) as error:
            if control.stop.is_set():
                return Outcome("stopped")
            control.output(traceback.format_exc())
            return Outcome("failed", error=f"{type(error).__name__}: {error}")
        if slice_.end == slice_.total:
            self._known.pop(job.id, None)  # A service would otherwise keep every closure alive.
        return Outcome("ok", result=None if value is None else {"value": _jsonable(value)})


def _imported(name: str) -> Callable[..., object]:
    if name.startswith("__main__:"):  # Here that is another program, whose function of that name is not the one meant.
        raise ImportError(name)
    function: Callable[..., object] = pkgutil.resolve_name(name)
    return function


def _takes_argument(function: Callable[..., object]) -> bool:
    if inspect.isfunction(function) and not vars(function):  # To read a signature costs as much as a quick slice.
        return bool(function.__code__.co_argcount or function.__code__.co_flags & inspect.CO_VARARGS)
    try:
        inspect.signature(function).bind(None)
    except TypeError:
        return False
    except ValueError:  # A built-in may have no signature.
        pass
    return True


def _jsonable(value: object) -> object:
    try:
        return json.loads(json.dumps(value, default=repr, allow_nan=False))
    except (TypeError, ValueError):
        return repr(value)
