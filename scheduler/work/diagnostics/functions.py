"""Probes that are Python functions. A campaign stores only a name, by which the dispatcher finds the function."""

import hashlib
import pkgutil
import uuid
from collections.abc import Callable
from contextlib import suppress

from scheduler.domain.jobs import call_name

_known: dict[str, Callable[..., object]] = {}


def register(function: Callable[..., object]) -> str:
    """The function's name. One that cannot be imported gains #CODE, for its history, and #OBJECT."""
    name = call_name(function)
    if "<" in name:
        code = getattr(function, "__code__", None)
        digest = hashlib.blake2b(repr(code and (code.co_code, code.co_names)).encode(), digest_size=4).hexdigest()
        earlier = (each for each, known in _known.items() if known == function)
        name = next(earlier, f"{name}#{digest}#{uuid.uuid4().hex}")
    _known[name] = function
    return name


def find_function(name: str) -> Callable[..., object] | None:
    # In another process, `__main__` is another program.
    if name not in _known and not name.startswith("__main__:"):
        with suppress(ImportError, AttributeError, ValueError):
            _known[name] = pkgutil.resolve_name(name)
    return _known.get(name)
