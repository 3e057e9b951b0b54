"""Plan and run jobs that occupy two machines at once. Only the names here are public: see docs/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.diagnostics.checkup import Checkup
    from scheduler.domain.errors import InputError, InvalidPlanError, SchedulerError
    from scheduler.domain.jobs import Job
    from scheduler.domain.plans import Plan
    from scheduler.domain.settings import Settings
    from scheduler.domain.work import Copy
    from scheduler.executor.calls import Turn
    from scheduler.planning import check, solve

__all__ = [
    "Checkup",
    "Copy",
    "InputError",
    "InvalidPlanError",
    "Job",
    "Plan",
    "Scheduler",
    "SchedulerError",
    "Settings",
    "Turn",
    "check",
    "solve",
]

# Loaded on first use: `--help` need not wait for the database layer, nor a Dask worker for the solver.
_HOMES = ("domain.errors", "domain.jobs", "domain.plans", "domain.settings", "planning", "executor.calls", "api")


def __getattr__(name: str) -> Any:
    if name in __all__:
        modules = (import_module(f"{__name__}.{home}") for home in _HOMES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
