"""Planning without a database."""

import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain
from typing import TYPE_CHECKING, Any, TypeAlias, TypeVar, get_args

from pydantic import ValidationError

from scheduler.domain.command_warnings import warn_of_shell_syntax
from scheduler.domain.dependencies import check_order
from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job, named
from scheduler.domain.links import Link, warn_of_unmatched
from scheduler.domain.plans import Algorithm, Plan, Watcher
from scheduler.domain.processors import Processor
from scheduler.domain.units import parse_duration
from scheduler.domain.windows import Window
from scheduler.domain.work import LINE, Copy
from scheduler.formats.jobs import jobs_from_graph, read_jobs
from scheduler.formats.memory import gc_paused
from scheduler.formats.problems import explain
from scheduler.formats.report import notebook_html
from scheduler.signals import on_signals

if TYPE_CHECKING:
    import networkx

Jobs: TypeAlias = "Iterable[Job | Copy] | networkx.Graph[Any] | str | os.PathLike[str]"
Windows = Mapping[str, Iterable[tuple[float | str, float | str]]]
Processors = Mapping[str, Processor | Mapping[str, Any]]
Links = Mapping[str, Link | Mapping[str, Any]]
_Named = TypeVar("_Named", Processor, Link)

Plan.draw = notebook_html

# Ending the search, and checking and writing the plan, take about this long a job. A time limit leaves room for it.
_SECONDS_A_JOB = 2e-5
_SECONDS_SPARED = 0.6  # So much of that may overrun the limit, or a short one would leave no search.


def solve(
    jobs: Jobs,
    *,
    algorithm: Algorithm = "auto",
    epsilon: float = 0.05,
    time_limit: float | str | None = None,
    require_guarantee: bool = False,
    seed: int = 0,
    slot: float | str | None = None,
    unavailable: Windows | None = None,
    processors: Processors | None = None,
    links: Links | None = None,
    warm_start: Plan | None = None,
    progress: Watcher | None = None,
) -> Plan:
    """Plans jobs, given as `Job` objects, a job file, or a NetworkX graph with a `duration` on each edge.

    The search ends when the cost is proved within `1 + epsilon` of the optimum, or when its budget does. The budget
    counts work, so one input and seed give one plan, unless `time_limit` sets it in wall time. Ctrl-C returns the best
    plan so far. `unavailable` maps a processor to its (start, end) windows; `progress` gets (stage, cost, bound).
    `processors` maps a name to its settings, such as `{"ports": 4, "duplex": True}`, and so does `links`, such as
    `{"between": ["s[1-6]", "v[1-6]"], "ports": 2}`. With no `slot`, the largest of at most a second that divides every
    time is taken, down to a millisecond. With `require_guarantee` and no time limit the search goes on until it has the
    proof or can go no further, in which case the status is still "feasible".

    >>> plan = solve([Job(a="p", b="q", duration=3), Job(a="q", b="r", duration=1)])
    >>> plan.cost, plan.status
    (5, 'optimal')
    """
    began = time.monotonic()
    if algorithm not in get_args(Algorithm):
        raise InputError(f"{algorithm!r} is not an algorithm; choose auto, ptas or greedy")
    if not 0 <= epsilon < math.inf:
        raise InputError(f"epsilon is {epsilon}; give 0 or more, such as 0.05")
    if not 0 <= seed < 2**32:
        raise InputError(f"the seed is {seed}; give a whole number from 0 to {2**32 - 1}")
    given = None if slot is None else parse_duration(slot)
    if given is not None and given < 1e-6:
        raise InputError(f"the slot is {given} s; give a microsecond or more, such as 1s")
    limit = None if time_limit is None else parse_duration(time_limit)
    if limit is not None and limit < 0:
        raise InputError(f"the time limit is {limit} s; give 0 or more")

    from scheduler.semc.request import Request
    from scheduler.translation.problem import Problem, default_slot
    from scheduler.translation.solving import solve_problem

    with gc_paused():
        known = _settings(Processor, processors)
        listed = _timed(jobs, known)
        warn_of_shell_syntax(listed)
        windows = _windows(unavailable, listed)
        problem = Problem.of(
            listed, given or default_slot(listed, windows), windows, known, links=_links(links, known, listed)
        )
        reserve = max(_SECONDS_A_JOB * len(listed) - _SECONDS_SPARED, 0)
        deadline = None if limit is None else began + limit - reserve
        request = Request(epsilon=epsilon, seed=seed, deadline=deadline, guarantee=require_guarantee)
        with on_signals(interrupt=request.interrupt.set):
            return solve_problem(problem, algorithm, request, warm_start, progress)


def check(
    jobs: Jobs,
    plan: Plan,
    *,
    unavailable: Windows | None = None,
    processors: Processors | None = None,
    links: Links | None = None,
) -> None:
    """Raises `InvalidPlanError` unless the plan is valid for the jobs, and its cost and status follow from it."""
    from scheduler.translation.plans import check_plan
    from scheduler.translation.problem import Problem

    if plan.slot_seconds <= 0:
        raise InputError(f"the plan's slot_seconds is {plan.slot_seconds}; it must be above zero")
    with gc_paused():
        known = _settings(Processor, processors)
        listed = _timed(jobs, known)
        windows, between = _windows(unavailable, listed), _links(links, known, listed)
        check_plan(Problem.of(listed, plan.slot_seconds, windows, known, links=between), plan)


def as_list(jobs: Jobs, processors: Mapping[str, Processor] | None = None) -> Sequence[Job | Copy]:
    """Jobs in any of the forms that the API takes, as a list. The processors' rates turn sizes into durations."""
    if isinstance(jobs, str | os.PathLike):
        return read_jobs(os.fspath(jobs), processors)
    if hasattr(jobs, "edges"):
        return jobs_from_graph(jobs, processors)  # type: ignore[arg-type]
    items = list(jobs)
    for item in items:
        if not isinstance(item, Job | Copy):
            raise InputError(f"{item!r} is not a job; make one with scheduler.Job(a=..., b=..., duration=...)")
    return items


def _settings(kind: type[_Named], given: Mapping[str, _Named | Mapping[str, Any]] | None) -> dict[str, _Named]:
    known, noun = {}, kind.__name__.lower()
    for name, settings in (given or {}).items():
        if not isinstance(settings, kind | Mapping):
            raise InputError(f"{noun} {name!r} is given as {settings!r}; give its settings, such as {{'ports': 4}}")
        try:
            named_so = {**settings, "name": str(name)} if isinstance(settings, Mapping) else settings
            known[str(name)] = kind.model_validate(named_so)
        except ValidationError as invalid:
            finding = invalid.errors()[0]
            raise InputError(f"{noun} {name!r}, {finding['loc'][0]}: {explain(finding)}") from None
    return known


def _links(given: Links | None, processors: Iterable[str], jobs: list[Job]) -> dict[str, Link]:
    links = _settings(Link, given)
    warn_of_unmatched(links, chain(processors, (name for job in jobs for name in (job.a, job.b))))
    return links


def _timed(jobs: Jobs, processors: Mapping[str, Processor]) -> list[Job]:
    items = as_list(jobs, processors)
    timed = [item for item in items if isinstance(item, Job) and not (item.work and item.kind == LINE)]
    if len(timed) < len(items):
        raise InputError("a transfer's length comes from its files; store it with `bisched add`, then `bisched plan`")
    timed = named(timed)
    if after := {job.id: job.after for job in timed if job.after}:
        check_order(after, {job.id for job in timed})
    return timed


def _windows(unavailable: Windows | None, jobs: list[Job]) -> dict[str, list[Window]]:
    windows = {
        name: [Window(parse_duration(start), parse_duration(end)) for start, end in spans]
        for name, spans in (unavailable or {}).items()
    }
    for name, spans in windows.items():
        if any(start >= end for start, end in spans):
            raise InputError(f"a window of {name!r} does not end after it starts; give the start first")
    if windows and (unknown := windows.keys() - {name for job in jobs for name in (job.a, job.b)}):
        raise InputError(f"{min(unknown)!r} has a window but no job; check the processor's name")
    return windows
