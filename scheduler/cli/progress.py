"""Progress bars: on a terminal, and never in a pipe."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def solver_bar() -> Iterator[Callable[[str, float, float], None]]:
    with _bar("Planning", counted=False) as update:

        def watch(stage: str, cost: float, bound: float) -> None:
            gap = f", gap {cost / bound - 1:.2%}" if bound else ""
            update(description=f"{stage}: cost {cost:,.0f}, bound {bound:,.0f}{gap}")

        yield watch


@contextmanager
def jobs_bar(title: str = "Running") -> Iterator[Callable[[int, int], None]]:
    with _bar(title, counted=True) as update:
        yield lambda ended, left: update(completed=ended, total=ended + left)


@contextmanager
def busy_bar(title: str) -> Iterator[None]:
    with _bar(title, counted=False):
        yield


@contextmanager
def _bar(title: str, *, counted: bool) -> Iterator[Callable[..., None]]:
    if not sys.stderr.isatty():
        yield lambda **fields: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn

    columns = [BarColumn(20), *([MofNCompleteColumn()] if counted else []), TimeElapsedColumn()]
    text = TextColumn("{task.description}", markup=False)
    with Progress(*columns, text, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=None)

        def update(**fields: Any) -> None:
            progress.update(task, **fields)

        yield update
