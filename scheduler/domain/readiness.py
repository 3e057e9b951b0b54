"""How to tell that a job's `command_b` is ready for its `command`."""

import re
from dataclasses import dataclass

from scheduler.domain.errors import InputError
from scheduler.domain.units import parse_duration


@dataclass(frozen=True, slots=True)
class Readiness:
    """The sign that `command_b` is ready: a pattern in its output, a listening port, or else a delay."""

    pattern: re.Pattern[str] | None = None
    port: int | None = None
    delay: float = 1.0


def parse_ready(text: str | None) -> Readiness:
    """Reads `port:NUMBER`, `delay:DURATION`, `regex:PATTERN`, or else text that the program prints.

    >>> parse_ready("port:5201").port, parse_ready("delay:2m").delay, parse_ready("(up)").pattern.search("is (up)")[0]
    (5201, 120, '(up)')
    """
    if not text:
        return Readiness()
    match text.partition(":"):
        case "port", ":", number:
            if not (re.fullmatch(r"\s*[0-9]{1,5}\s*", number) and 0 < int(number) < 65536):
                raise InputError(f"ready is {text!r}, which names no port; write it like port:5201")
            return Readiness(port=int(number))
        case "delay", ":", duration:
            if (delay := parse_duration(duration)) < 0:
                raise InputError(f"ready is {text!r}, which is no delay; write it like delay:2s")
            return Readiness(delay=delay)
        case "regex", ":", pattern:
            try:
                return Readiness(re.compile(pattern, re.MULTILINE))
            except (re.error, OverflowError, RecursionError) as error:
                raise InputError(f"ready is {text!r}, which is no regular expression ({error}); mend it") from None
    return Readiness(re.compile(re.escape(text)))
