"""Every error that bisched raises on purpose. A message names the cause and the cure."""

from collections.abc import Iterator
from contextlib import contextmanager


class SchedulerError(Exception):
    """The root of them all."""


class InputError(SchedulerError, ValueError):
    """A file, a setting or an argument is wrong. Nothing was stored."""


class InvalidPlanError(SchedulerError):
    """A plan breaks a rule, or claims what it cannot show."""


class StoreError(SchedulerError):
    """The database cannot be used."""


class MissingExtraError(SchedulerError):
    """An optional dependency is not installed."""


@contextmanager
def needs_extra(extra: str, purpose: str) -> Iterator[None]:
    """Wraps the import of an optional dependency."""
    try:
        yield
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the '{extra}' extra. Install it with: pip install 'biprocessor-scheduler[{extra}]'"
        ) from error
