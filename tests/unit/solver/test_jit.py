from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.caching import CacheImpl

from scheduler.semc import compilation, jit
from scheduler.semc.construct.first_come import first_come_first_served
from scheduler.semc.jit import Kernel
from scheduler.semc.model import Model
from scheduler.semc.request import Request
from scheduler.semc.solver import solve
from tests.support.instances import RULES, multigraph


def triple(number):
    return 3 * number


def heavy(function):
    return Kernel(function, lambda *_: np.inf)


def test_a_kernel_works_where_no_folder_can_hold_a_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    kernel = heavy(triple)
    assert kernel.dispatcher.stats.cache_path is None
    assert not kernel.ready
    assert kernel(14) == 42
    assert kernel.ready


def test_a_damaged_cache_is_emptied(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert heavy(triple)(1) == 3
    fresh = heavy(triple)
    assert fresh.ready
    (index,) = Path(fresh.dispatcher.stats.cache_path).glob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert not fresh.ready
    assert fresh(2) == 6


def test_a_kernel_is_compiled_only_once_that_pays(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel = Kernel(triple, lambda number: number)
    assert (kernel(5), kernel.loaded) == (15, False)
    assert (kernel(10**9), kernel.loaded) == (3 * 10**9, True)


@pytest.mark.parametrize("rules", RULES)
def test_plain_python_and_compiled_code_give_one_result(monkeypatch, rules):
    def results():
        small, larger = multigraph(3, rules, edges=7), multigraph(1, rules, vertices=20, edges=45, longest=20)
        found = [solve(small, "auto", Request()), solve(larger, "auto", Request(epsilon=0.5, effort=0.0005))]
        return [(each.colouring.sets(), each.bound) for each in found], first_come_first_served(Model.of(larger)).sets()

    compilation.with_kernels(Request(), 0)
    monkeypatch.setattr(jit, "_COMPILING", -1)
    compiled = results()
    monkeypatch.setattr(Kernel, "loaded", False)
    monkeypatch.setattr(Kernel, "_pays", lambda *_: False)
    assert results() == compiled
