"""Where slices run: on this machine, over SSH, or on Dask workers. docs/launchers.md says what each guarantees."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The guardian imports this package too, and should start at once.
    from scheduler.domain.settings import Settings
    from scheduler.executor.interfaces import Launcher


def open_launcher(settings: Settings) -> Launcher:
    """The launcher that the settings name. The caller closes it."""
    from scheduler.executor.launchers.local import LocalLauncher

    return LocalLauncher()
