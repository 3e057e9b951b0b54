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
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from scheduler.semc.jit import Kernel, kernels_in
from scheduler.semc.request import Request
from scheduler.semc.samples import EXERCISES

log = logging.getLogger(__name__)

_COMMON = ("bounds.dual", "exact.colours", "construct.first_come", "construct.first_fit", "loads")
_BARE = ("search.annealing", "search.matcher", "exact.orders", *_COMMON)
# The modules whose kernels each search needs, slow ones first. It spends its time in the first.
_SEARCHES = {
    "bare": _BARE,
    "general": (
        "construct.placing",
        "search.group_order",
        "bounds.lagrangian",
        "bounds.ordering",
        *_COMMON,
        "bounds.shares",
        "chains",
    ),
    "ptas": ("ptas.tables", *_BARE),
}
_CHILDREN = 2
_SHORTEST_SEARCH, _MOST_OVERRUN = 0.8, 1.2  # Seconds.
_QUICK_TO_WRITE = 100_000  # Edges.
_loading = {search: threading.Lock() for search in _SEARCHES}  # Held for good by the first that would not wait.
_load_is_over = {search: threading.Event() for search in _SEARCHES}


def with_kernels(request: Request, edges: int, search: str = "bare") -> Request | None:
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


def _loaded(search: str = "bare") -> bool:
    return all(kernel.loaded for kernel in _kernels(_SEARCHES[search][0]))


def compiled(search: str = "bare") -> bool:
    """Whether the kernels of the search are in numba's cache."""
    return all(map(_is_cached, _SEARCHES[search]))


def _load(request: Request, search: str) -> bool:
    """Returns False if the request expires before the kernels are compiled."""
    missing = [name for name in _SEARCHES[search] if not _is_cached(name)]
    if _cache_folder() is not None:  # Else there is no cache through which a child could hand over its work.
        with suppress(OSError):
            for waiter in [_start(missing) for _ in missing[:_CHILDREN]]:
                while waiter.is_alive() and not request.expired():
                    waiter.join(0.05)
    for name in missing:
        if request.expired():
            return False
        if not _is_cached(name):
            _exercise(name)
    _exercise(_SEARCHES[search][0])
    return True


def _load_quietly(search: str) -> None:
    try:
        with suppress(RuntimeError):  # The process is exiting.
            _load(Request(), search)
    finally:
        _load_is_over[search].set()


def _exercise(name: str) -> None:
    for kernel in _kernels(name):
        kernel.expect(np.inf)
    EXERCISES[name]()


def _start(names: list[str]) -> threading.Thread:
    """Starts a child, and returns a thread that ends with it."""
    child = subprocess.Popen(
        [sys.executable, "-P", "-m", __name__, *names],
        env=os.environ | {"PYTHONPATH": os.pathsep.join((str(Path(__file__).parents[2]), *sys.path[1:]))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        process_group=0,  # Out of the reach of Ctrl-C.
    )
    waiter = threading.Thread(target=child.wait, name="compiler", daemon=True)
    waiter.start()
    return waiter


def _compile(names: Sequence[str]) -> None:
    """A child's work. It first takes the modules that no other child is at, and then waits for those."""
    gc.disable()  # The collector would take a quarter of the time.
    os.nice(2)  # A parent that has stopped waiting is in a hurry.
    for patience in (fcntl.LOCK_NB, 0):
        for name in names:
            with open(f"{_cache_folder()}/compiling-{name}.lock", "w") as lock, suppress(BlockingIOError):
                fcntl.flock(lock, fcntl.LOCK_EX | patience)
                if not _is_cached(name):
                    _exercise(name)


def _kernels(name: str) -> list[Kernel[..., object]]:
    return kernels_in(importlib.import_module(f"scheduler.semc.{name}"))


def _is_cached(name: str) -> bool:
    return all(kernel.ready for kernel in _kernels(name))


def _cache_folder() -> str | None:
    folder: str | None = _kernels("loads")[0].dispatcher.stats.cache_path
    return folder


if __name__ == "__main__":
    _compile(sys.argv[1:] or list(EXERCISES))
