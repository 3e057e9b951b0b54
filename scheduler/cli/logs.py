"""Log lines on standard error: plain for people, or JSON for collectors."""

import json
import logging
from datetime import UTC, datetime
from enum import StrEnum

from scheduler.cli.terminal import say

_STANDARD = {*vars(logging.makeLogRecord({})), "message", "asctime"}
_REPEATABLE = 100  # Characters. A longer error that a whole queue shares is given once.


class LogFormat(StrEnum):
    """The values of --log-format."""

    TEXT = "text"
    JSON = "json"


class _Handler(logging.Handler):
    """Writes log records to standard error."""

    def __init__(self, form: LogFormat, timed: bool) -> None:
        super().__init__()
        self._form, self._timed = form, timed
        self._last_failure = ""

    def emit(self, record: logging.LogRecord) -> None:
        time = datetime.fromtimestamp(record.created, UTC).astimezone().isoformat(timespec="milliseconds")
        level, message = record.levelname.lower(), self.format(record)
        if self._form is LogFormat.JSON:
            fields = {name: value for name, value in vars(record).items() if name not in _STANDARD}
            message = json.dumps({"time": time, "level": level, "message": message, **fields}, default=str)
        elif self._timed:
            message = f"{time} {level}: {message}"
        elif getattr(record, "event", None) == "failed" and isinstance(record.args, tuple):
            name, error = map(str, record.args)
            if error == self._last_failure and len(error) > _REPEATABLE:
                message = f"{name} failed in the same way"
            self._last_failure = error
        say(message)


def start_logging(form: LogFormat, *, timed: bool = False, level: int = logging.INFO) -> None:
    logger = logging.getLogger("scheduler")
    logger.handlers, logger.propagate = [_Handler(form, timed)], False
    logger.setLevel(level)
