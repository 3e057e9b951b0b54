"""The proved gap against time, as `progress` reports it."""

import time
from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

import scheduler

_FILES = ("openshop-20", "delaunay-3k", "backbone-planar", "zoo-links")


def plot_gaps(corpus: Path, picture: Path) -> bool:
    figure = Figure(figsize=(8, 4.2), layout="constrained")
    axes = figure.subplots()
    for name in _FILES:
        seconds, gaps = zip(*_trace(corpus / f"{name}.csv"), strict=True)
        (line,) = axes.step(seconds, gaps, where="post")
        axes.annotate(
            name, (seconds[-1], gaps[-1]), (4, 0), textcoords="offset points", color=line.get_color(), va="center"
        )
    axes.axhline(2, color="grey", linestyle=":")
    axes.set(xscale="log", yscale="log", xlabel="Seconds", ylabel="Proved gap, %", xlim=(0.02, 40))
    axes.set_yticks([0.5, 1, 2, 5, 10])
    for axis in (axes.xaxis, axes.yaxis):
        axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
    axes.spines[["top", "right"]].set_visible(False)
    figure.savefig(picture, dpi=110)
    return True


def _trace(jobs: Path) -> list[tuple[float, float]]:
    began, points = time.monotonic(), []

    def note(stage: str, cost: float, bound: float) -> None:
        points.append((time.monotonic() - began, 100 * (cost / bound - 1)))

    scheduler.solve(jobs, epsilon=0, time_limit=10, progress=note)
    return points
