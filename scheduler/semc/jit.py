"""How hot loops run: as plain Python while they have little to do, and compiled by numba once that pays.

Both ways run one source and give one result. numba's cache notices edits to a kernel's own file only, so a kernel and
its subroutines share one file.
"""

import threading
import time
from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any, ClassVar, Generic, ParamSpec, TypeVar, cast

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")
F = TypeVar("F", bound=Callable[..., Any])

_WORK_PER_SECOND = 500_000  # Of plain Python, in the units of `budget.py`.
_LOADING, _COMPILING = 0.25, 2.5  # The seconds of plain Python that are worth spending to avoid each.
_OPTIONS = {"_nrt": False, "no_rewrites": True, "no_cfunc_wrapper": True, "error_model": "numpy"}

# numba compiles a subroutine once more for each constant that it is passed, unless the constant goes through this.
variable = cast(Callable[[int], int], np.int64)


class Kernel(Generic[P, R]):
    """A hot loop that can be compiled. It creates no array; compiled, it is kept on disk and releases the GIL."""

    _lock: ClassVar = threading.Lock()
    numba_is_up: ClassVar = False  # Once one kernel has been loaded, the next takes milliseconds.

    def __init__(self, function: Callable[P, R], work: Callable[..., float]) -> None:
        self.function, self._work = function, work
        self._spent = 0.0
        self._dispatcher: Any = None

    def __call__(self, *arguments: P.args, **named: P.kwargs) -> R:
        if self.loaded or self._pays(self._work(*arguments)):
            Kernel.numba_is_up |= self.ready  # Which also empties a cache that numba could not read.
            return cast(R, self.dispatcher(*arguments, **named))
        began = time.thread_time()
        with np.errstate(all="ignore"):  # Hashes overflow on purpose.
            result = self.function(*arguments, **named)
        self._spent += time.thread_time() - began
        return result

    def _pays(self, work: float) -> bool:
        seconds = self._spent + work / _WORK_PER_SECOND
        return seconds > _COMPILING or ((seconds > _LOADING or Kernel.numba_is_up) and self.ready)

    def expect(self, work: float) -> None:
        """Announces many small calls, so that the first is compiled already if together they make that pay."""
        if not self.loaded and self._pays(work):
            self._spent = np.inf

    @property
    def loaded(self) -> bool:
        return self._dispatcher is not None and bool(self._dispatcher.overloads)

    @property
    def ready(self) -> bool:
        """Whether it is loaded or on disk. numba has no public way to ask without compiling."""
        if self.loaded or not self.dispatcher.stats.cache_path:
            return self.loaded
        try:
            return bool(self.dispatcher._cache._cache_file._load_index())
        except Exception:  # A damaged or outdated pickle can raise anything, and would stop numba itself too.
            self.dispatcher._cache.flush()
            return False

    @property
    def dispatcher(self) -> Any:
        with self._lock:
            if self._dispatcher is None:
                self._dispatcher = _for_numba(self.function)
        return self._dispatcher


def kernel(work: Callable[..., float]) -> Callable[[Callable[P, R]], Kernel[P, R]]:
    """Marks a hot loop. `work` takes the same arguments, and says roughly how much the call will do."""
    return lambda function: Kernel(function, work)


def subroutine(function: F) -> F:
    """Marks a function that only kernels of its own file call."""
    vars(function)["is_subroutine"] = True
    return function


def trailing_zeros(word: int) -> int:
    """The place of the lowest bit that is set. Compiled, this is one instruction."""
    return (int(word) & -int(word)).bit_length() - 1


def kernels_in(module: ModuleType) -> list[Kernel[..., Any]]:
    found = (each for each in vars(module).values() if isinstance(each, Kernel))
    return [each for each in found if each.function.__module__ == module.__name__]


def _for_numba(function: Callable[..., Any]) -> Any:
    """Wraps a copy of the function, in whose globals the subroutines are compiled too."""
    import numba
    from numba.cpython.unsafe import numbers

    names = function.__globals__ | {"trailing_zeros": numbers.trailing_zeros}

    def wrapped(plain: Any, **options: bool) -> Any:
        return numba.njit(**_OPTIONS, **options)(FunctionType(plain.__code__, names))

    for name, value in function.__globals__.items():
        if isinstance(value, FunctionType) and hasattr(value, "is_subroutine"):
            names[name] = wrapped(value, no_cpython_wrapper=True, forceinline=True)
    try:
        return wrapped(function, nogil=True, cache=True)
    except RuntimeError:  # Neither the install folder nor the user's cache folder can be written.
        return wrapped(function, nogil=True)
