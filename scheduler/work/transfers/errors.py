"""Why a transfer ends early, in words that name the cause and hold no secret."""

import errno
import os
import re
import socket
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from urllib.parse import unquote

from scheduler.domain.ends import written
from scheduler.domain.errors import InputError, MissingExtraError, SchedulerError
from scheduler.domain.processors import Processor
from scheduler.executor.slices import AwayError, Outcome, Progress
from scheduler.launchers.launcher import RefusedError, StoppedError
from scheduler.work.transfers.paths import printable

_CURES: dict[int | None, str] = {
    errno.ENOSPC: "the disk is full, so free some space",
    errno.EDQUOT: "free some space, or raise the quota",
    errno.EACCES: "check its owner and mode, and those of its folder",
    errno.ENOENT: "it is missing, so check the path",
    errno.EISDIR: "a folder stands under that name, so move it away",
    errno.ENOTDIR: "a file stands where a folder should, so move it away",
    errno.ECONNREFUSED: "check that the server is up, and the processor's url",
}
# A network mount gives these too.
_LOSSES = {errno.ENOTCONN, errno.EHOSTDOWN, errno.EHOSTUNREACH, errno.ENETDOWN, errno.ENETUNREACH}
_URL_PASSWORD = re.compile(r"://[^/:]*:(.+)@")
_URL_QUERY = re.compile(r"\?(.+)")
_SECRET_OPTION = re.compile("pass|secret|token|key|auth|credential", re.IGNORECASE)


class TransferError(SchedulerError):
    """One transfer failed. With `restart`, what it has written is of no more use, or is in the way."""

    away: str | None = None  # The processor whose store was `lost`, once the error has been explained.

    def __init__(
        self, message: str, *, retry: bool = True, restart: bool = False, lost: bool = False, missing: bool = False
    ) -> None:
        super().__init__(message)
        self.retry = retry
        self.restart = restart
        self.lost = lost
        self.missing = missing  # Whether the source no longer has that name, or has another sort of thing under it.

    def again(self, message: str | None = None) -> "TransferError":
        """Its like, for another thread to raise."""
        return TransferError(
            message or str(self), retry=self.retry, restart=self.restart, lost=self.lost, missing=self.missing
        )


def outcome_of(error: TransferError | StoppedError, progress: Progress | None = None) -> Outcome:
    if isinstance(error, StoppedError):
        return Outcome("stopped", progress)
    return Outcome(
        "failed", progress, str(error), error.retry, {"vanished": True} if error.missing else None, error.away
    )


def changed() -> TransferError:
    cure = "copy it when nothing rewrites it, or copy from a snapshot"
    return TransferError(f"it changed while it was being copied; {cure}", restart=True)


def all_vanished(source: str) -> TransferError:
    return TransferError(f"all files vanished from {source} during the copy; check that it is mounted", retry=False)


def mismatch() -> TransferError:
    return TransferError("what was read back fails the checksum; check the disk and the network", restart=True)


def is_loss(error: BaseException | None) -> bool:
    """Whether the error, or its cause, says that the store cannot be reached. Some libraries' are known by name."""
    if error is None:
        return False
    named = {"ClientConnectionError", "ServiceRequestError"} & {sort.__name__ for sort in type(error).__mro__}
    lost = isinstance(error, ConnectionError | TimeoutError | EOFError | socket.gaierror | AwayError)
    return bool(named) or lost or getattr(error, "errno", None) in _LOSSES or is_loss(error.__cause__)


def os_error(number: int) -> OSError:
    return OSError(number, os.strerror(number))


@contextmanager
def explained(action: str, processor: Processor, path: str | None = None) -> Iterator[None]:
    """Turns any error into a TransferError that says what could not be done. Do not nest it."""
    try:
        yield
    except StoppedError:
        raise
    except Exception as error:  # Each fsspec store has errors of its own.
        fault = _as_fault(error)
        cause = str(fault)
        for secret in sorted(_secrets(processor), key=len, reverse=True):
            cause = cause.replace(secret, "***")
        place = processor.name if path is None else written(processor.name, path)
        fault = fault.again(printable(cause if cause.startswith("cannot ") else f"cannot {action} {place}: {cause}"))
        fault.away = processor.name if fault.lost else None
        fault.missing |= action in ("read", "list") and isinstance(error, FileNotFoundError | NotADirectoryError)
        raise fault from None


def _as_fault(error: Exception) -> TransferError:
    if isinstance(error, TransferError):
        return error
    if isinstance(error, InputError | MissingExtraError | RefusedError):
        return TransferError(str(error), retry=False)
    if isinstance(error, OSError) and error.strerror:
        cause = f"{error.strerror}; {_CURES[error.errno]}" if error.errno in _CURES else error.strerror
        # On a full disk, a partial file holds space that smaller files could use.
        return TransferError(cause, restart=error.errno in (errno.ENOSPC, errno.EDQUOT), lost=is_loss(error))
    cause = str(error) if isinstance(error, SchedulerError) else f"{type(error).__name__}: {error}"
    return TransferError(cause, lost=is_loss(error))


def _secrets(processor: Processor) -> set[str]:
    url = processor.url.get_secret_value() if processor.url else ""
    secrets = {*_URL_PASSWORD.findall(url), *_URL_QUERY.findall(url), *_secret_options(processor.options)}
    if processor.password:
        secrets.add(processor.password.get_secret_value())
    return (secrets | set(map(unquote, secrets))) - {""}


def _secret_options(options: Mapping[str, object]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, Mapping):
            yield from _secret_options(value)
        elif isinstance(value, str) and _SECRET_OPTION.search(name):
            yield value
