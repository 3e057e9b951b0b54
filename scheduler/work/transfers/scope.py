"""What a copy's listings say of a job that an earlier copy stored."""

from collections.abc import Sequence
from typing import NamedTuple

from scheduler.domain.jobs import Job
from scheduler.domain.work import Copy
from scheduler.work.transfers.paths import below
from scheduler.work.transfers.patterns import Patterns


class Scope(NamedTuple):
    copy: Copy
    name: str
    source: str
    destination: str
    selection: Patterns
    unlisted: Sequence[str]  # Folders, from the two tops.

    def covers(self, job: Job) -> bool:
        """Whether the listings would have given such a job, had there still been a need."""
        transfer, path = job.transfer, self._listed_path(job)
        if transfer is None or path is None:
            return False
        if any(getattr(transfer, name) and not getattr(self.copy, name) for name in ("delete", "archive", "checksum")):
            return False
        return bool(transfer.unlisted) or self.selection.takes(path + "/" * transfer.folder)

    def does_without(self, job: Job) -> bool:
        """Whether its failure would only hold up what follows the copy, which excludes it or asks for less."""
        transfer, path = job.transfer, self._listed_path(job)
        if transfer is None or path is None or not (self.copy.delete or self.copy.archive or self.copy.id):
            return False
        path += "/" * transfer.folder
        return self.selection.excludes(path) or self.selection.takes(path)

    def owns(self, name: str) -> bool:
        """Whether it names a stage or a job of this copy."""
        top = self.name.removesuffix("/")
        starts = (top,) if top.endswith(":") else (f"{top}/", f"{top} (")  # A processor's root has no slash after it.
        return f"{name.removeprefix('delete ')}/".startswith(starts)

    def overrules(self, job: Job) -> bool:
        """Whether it is a deletion that this copy has the say in: it has the same two ends, or may bring that name."""
        transfer = job.transfer
        if not (transfer and transfer.delete) or job.b != self.copy.b:
            return False
        if (path := below(self.destination, transfer.destination)) is None:
            return below(transfer.destination, self.destination) is not None
        return self._path(job) is not None or transfer.folder or self.selection.takes(path)

    def _listed_path(self, job: Job) -> str | None:
        path = self._path(job)
        return None if path is None or any(below(folder, path) is not None for folder in self.unlisted) else path

    def _path(self, job: Job) -> str | None:
        """From the two tops, if it is the same from both."""
        if job.transfer is None or (job.a, job.b) != (self.copy.a, self.copy.b):
            return None
        path = below(self.source, job.transfer.source)
        return path if path == below(self.destination, job.transfer.destination) else None
