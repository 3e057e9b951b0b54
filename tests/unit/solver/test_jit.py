from numba.core.caching import CacheImpl

from scheduler.semc.jit import is_ready, kernel


def test_a_kernel_works_where_no_folder_can_hold_a_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])
    double = kernel(lambda number: 2 * number)
    assert double.stats.cache_path is None
    assert not is_ready(double)
    assert double(21) == 42
    assert is_ready(double)
