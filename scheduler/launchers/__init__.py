"""Where slices run: on this machine, over SSH, or on Dask workers. See docs/reference/launchers.md."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:  # The guardian imports this package too, and should start at once.
    from scheduler.domain.settings import Settings
    from scheduler.launchers.launcher import Launcher


def open_launcher(settings: Settings) -> Launcher:
    """The launcher that the settings name. It reaches for nothing yet. The caller closes it."""
    from scheduler.domain.errors import needs_extra
    from scheduler.launchers.direct import DirectLauncher

    if settings.launcher == "dask":
        with needs_extra("dask", "The Dask launcher"):
            from scheduler.launchers.dask.launcher import DaskLauncher
        return DaskLauncher(settings.dask, settings.ssh)
    return DirectLauncher(settings.ssh, over_ssh=settings.launcher == "ssh")
