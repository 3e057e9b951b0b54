"""Cost and bound against time, and against ε."""

import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from benchmarks import families
from scheduler.semc.instance import Instance
from scheduler.semc.request import Request
from scheduler.semc.solver import solve

_GRAPHS = {
    "Tree": lambda random: families.tree(random, 300),
    "Partial 3-tree": lambda random: families.partial_ktree(random, 140, 3),
    "Planar": lambda random: families.delaunay(random, 100),
}
_EPSILONS = 0.5, 0.2, 0.1, 0.05, 0.02, 0.01, 0.005


def draw(folder: Path, seconds: float) -> None:
    """The second row ends at the first ε that is not certified in the time."""
    figure = Figure(figsize=(10, 5.6), layout="constrained")
    columns = figure.subplots(2, len(_GRAPHS), sharey="col").T
    for (name, make), (by_time, by_epsilon) in zip(_GRAPHS.items(), columns, strict=True):
        instance = make(np.random.default_rng(7))
        trace, ends = _trace(instance, 0, seconds), []
        for epsilon in _EPSILONS:
            ends.append((epsilon, *_trace(instance, epsilon, seconds)[-1, 1:]))
            if ends[-1][1] > (1 + epsilon) * ends[-1][2]:
                break
        for axes, points, style in ((by_time, trace, {"drawstyle": "steps-post"}), (by_epsilon, ends, {"marker": "o"})):
            x, *lines = np.transpose(points)
            for line, label in zip(lines, ("Cost", "Lower bound"), strict=True):
                axes.plot(x, 100 * (line / trace[-1, 1] - 1), label=label, **style)
            axes.set_xscale("log")
            axes.xaxis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
            axes.spines[["top", "right"]].set_visible(False)
        by_time.set(title=f"{name}, {instance.edges} jobs", xlabel="Seconds, at ε = 0")
        by_epsilon.set(xlabel=f"ε, with at most {seconds:g} s", xlim=(0.7, 0.004))
    columns[0][0].legend(frameon=False)
    figure.supylabel("% over the last cost at ε = 0", size="medium")
    figure.savefig(folder / "convergence.png", dpi=100)


def _trace(instance: Instance, epsilon: float, seconds: float) -> np.ndarray:
    began, points = time.monotonic(), []

    def note(stage: str, cost: int, bound: int) -> None:
        points.append((time.monotonic() - began, cost, bound))

    solve(instance, "ptas", Request(epsilon=epsilon, deadline=began + seconds, progress=note))
    return np.array(points)
