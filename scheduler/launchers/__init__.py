"""Where slices run: on this machine, over SSH, on Dask workers or as Slurm steps. See docs/reference/launchers.md."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

if TYPE_CHECKING:  # The guardian imports this package too, and should start at once.
    from scheduler.domain.settings import Settings
    from scheduler.launchers.launcher import Launcher


class Capabilities(NamedTuple):
    """What a launcher can do. Kinds of work ask this, and never which launcher it is."""

    runs_on_hosts: bool = False  # Whether a program runs on its processor's own machine, and not on this one.
    calls_on_hosts: bool = False  # Whether a function does too.
    has_allocation: bool = False  # Whether its hosts are those of a Slurm allocation.


_CAPABILITIES = {
    "local": Capabilities(),
    "ssh": Capabilities(runs_on_hosts=True),
    "dask": Capabilities(runs_on_hosts=True, calls_on_hosts=True),
    "slurm": Capabilities(runs_on_hosts=True, has_allocation=True),
}


def capabilities(settings: Settings) -> Capabilities:
    return _CAPABILITIES[settings.launcher]


def open_launcher(settings: Settings) -> Launcher:
    """The launcher that the settings name. It reaches for nothing yet. The caller closes it."""
    from scheduler.domain.errors import needs_extra
    from scheduler.launchers.direct import DirectLauncher

    if settings.launcher == "dask":
        with needs_extra("dask", "The Dask launcher"):
            from scheduler.launchers.dask.launcher import DaskLauncher
        return DaskLauncher(settings.dask, settings.ssh)
    return DirectLauncher(settings.ssh, over_ssh=settings.launcher == "ssh", as_steps=settings.launcher == "slurm")
