"""How far a run of a copy has come."""

from dataclasses import dataclass
from datetime import datetime

from scheduler.domain.units import format_duration, format_size


@dataclass(frozen=True, slots=True)
class CopyRecord:
    """One run of a copy. `files` and `size` count what it has to bring, and not what was there already."""

    id: str
    a: str
    b: str
    files: int
    files_done: int
    files_failed: int
    size: int  # Bytes.
    size_done: int
    running: bool
    rate: float | None  # Bytes a second, while it has its ports.
    seconds_left: float | None
    source: str = ""
    destination: str = ""
    state: str = "pending"
    unchanged: int = 0
    deleted: int = 0
    started_at: datetime | None = None
    finished_at: datetime | None = None
    error: str | None = None

    @property
    def bytes(self) -> int:
        return self.size

    @property
    def progress_line(self) -> str:
        if not (self.files or self.unchanged or self.finished_at):
            return "not listed yet"
        words = [
            f"{self.files_done:,} of {self.files:,} files",
            f"{format_size(self.size_done)} of {format_size(self.size)}",
            self.files_failed and f"{self.files_failed:,} failed",
            self.finished_at and self.unchanged and f"{self.unchanged:,} unchanged",
            self.deleted and f"{self.deleted:,} deleted",
            self.rate and f"{format_size(self.rate)}/s",
            self.seconds_left and f"{format_duration(max(round(self.seconds_left), 1))} left",
        ]
        return ", ".join(str(each) for each in words if each)
