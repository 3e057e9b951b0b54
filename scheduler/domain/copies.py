"""How far the copy of a folder has come."""

from dataclasses import dataclass

from scheduler.domain.units import format_duration, format_size


@dataclass(frozen=True, slots=True)
class CopyRecord:
    """Its id is the one that it has in a plan. Its rate and its time left count only while it has its ports."""

    id: str
    a: str
    b: str
    files: int
    files_done: int
    files_failed: int
    size: int  # Bytes.
    size_done: int
    running: bool
    rate: float | None  # Bytes a second.
    seconds_left: float | None

    @property
    def progress_line(self) -> str:
        words = [
            f"{self.files_done:,} of {self.files:,} files",
            f"{format_size(self.size_done)} of {format_size(self.size)}",
            self.files_failed and f"{self.files_failed:,} failed",
            self.rate and f"{format_size(self.rate)}/s",
            self.seconds_left and f"{format_duration(max(round(self.seconds_left), 1))} left",
        ]
        return ", ".join(str(each) for each in words if each)
