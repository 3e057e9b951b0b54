"""A run as its plan sees it: the files of a folder's copy are one job."""

from collections import defaultdict
from dataclasses import replace
from datetime import datetime

from scheduler.domain.records import Activity, SliceRecord

# What one file's outcome says of the slice that it shared, most telling first.
_TELLING = ("running", "failed", "lost", "away", "stopped", "suspended", "paused")


def by_copy(activity: Activity) -> Activity:
    """With the slices and finishes of copies in place of those of their files."""
    copy_of = activity.copy_of
    shared: defaultdict[tuple[str, str, str, datetime], list[SliceRecord]] = defaultdict(list)
    slices: list[SliceRecord] = []
    for ran in activity.slices:
        (shared[copy_of[ran.job], ran.a, ran.b, ran.started_at] if ran.job in copy_of else slices).append(ran)
    for (copy, *_), files in shared.items():
        outcomes = {ran.outcome for ran in files}
        outcome = next((each for each in _TELLING if each in outcomes), "ok")
        ended = None if outcome == "running" else max(ran.ended_at or ran.started_at for ran in files)
        slices.append(replace(files[0], job=copy, outcome=outcome, ended_at=ended))

    unfinished = {copy.id for copy in activity.copies if copy.files_done < copy.files}
    in_order = sorted(activity.finished.items(), key=lambda pair: pair[1])
    finished = {copy_of.get(job, job): moment for job, moment in in_order if copy_of.get(job) not in unfinished}
    return replace(activity, slices=slices, finished=finished)
