"""What a program prints."""

import codecs
from collections.abc import Callable

KEPT_BYTES = 2**20


class Output:
    """Keeps the tail of one stream, and passes all of it on as text."""

    def __init__(self, listener: Callable[[str], None] | None = None) -> None:
        self._listener = listener
        self._decoder = codecs.getincrementaldecoder("utf-8")("replace")
        self._tail = bytearray()

    def add(self, data: bytes) -> None:
        self._tail += data
        del self._tail[:-KEPT_BYTES]
        if self._listener and (text := self._decoder.decode(data)):
            self._listener(text)

    def text(self) -> str:
        return self._tail.decode(errors="replace")
