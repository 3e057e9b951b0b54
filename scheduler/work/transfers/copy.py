"""The outline of a copy."""

from scheduler.work.transfers.manifest import Step
from scheduler.work.transfers.run import CopyRun


def copy(run: CopyRun) -> None:
    """Goes as far as it can. Each step does only what is left of it, so a copy that has paused starts here again."""
    run.list()
    arrived = run.carry_out(Step.OBSTACLES) and run.carry_out(Step.FILES)
    if run.has_lost_files():  # They may have been renamed, and a mirror must lose them too.
        run.list_again()
        arrived = run.carry_out(Step.OBSTACLES) and run.carry_out(Step.FILES)
    if arrived and run.carry_out(Step.LEFTOVERS) and run.carry_out(Step.DELETIONS):
        run.carry_out(Step.FOLDERS)
