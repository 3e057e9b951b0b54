"""Log lines on standard error: plain for people, or JSON for collectors."""

import json
import logging
from datetime import UTC, datetime
from enum import StrEnum

from scheduler.cli.terminal import say

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class LogFormat(StrEnum):
    TEXT = "text"
    JSON = "json"


class _Handler(logging.Handler):
    def __init__(self, form: LogFormat, timed: bool) -> None:
        super().__init__()
        self._form, self._timed = form, timed

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC).astimezone().isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self.format(record)
        if self._form is LogFormat.JSON:
            fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
            message = json.dumps({"time": time, "level": level, "message": message, **fields}, default=str)
        elif self._timed:
            message = f"{time} {level}: {message}"
        try:
            say(message)
        except OSError:  # A full disk or a closed pipe behind the log must not stop the work.
            self.handleError(record)


def start_logging(form: LogFormat, *, timed: bool = False, level: int = logging.INFO) -> None:
    logger = logging.getLogger("scheduler")
    logger.handlers, logger.propagate = [_Handler(form, timed)], False
    logger.setLevel(level)
