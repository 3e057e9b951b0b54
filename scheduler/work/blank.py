"""Jobs that say how long they take but not what they do."""

from scheduler.executor.slices import Control, LiveSlice, Outcome
from scheduler.work.kind import Context, Kind


class Blank(Kind):
    """The kind of job that can be planned but not run."""

    def perform(self, slice_: LiveSlice, control: Control, context: Context) -> Outcome:
        error = "it has no command, so it can be planned but not run; add it again with one"
        return Outcome("failed", error=error, retry=False)
