"""Jobs that are Python callables. They run in threads of the dispatching process, whatever the launcher."""

import asyncio
import inspect
import json
import pkgutil
import threading
from collections.abc import Callable
from dataclasses import dataclass

from scheduler.executor.slices import Control, Launcher, LiveSlice, Outcome, Performer


@dataclass(frozen=True, slots=True)
class Turn:
    """What a job's callable is given: its part `[start, end)` of `total` slots.

    A thread cannot be killed, so a long callable should watch `stop`, and raise an exception if it leaves work undone.
    """

    id: str
    a: str
    b: str
    start: int
    end: int
    total: int
    stop: threading.Event


def call_performer(known: dict[str, Callable[..., object]]) -> Performer:
    """`known` has, by job id, the callables that this process added. Any other is imported by its stored name."""

    def perform(task: LiveSlice, control: Control, launcher: Launcher) -> list[Outcome]:
        (piece,) = task.parts
        job = piece.job
        try:
            # The id of a recurring job ends with its tick.
            function = known.get(job.id) or known.get(job.id.rpartition("@")[0]) or _imported(str(job.call))
        except (ImportError, AttributeError, ValueError):
            error = (
                f"cannot import {job.call}; use a module's top-level function, or run it in the process that adds it"
            )
            return [Outcome("failed", error=error, retry=False)]
        try:
            turn = Turn(job.id, job.a, job.b, piece.start, piece.end, piece.total, control.stop)
            value = function(turn) if _takes_argument(function) else function()
            if inspect.iscoroutine(value):
                value = asyncio.run(value)
        except (Exception, SystemExit) as error:
            if control.stop.is_set():
                return [Outcome("stopped")]
            return [Outcome("failed", error=f"{type(error).__name__}: {error}")]
        if piece.end == piece.total:
            known.pop(job.id, None)  # A service would otherwise keep every closure alive.
        return [Outcome("ok", result=None if value is None else {"value": _jsonable(value)})]

    return perform


def _imported(name: str) -> Callable[..., object]:
    if name.startswith("__main__:"):  # Here that is another program, whose function of that name is not the one meant.
        raise ImportError(name)
    function: Callable[..., object] = pkgutil.resolve_name(name)
    return function


def _takes_argument(function: Callable[..., object]) -> bool:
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
