"""What people are told when they are not watching."""

from typing import TYPE_CHECKING

from scheduler.domain.settings import Settings
from scheduler.executor.core.instructions import Instruction, JobNotice, ProcessorNotice
from scheduler.service.on_failure import FailureCommands

if TYPE_CHECKING:
    from scheduler.service.notifier import Notifier


class Alerts:
    """Passes events on to `on_failure` and `notify`. Only `close` ever blocks."""

    def __init__(self, settings: Settings) -> None:
        self._commands = FailureCommands()
        self._settings, self._notifier = settings, _notifier(settings)

    def reconfigure(self, settings: Settings) -> None:
        if settings.notify != self._settings.notify:
            old, self._notifier = self._notifier, _notifier(settings)
            if old:
                old.close(wait=False)
        self._settings = settings

    def hear(self, instruction: Instruction) -> None:
        match instruction:
            case JobNotice("failed", job):
                if self._settings.on_failure:
                    self._commands.run(self._settings.on_failure, job.id, job.error, job.a, job.b)
                # What follows the colon may be the program's own output, with anything in it.
                cause = (job.error or "").partition(": ")[0]
                self.send("failed", f"{job.id} failed on {job.a} and {job.b}: {cause}")
            case JobNotice("overdue", job) if job.unit == "slots":
                self.send("overdue", f"{job.id} has run for more than twice its estimate on {job.a} and {job.b}")
            case ProcessorNotice("away", name):
                self.send("away", f"{name} cannot be reached, so its jobs wait")

    def of_recurrence(self, sort: str, name: str, line: str) -> None:
        if self._settings.on_failure and sort != "recovered":
            self._commands.run(self._settings.on_failure, name, line)
        self.send(sort, line)

    def send(self, sort: str, line: str) -> None:
        if self._notifier:
            self._notifier.add(sort, line)

    def close(self) -> None:
        if self._notifier:
            self._notifier.close()
        self._commands.close()


def _notifier(settings: Settings) -> "Notifier | None":
    if not settings.notify:
        return None
    from scheduler.service.notifier import Notifier

    return Notifier(settings.notify)
