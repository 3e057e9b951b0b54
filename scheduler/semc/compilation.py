"""Fills numba's cache after an install, when a search first needs it.

Compiling cannot be interrupted and uses one core, so child processes do it. If a time limit or Ctrl-C comes first,
they go on alone for the few seconds that they still need, and the next run finds the cache full.
"""

import fcntl
import gc
import importlib
import logging
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.bounds.priced import PricedBound
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.first_come import first_come_first_served
from scheduler.semc.first_fit import first_fit
from scheduler.semc.guide import Guide
from scheduler.semc.incumbent import ranks
from scheduler.semc.instance import Instance
from scheduler.semc.jit import Kernel, kernels_in
from scheduler.semc.ports.sample import exercise_placing, exercise_the_rest
from scheduler.semc.request import Request
from scheduler.semc.runs import Runs
from scheduler.semc.search.annealing import Annealer
from scheduler.semc.search.regions import Region
from scheduler.semc.search.rollouts import Rollouts

log = logging.getLogger(__name__)


def _anneal(sample: Instance) -> None:
    order = np.arange(sample.edges)
    Annealer(sample, np.random.default_rng(0), np.zeros(1, np.bool_), 0).run(
        ranks(order), Region.unfenced(sample, order), 0.0, 0
    )


def _match(sample: Instance) -> None:
    Rollouts(sample, Guide.of(sample, split_bound(sample, 1))).one_pass(lambda: False)


def _fit(sample: Instance) -> Runs:
    return first_fit(sample, np.arange(sample.edges))


def _price(sample: Instance) -> None:
    PricedBound(sample, split_bound(sample, 1), 0.1, 1e3).step(0.0)


def _search_orders(sample: Instance) -> None:
    search_orders(sample, matchings_of(sample), 1, 1)


def _search_colours(sample: Instance) -> None:
    search_colours(sample, matchings_of(sample), 1, 1)


def _merge(sample: Instance) -> None:
    from scheduler.semc.ptas.merge import merge

    merge(sample, [_fit(sample)], Request())


# For each child, the modules that it compiles, with a call that reaches all of their kernels. They take about as long.
_SHARES: tuple[dict[str, Callable[[Instance], object]], ...] = (
    {"ptas.tables": _merge, "bounds.dual": _price, "bounds.split": split_bound},
    {
        "search.annealing": _anneal,
        "first_fit": _fit,
        "search.matcher": _match,
        "exact.orders": _search_orders,
        "exact.colours": _search_colours,
        "first_come": first_come_first_served,
    },
    {"ports.placing": exercise_placing},
    dict.fromkeys(("ports.shares", "ports.lagrangian", "ports.chains", "ports.first_come"), exercise_the_rest),
)
_PLAIN = "search.annealing"
_SEARCHES = {_PLAIN: (0, 1), "ports.placing": (2, 3)}  # The module in which each spends its time, and its shares.
_SHORTEST_SEARCH, _MOST_OVERRUN = 0.8, 1.2  # Seconds.
_QUICK_TO_WRITE = 100_000  # Edges.
_loading = {search: threading.Lock() for search in _SEARCHES}  # Held for good by the first that would not wait.
_load_is_over = {search: threading.Event() for search in _SEARCHES}


def with_kernels(request: Request, edges: int, search: str = _PLAIN) -> Request | None:
    """The request with which to search, once that means no wait for the compiler. None, if it cannot wait so long.

    Loading numba takes about a second, which would leave nothing of a short time limit, so that is stretched.
    """
    over = _load_is_over[search]
    tried = over.is_set()  # Asked first, or a load that ends just now would seem to have failed.
    if _loaded(search) and compiled(search):
        return request
    if not request.patient:
        if _loading[search].acquire(blocking=False):
            threading.Thread(target=_load_quietly, args=(search,), name="kernel loader", daemon=True).start()
        if not tried:
            request.put_off(over)
        return None
    if not compiled(search):
        log.warning("Compiling the solver. This takes up to half a minute, once after an install.")
    if not _load(request, search):
        return None
    if request.deadline is None or edges > _QUICK_TO_WRITE:
        return request
    wanted = min(time.monotonic() + _SHORTEST_SEARCH, request.deadline + _MOST_OVERRUN)
    return replace(request, deadline=max(request.deadline, wanted))


def is_loading(request: Request) -> bool:
    """Whether a first stage has loaded numba, but not yet the search. If that used up the time, it is still owed."""
    return Kernel.numba_is_up and not _loaded() and not request.interrupt.is_set()


def can_anneal(request: Request) -> bool:
    """Whether the request has time for whatever loading or compiling that one kernel may need."""
    return _loaded() or (request.patient and (request.deadline is None or _is_cached("search.annealing")))


def _loaded(search: str = _PLAIN) -> bool:
    return all(kernel.loaded for kernel in _kernels(search))


def compiled(search: str = _PLAIN) -> bool:
    """Whether the kernels of the search are in numba's cache."""
    return all(_is_cached(name) for number in _SEARCHES[search] for name in _SHARES[number])


def _load(request: Request, search: str) -> bool:
    """Returns False if the request expires before the kernels are compiled."""
    missing = [number for number in _SEARCHES[search] if not all(map(_is_cached, _SHARES[number]))]
    if _cache_folder() is not None:  # Else there is no cache through which a child could hand over its work.
        with suppress(OSError):
            for waiter in [_start(number) for number in missing]:
                while waiter.is_alive() and not request.expired():
                    waiter.join(0.05)
    for number in missing:
        for name, exercise in _SHARES[number].items():
            if request.expired():
                return False
            if not _is_cached(name):
                _exercise(name, exercise)
    _exercise(search, next(share[search] for share in _SHARES if search in share))
    return True


def _load_quietly(search: str) -> None:
    try:
        with suppress(RuntimeError):  # The process is exiting.
            _load(Request(), search)
    finally:
        _load_is_over[search].set()


def _exercise(name: str, exercise: Callable[[Instance], object]) -> None:
    for kernel in _kernels(name):
        kernel.expect(np.inf)
    exercise(Instance.of([0, 1, 2, 3], [1, 2, 3, 0], [1, 2, 3, 4]))


def _start(share: int) -> threading.Thread:
    """Starts a child, and returns a thread that ends with it."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, str(share)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join((str(Path(__file__).parents[2]), *sys.path[1:]))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # Out of the reach of Ctrl-C.
    )
    waiter = threading.Thread(target=child.wait, name="compiler", daemon=True)
    waiter.start()
    return waiter


def _compile(share: int) -> None:
    """The child's work. Of several children with one share, the first compiles and the others find it done."""
    gc.disable()  # The collector would take a quarter of the time.
    os.nice(2)  # A parent that has stopped waiting is in a hurry.
    with open(f"{_cache_folder()}/compiling-{share}.lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        for name, exercise in _SHARES[share].items():
            if not _is_cached(name):
                _exercise(name, exercise)


def _kernels(name: str) -> list[Kernel[..., object]]:
    return kernels_in(importlib.import_module(f"scheduler.semc.{name}"))


def _is_cached(name: str) -> bool:
    return all(kernel.ready for kernel in _kernels(name))


def _cache_folder() -> str | None:
    folder: str | None = _kernels("first_fit")[0].dispatcher.stats.cache_path
    return folder


if __name__ == "__main__":
    for number in map(int, sys.argv[1:]) if sys.argv[1:] else range(len(_SHARES)):
        _compile(number)
