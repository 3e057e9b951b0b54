"""How hot loops are compiled.

numba's cache notices edits to a kernel's own file only, so a kernel and its subroutines share one file.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import is_jitted

F = TypeVar("F", bound=Callable[..., Any])

# numba compiles a subroutine once more for each constant that it is passed, unless the constant goes through this.
variable = cast(Callable[[int], int], np.int64)


def kernel(function: F) -> F:
    """Compiles on first call, keeps the result on disk, and releases the GIL while it runs."""
    return _cached(function)


def bare_kernel(function: F) -> F:
    """A kernel that creates no array. Without reference counts it compiles and runs faster."""
    return _cached(function, _nrt=False, no_rewrites=True)


def subroutine(function: F) -> F:
    """A function that creates no array and that only compiled code may call, which is the cheapest to compile."""
    return _compiled(function, _nrt=False, no_rewrites=True, no_cpython_wrapper=True, forceinline=True)


def _cached(function: F, **options: bool) -> F:
    try:
        return _compiled(function, cache=True, nogil=True, **options)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        return _compiled(function, nogil=True, **options)


def _compiled(function: F, **options: bool) -> F:
    return cast(F, numba.njit(no_cfunc_wrapper=True, error_model="numpy", **options)(function))


def kernels_in(module: ModuleType) -> list[Any]:
    """The kernels that a module defines, without its subroutines."""
    defined = (each for each in vars(module).values() if is_jitted(each) and each.__module__ == module.__name__)
    return [each for each in defined if each.targetoptions.get("nogil")]


def is_ready(function: Any) -> bool:
    """Whether a kernel is loaded or on disk. numba has no public way to ask without compiling."""
    if function.signatures or not function.stats.cache_path:
        return bool(function.signatures)
    try:
        return bool(function._cache._cache_file._load_index())
    except Exception:  # A damaged pickle can raise anything, and would stop numba itself too.
        function._cache.flush()
        return False
