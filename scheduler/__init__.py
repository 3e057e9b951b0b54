"""Plan and run jobs that occupy two machines at once. Only the names here are public: see docs/reference/python.md."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scheduler.api import Scheduler
    from scheduler.domain.errors import InputError, InvalidPlanError, SchedulerError
    from scheduler.domain.jobs import Job
    from scheduler.domain.plans import Plan
    from scheduler.domain.settings import Settings
    from scheduler.domain.work import Copy
    from scheduler.planning import check, solve
    from scheduler.work.calls.kind import Turn
    from scheduler.work.diagnostics.checkup import Checkup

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
_HOMES = {
    "Checkup": "work.diagnostics.checkup",
    "Copy": "domain.work",
    "InputError": "domain.errors",
    "InvalidPlanError": "domain.errors",
    "Job": "domain.jobs",
    "Plan": "planning",  # Which lets it draw itself.
    "Scheduler": "api",
    "SchedulerError": "domain.errors",
    "Settings": "domain.settings",
    "Turn": "work.calls.kind",
    "check": "planning",
    "solve": "planning",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
