"""Calls to a worker's agent, from the dispatcher or from another worker."""

import hashlib
import pickle
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from scheduler.domain.errors import SchedulerError
from scheduler.launchers.launcher import StoppedError

_LOOK = 0.5  # Seconds between looks at whether an answer is still wanted.


@cache
def release() -> str:
    """Two installs from git may share a version and differ in code, so this has a digest of the code too."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for folder in ("domain", "executor", "launchers", "work"):
        for file in sorted((package / folder).rglob("*.py")):
            digest.update(file.read_bytes())
    try:
        number = version("biprocessor-scheduler")
    except PackageNotFoundError:
        number = "0"
    return f"{number}+{digest.hexdigest()[:8]}"


@dataclass(frozen=True)
class AgentLink:
    """A handle to a worker's agent, which other workers can use too. Dask cannot read its requests, or log them."""

    actor: Any  # Dask's handle on the worker's `WorkerActor`.

    def send(self, method: str, *arguments: object) -> Any:
        """Does not wait."""
        request = pickle.dumps((method, arguments))
        try:
            return self.actor.handle(request)
        except (RuntimeError, ValueError):  # Which of them depends on Dask's release.
            raise ConnectionError("Dask's scheduler has lost it") from None

    def call(self, seconds: float, method: str, *arguments: object, unless: Callable[[], bool] = lambda: False) -> Any:
        """Raises OSError if there is no answer, and StoppedError if `unless` comes true first."""
        result = pickle.loads(answer(self.send(method, *arguments), seconds, unless))
        if isinstance(result, SchedulerError | OSError):
            raise result
        return result


def answer(future: Any, seconds: float, unless: Callable[[], bool]) -> Any:
    deadline = time.monotonic() + seconds
    while True:
        try:
            return future.result(_LOOK)
        except TimeoutError:
            if unless():
                raise StoppedError("the work was stopped, or the dispatcher's lease has lapsed; try again") from None
            if time.monotonic() > deadline:
                raise TimeoutError(f"no answer in {seconds:.3g} s") from None
