"""Lists copies as they are added, to plan them by their sizes and to tell programs their files."""

import logging
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, nullcontext
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from scheduler.domain.errors import InputError
from scheduler.domain.jobs import Job
from scheduler.domain.now import dated, now_in
from scheduler.domain.settings import Settings
from scheduler.domain.work import Copy
from scheduler.launchers import open_launcher
from scheduler.launchers.launcher import Launcher, LaunchError, StoppedError
from scheduler.work.transfers.ends import checked
from scheduler.work.transfers.errors import TransferError
from scheduler.work.transfers.manifest import Manifest

if TYPE_CHECKING:
    from scheduler.work.kind import Context

log = logging.getLogger(__name__)

_AT_ONCE = 6  # Copies that are listed side by side. OpenSSH begins to refuse at ten logins under way.


@dataclass
class Request:
    """A copy that is about to be stored, with its listing if that could be made."""

    copy: Copy
    manifest: Manifest | None = None
    launcher: Launcher | None = None  # That of the listing, if it is still open: its logins serve the copy too.


def listed_early(copy: Copy, settings: Settings, meanwhile: Callable[[], object]) -> Request:
    """Lists one copy while the caller does something else, such as loading the database's library."""
    with ExitStack() as failing:
        launcher = failing.enter_context(closing(open_launcher(settings)))
        (request,) = _listed(
            [checked(dated(copy, now_in(settings.timezone)), settings)], settings, launcher, True, None, meanwhile
        )
        failing.pop_all()
    return replace(request, launcher=launcher)


def with_listings(
    items: Sequence[Job | Copy], settings: Settings, context: "Context | None", *, strict: bool, patience: float | None
) -> list[Job | Request]:
    """The items, with a request in each copy's place. A context lends its launcher, and keeps the logins."""
    copies, requests = [item for item in items if isinstance(item, Copy)], list[Request]()
    if copies:
        copies = _all_checked(copies, settings)
        with nullcontext(context.launcher) if context else closing(open_launcher(settings)) as launcher:
            requests = _listed(copies, settings, launcher, strict, patience)
    in_order = iter(requests)
    return [next(in_order) if isinstance(item, Copy) else item for item in items]


def _all_checked(copies: Sequence[Copy], settings: Settings) -> list[Copy]:
    """Side by side, as `ssh` is asked about each alias."""
    with ThreadPoolExecutor(_AT_ONCE, "estimate") as threads:
        return list(threads.map(lambda copy: checked(copy, settings), copies))


def _listed(
    copies: Sequence[Copy],
    settings: Settings,
    launcher: Launcher,
    strict: bool,
    patience: float | None,
    meanwhile: Callable[[], object] = lambda: None,
) -> list[Request]:
    """If `strict`, one that cannot be listed raises InputError.

    Once none has come to an end for `patience` seconds, the rest are left unlisted, so that they hold up no others.
    """
    from scheduler.work.transfers.listing.survey import list_copy

    def list_one(copy: Copy) -> Request:
        if copy.to:  # Each host is listed when its turn comes.
            return Request(copy)
        try:
            return Request(copy, list_copy(copy, settings, launcher, stop))
        except (TransferError, LaunchError) as error:
            if strict:
                raise InputError(str(error)) from None
            if not copy.after:  # Else what it waits for may yet make its source.
                log.warning("A copy is stored, though it could not be listed: %s", error)
        except StoppedError:
            pass
        return Request(copy)

    stop = threading.Event()
    with ThreadPoolExecutor(_AT_ONCE, "estimate") as threads:
        try:
            waiting = set(futures := [threads.submit(list_one, copy) for copy in copies])
            meanwhile()
            while waiting and (ended := wait(waiting, patience, FIRST_COMPLETED).done):
                waiting -= ended
                for future in ended:
                    future.result()
        finally:
            stop.set()
    return [future.result() for future in futures]
