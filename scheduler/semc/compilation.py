"""Fills numba's cache after an install.

Compiling cannot be interrupted and uses one core, so child processes do it. If a time limit or Ctrl-C comes first,
they go on alone for the few seconds that they still need, and the next run finds the cache full.
"""

import fcntl
import gc
import importlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from scheduler.semc.bounds import split_bound
from scheduler.semc.bounds.priced import PricedBound
from scheduler.semc.exact.colours import search_colours
from scheduler.semc.exact.matchings import matchings_of
from scheduler.semc.exact.orders import search_orders
from scheduler.semc.first_fit import first_fit
from scheduler.semc.incumbent import ranks
from scheduler.semc.instance import Instance
from scheduler.semc.jit import is_ready, kernels_in
from scheduler.semc.request import Request
from scheduler.semc.search.annealing import Annealer
from scheduler.semc.search.regions import Region


def _anneal(sample: Instance) -> None:
    order = np.arange(sample.edges)
    Annealer(sample, np.random.default_rng(0), np.zeros(1, np.bool_), 0).run(
        ranks(order), Region.unfenced(sample, order), 0.0, 0
    )


def _price(sample: Instance) -> None:
    PricedBound(sample, split_bound(sample, 1), 0.1, 1e3).step(0.0)


def _search_orders(sample: Instance) -> None:
    search_orders(sample, matchings_of(sample), 1, 1)


def _search_colours(sample: Instance) -> None:
    search_colours(sample, matchings_of(sample), 1, 1)


def _merge(sample: Instance) -> None:
    from scheduler.semc.ptas.merge import merge

    merge(sample, [first_fit(sample, np.arange(sample.edges))], Request())


# For each child, the modules that it compiles, with a call that reaches all of their kernels. They take about as long.
_SHARES: tuple[dict[str, Callable[[Instance], None]], ...] = (
    {"ptas.tables": _merge, "bounds.market": _price},
    {"search.annealing": _anneal, "exact.orders": _search_orders, "exact.colours": _search_colours},
)
_QUICK = ("first_fit", "first_come", "bounds.split")  # What the starts need. The process that solves compiles these.


def compiled() -> bool:
    """Whether the kernels are in numba's cache, so that solving starts at once."""
    return all(map(_is_cached, (*_QUICK, *(name for share in _SHARES for name in share))))


def loaded() -> bool:
    """Whether this process has searched before."""
    return all(kernel.signatures for kernel in _kernels("search.annealing"))


def compile_kernels(request: Request) -> bool:
    """Returns True once solving need not wait for the compiler, or False if the request expires first."""
    missing = [number for number, share in enumerate(_SHARES) if not all(map(_is_cached, share))]
    if not missing:
        return True
    sample = _sample()
    first_fit(sample, np.arange(sample.edges))
    split_bound(sample, 1)
    if _cache_folder() is not None:  # Else there is no cache through which a child could hand over its work.
        with suppress(OSError):
            for waiter in [_start(number) for number in missing]:
                while waiter.is_alive() and not request.expired():
                    waiter.join(0.05)
    for share in _SHARES:
        for name, exercise in share.items():
            if request.expired():
                return False
            if not _is_cached(name):
                exercise(sample)
    return True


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
                exercise(_sample())


def _sample() -> Instance:
    return Instance.of([0, 1, 2, 3], [1, 2, 3, 0], [1, 2, 3, 4])


def _kernels(name: str) -> list[Any]:
    return kernels_in(importlib.import_module(f"scheduler.semc.{name}"))


def _is_cached(name: str) -> bool:
    return all(map(is_ready, _kernels(name)))


def _cache_folder() -> str | None:
    folder: str | None = _kernels("first_fit")[0].stats.cache_path
    return folder


if __name__ == "__main__":
    _compile(int(sys.argv[1]))
