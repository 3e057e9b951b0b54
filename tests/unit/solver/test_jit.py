from pathlib import Path

import numba
from numba.core.caching import CacheImpl

from scheduler.semc.jit import is_ready, kernel


def test_a_kernel_works_where_no_folder_can_hold_a_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    double = kernel(lambda number: 2 * number)
    assert double.stats.cache_path is None
    assert not is_ready(double)
    assert double(21) == 42
    assert is_ready(double)


def triple(number):
    return 3 * number


def test_a_damaged_cache_is_emptied(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    assert kernel(triple)(1) == 3
    fresh = kernel(triple)
    assert is_ready(fresh)
    (index,) = Path(fresh.stats.cache_path).glob("*.nbi")
    index.write_bytes(index.read_bytes()[:40])
    assert not is_ready(fresh)
    assert fresh(2) == 6
