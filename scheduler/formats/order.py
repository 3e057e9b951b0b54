"""The column `after`, once every id in the file is known. Ids from elsewhere are checked later."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from scheduler.domain.dependencies import OrderCycleError, in_order
from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.formats.sheet import Sheet


def resolve_after(sheet: Sheet, jobs: list[Job | Copy], numbers: Sequence[int], rows: Mapping[str, int]) -> None:
    """Corrects other spellings of the file's ids in place. `numbers` holds each job's row, and `rows` each id's."""
    for word in sorted(sheet.readers.taken_for_empty & rows.keys()):
        sheet.refuse(rows[word], f"in after, {word!r} could be this job or an empty cell; give the job another id")
    for index, job in enumerate(jobs):
        if job.after and not all(name in rows for name in job.after):
            after = [each for name in job.after for each in _meant(name, rows, sheet.switched_off)]
            jobs[index] = job if after == list(job.after) else replace(job, after=after)
            for name in after:
                if name not in rows and name in sheet.switched_off:
                    # To run it all the same could load what was never dumped.
                    cure = "switch this row off too, or take that id out"
                    sheet.refuse(numbers[index], f"it waits for {name!r}, which is switched off; {cure}", "after")
    _refuse_cycle(sheet, jobs, numbers, rows)


def _refuse_cycle(sheet: Sheet, jobs: list[Job | Copy], numbers: Sequence[int], rows: Mapping[str, int]) -> None:
    # Most files list each job below all that it waits for, and so have none.
    if any(rows.get(name, -1) >= number for job, number in zip(jobs, numbers, strict=True) for name in job.after):
        try:
            in_order({job.id: job.after for job in jobs if job.id})
        except OrderCycleError as error:
            sheet.refuse(rows[error.cycle[0]], str(error), "after")


def _meant(name: str, on: Mapping[str, int], off: set[str]) -> list[str]:
    """People part ids by commas or spaces too, and pandas writes 7 as 7.0 in a column that has gaps."""
    for names in ([name], [name.removesuffix(".0")], [f"{name}.0"], re.split(r"\s*[,|]\s*", name), name.split()):
        if all(each in on or each in off for each in names):
            return names
    return [name]
