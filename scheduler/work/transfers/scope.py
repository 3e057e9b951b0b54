"""What a copy's listings say of a job that an earlier copy stored."""

from collections.abc import Sequence
from typing import NamedTuple

from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.work.transfers.paths import below
from scheduler.work.transfers.patterns import Patterns


class Scope(NamedTuple):
    copy: Copy
    source: str
    destination: str
    selection: Patterns
    unlisted: Sequence[str]  # Folders, from the two tops.

    def covers(self, job: Job) -> bool:
        """Whether the listings would have given such a job, had there still been a need."""
        copy, transfer, path = self.copy, job.transfer, self._path(job)
        if transfer is None or path is None or any(below(folder, path) is not None for folder in self.unlisted):
            return False
        if any(getattr(transfer, option) and not getattr(copy, option) for option in ("delete", "archive", "checksum")):
            return False
        return bool(transfer.unlisted) or self.selection.takes(path + "/" * transfer.folder)

    def does_without(self, job: Job) -> bool:
        """Whether the copy excludes it, and has later stages or followers that its failure would hold up."""
        copy, path = self.copy, self._path(job)
        followed = copy.delete or copy.archive or copy.id
        return bool(followed and job.transfer and path and self.selection.excludes(path + "/" * job.transfer.folder))

    def overrules(self, job: Job) -> bool:
        """Whether it is a deletion that this copy has the say in: it has the same two ends, or may bring that name."""
        transfer = job.transfer
        if not (transfer and transfer.delete) or job.b != self.copy.b:
            return False
        if (path := below(self.destination, transfer.destination)) is None:
            return below(transfer.destination, self.destination) is not None
        return self._path(job) is not None or transfer.folder or self.selection.takes(path)

    def _path(self, job: Job) -> str | None:
        """From the two tops, if it is the same from both."""
        if job.transfer is None or (job.a, job.b) != (self.copy.a, self.copy.b):
            return None
        path = below(self.source, job.transfer.source)
        return path if path == below(self.destination, job.transfer.destination) else None
