"""Progress bars: on a terminal, and never in a pipe."""

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING

from scheduler.domain.errors import SchedulerError

if TYPE_CHECKING:
    from rich.progress import Progress, TaskID

    from scheduler.domain.copies import CopyRecord
    from scheduler.domain.plans import Watcher

Copies = Callable[[], Sequence["CopyRecord"]]

_COPIES_SHOWN = 8


@contextmanager
def solver_bar() -> Iterator["Watcher"]:
    with _bars("Planning") as (bars, task):

        def watch(stage: str, cost: float, bound: float) -> None:
            gap = f", gap {cost / bound - 1:.2%}" if bound else ""
            bars.update(task, description=f"{stage}: cost {cost:,.0f}, bound {bound:,.0f}{gap}")

        yield watch


@contextmanager
def jobs_bar(title: str = "Running", copies: Copies | None = None) -> Iterator[Callable[[int, int], None]]:
    """Has a bar for each of the first few `copies` too."""
    if not sys.stderr.isatty():
        yield lambda ended, left: None
        return
    with _bars(title) as (bars, task):
        over = threading.Event()
        if copies:
            threading.Thread(target=_follow, args=(copies, bars, over), daemon=True).start()

        def watch(ended: int, left: int) -> None:
            bars.update(task, completed=ended, total=ended + left, description=f"{ended:,}/{ended + left:,} {title}")

        try:
            yield watch
        finally:
            over.set()


@contextmanager
def busy_bar(title: str) -> Iterator[None]:
    with _bars(title) if sys.stderr.isatty() else nullcontext():  # Rich is slow to import.
        yield


def _follow(copies: Copies, bars: "Progress", over: threading.Event) -> None:
    from scheduler.formats.broadcasts import merged

    tasks: dict[str, TaskID] = {}
    while not over.wait(0.5):
        with suppress(SchedulerError):  # The run itself reports a database that is away.
            shown = {
                copy.id: copy for copy in sorted(merged(copies()), key=lambda copy: not copy.running)[:_COPIES_SHOWN]
            }
            for name in tasks.keys() - shown.keys():
                bars.remove_task(tasks.pop(name))
            for name, copy in shown.items():
                if name not in tasks:
                    tasks[name] = bars.add_task("")
                text = f"{copy.progress_line}: {ascii(name)[1:-1] if not name.isprintable() else name}"
                bars.update(tasks[name], completed=copy.size_done, total=copy.size or None, description=text)


@contextmanager
def _bars(title: str) -> Iterator[tuple["Progress", "TaskID"]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    console, quiet = Console(stderr=True), not sys.stderr.isatty()
    with Progress(*columns, console=console, transient=True, redirect_stdout=False, disable=quiet) as bars:
        yield bars, bars.add_task(title, total=None)
