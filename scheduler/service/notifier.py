"""Sends alerts through Apprise, from a thread of its own. Those that come together become one message."""

import logging
import math
import socket
import threading
import time
from collections import Counter
from collections.abc import Sequence

from pydantic import SecretStr

from scheduler.domain.errors import needs_extra

with needs_extra("notify", "The `notify` setting"):
    import apprise

log = logging.getLogger(__name__)

# Seconds. A message goes once the alerts have paused, or have gone on for long; but never soon after the last.
QUIET, LONGEST_WAIT, LEAST_GAP = 3, 60, 30
_LAST_WAIT = 15
_LISTED = 20  # Alerts of each sort in one message.


class Notifier:
    """Collects alerts, and sends them in batches."""

    def __init__(self, urls: Sequence[SecretStr]) -> None:
        logging.getLogger("apprise").setLevel(logging.CRITICAL + 1)  # It quotes URLs.
        self._targets: dict[int, apprise.Apprise] = {}
        for number, url in enumerate(urls, 1):
            if (target := apprise.Apprise()).add(url.get_secret_value()):
                self._targets[number] = target
            else:  # A URL holds its token, so it is never quoted.
                log.error("URL %d of `notify` is not one that Apprise knows, and is left out; check its form", number)
        self._counts, self._lines = Counter[str](), list[str]()
        self._first = self._last = self._sent = -math.inf
        self._closed = False
        self._change = threading.Condition()
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def add(self, sort: str, line: str) -> None:
        with self._change:
            self._last = time.monotonic()
            if not self._counts:
                self._first = self._last
            self._counts[sort] += 1
            if self._counts[sort] <= _LISTED:
                self._lines.append(line)
            self._change.notify()

    def close(self, *, wait: bool = True) -> None:
        """Sends what is left at once."""
        with self._change:
            self._closed = True
            self._change.notify()
        if wait:
            self._thread.join(_LAST_WAIT)
            if self._thread.is_alive():
                log.error("The last notification is still not sent after %d s; check `notify`", _LAST_WAIT)

    def _serve(self) -> None:
        while message := self._next_message():
            senders = [threading.Thread(target=self._send, args=[n, *message], daemon=True) for n in self._targets]
            for sender in senders:
                sender.start()
            for sender in senders:
                sender.join(LONGEST_WAIT)

    def _next_message(self) -> tuple[str, str, str] | None:
        with self._change:
            while not self._closed:
                due = max(min(self._last + QUIET, self._first + LONGEST_WAIT), self._sent + LEAST_GAP)
                if self._counts and due <= time.monotonic():
                    break
                self._change.wait(due - time.monotonic() if self._counts else None)
            counts, lines = self._counts, self._lines
            self._counts, self._lines, self._sent = Counter(), [], time.monotonic()
        title = ", ".join(f"{count:,} {sort}" for sort, count in counts.items())
        more = [f"And {unlisted:,} more."] if (unlisted := counts.total() - len(lines)) else []
        tone = "success" if counts.keys() == {"recovered"} else "failure"
        return (f"bisched on {socket.gethostname()}: {title}", "\n".join(lines + more), tone) if counts else None

    def _send(self, number: int, title: str, body: str, tone: str) -> None:
        try:
            sent = bool(self._targets[number].notify(body, title, tone, body_format="text"))
        except Exception:  # Its text may hold the URL.
            sent = False
        if not sent:
            log.error("Could not notify URL %d of `notify`; try it with `apprise -vv -b test URL`", number)
