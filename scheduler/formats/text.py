"""The one place where bytes from a file or standard input become text."""

import codecs
import gzip
import io
import logging
import os
import re
import sys
import zlib
from pathlib import Path
from typing import IO

from scheduler.domain.errors import InputError

MAX_BYTES = 1 << 30

log = logging.getLogger(__name__)

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""")
# Other code pages, read as Windows-1252, give runs of accented letters, or symbols in the middle of words.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0]{4}|(?<![A-Za-zÀ-ÿ])[^\0-\x7f\xa0]{2,}(?![A-Za-zÀ-ÿ])|[ƒ†‡ˆ‰˜¤¦¨¬¯¸\ufffd]|[£¥³¹¼½¾‚][^\W\d]"
)
_CURE = "save it as UTF-8, or name its encoding, as in BISCHED_ENCODING=cp1251"


def source_name(source: str | Path) -> str:
    """What messages call the source."""
    return "standard input" if str(source) == "-" else str(source)


def read_text(source: str | Path, limit: int = MAX_BYTES) -> str:
    """The text of a file, or of standard input for "-", with every line end as a line feed."""
    return decode(read_bytes(source, limit), source_name(source))


def read_bytes(source: str | Path, limit: int = MAX_BYTES) -> bytes:
    """The content, unpacked if it is gzipped. Past `limit` bytes it is refused."""
    name = source_name(source)
    too_large = InputError(f"{name}: it is larger than the limit of {limit >> 20:,} MiB; split it into parts")
    try:
        if str(source) == "-":
            data = _read(sys.stdin.buffer, limit)
        else:
            with open(source, "rb") as file:
                if os.fstat(file.fileno()).st_size > limit:
                    raise too_large
                data = _read(file, limit)
        if data.startswith(b"\x1f\x8b"):
            # Measured first, as a small file can unpack to more than the memory holds.
            if gzip.GzipFile(fileobj=io.BytesIO(data)).seek(limit + 1) > limit:
                raise too_large
            data = _read(gzip.GzipFile(fileobj=io.BytesIO(data)), limit)
    except MemoryError:
        raise out_of_memory(source, limit) from None
    except FileNotFoundError:
        raise InputError(f"{name}: there is no such file; check the path") from None
    except IsADirectoryError:
        raise InputError(f"{name}: it is a folder; name a file in it") from None
    except (gzip.BadGzipFile, EOFError, zlib.error):
        raise InputError(f"{name}: the gzip file is damaged or cut short; copy it again") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read ({error.strerror}); check the path and its permissions") from None
    if len(data) > limit:
        raise too_large
    return data


def out_of_memory(source: str | Path, limit: int = MAX_BYTES) -> InputError:
    return InputError(
        f"{source_name(source)}: it is larger than the memory allows, or than the limit of {limit >> 20:,} MiB; "
        "split it into parts"
    )


def _read(stream: IO[bytes] | gzip.GzipFile, limit: int) -> bytes:
    """In pieces, since one read would reserve the whole limit. It stops soon after passing it."""
    data = io.BytesIO()
    while data.tell() <= limit and data.write(stream.read(1 << 20)):
        pass
    return data.getvalue()


def decode(data: bytes, name: str) -> str:
    """Text from bytes in any usual encoding. `name` is for messages."""
    encoding = _marked_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{name}: it declares the unknown encoding {encoding!r}; save it as UTF-8") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise _damaged(data, error, name) from None
        text = _from_code_page(data, error, name)
    # Joined files hold further byte-order marks, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        line = _line(text[: text.index("\0")])
        raise InputError(f"{name}, line {line}: it holds a NUL character; remove it, or save the file as text in UTF-8")
    return _unfenced(text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n"))


def _unfenced(text: str) -> str:
    """Without the ``` lines that come along from a README. The other lines keep their numbers."""
    if fenced := re.fullmatch(r"(\s*)```\w*(\n.*\n)```\s*", text, re.DOTALL):
        return fenced[1] + fenced[2]
    return text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if declared := _DECLARATION.match(data):
        return declared[1].decode()
    # With no mark, UTF-16 shows itself by the zero bytes of its ASCII characters, which all fall on one side.
    head = data[:4096].rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 16 and min(even, odd) <= max(even, odd) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _from_code_page(data: bytes, failure: UnicodeDecodeError, name: str) -> str:
    """A code page leaves no mark. Western European text is read with a warning; any other must be named."""
    if b"\0" in data:
        raise InputError(f"{name}: it is not a text file; save it as text in UTF-8")
    if encoding := os.environ.get("BISCHED_ENCODING"):
        try:
            return data.decode(encoding)
        except LookupError:
            raise InputError(f"BISCHED_ENCODING: {encoding!r} is unknown; use a name such as cp1251 or gbk") from None
        except UnicodeDecodeError as error:
            raise _damaged(data, error, name) from None
    as_utf8 = data.decode(errors="replace")
    bad = as_utf8.count("\ufffd")
    if len(as_utf8) - len(as_utf8.encode("ascii", errors="ignore")) - bad >= bad:
        raise _damaged(data, failure, name)  # Most of it is UTF-8.
    text = data.decode("cp1252", errors="replace")
    if odd := _NOT_WESTERN.search(text):
        line = _line(text[: odd.start()])
        raise InputError(f"{name}, line {line}: the text is neither UTF-8 nor Windows-1252; {_CURE}")
    if re.search(rb"[\xc2-\xc5][\x80-\xbf]|\xe2\x80[\x80-\xbf]", data):
        raise _damaged(data, failure, name)  # A little of it is.
    before, after = text[: failure.start], text[failure.start :]
    word = re.split(r"\W", before[-20:])[-1] + after[0] + re.split(r"\W", after[1:20])[0]
    log.warning("%s is not UTF-8, so it was read as Windows-1252. If %r is wrong, %s.", name, word, _CURE)
    return text


def _damaged(data: bytes, error: UnicodeDecodeError, name: str) -> InputError:
    line = _line(data[: error.start].decode(error.encoding, errors="replace"))
    return InputError(
        f"{name}, line {line}: the text is damaged or mixes encodings; retype that line and save the file as UTF-8"
    )


def _line(before: str) -> int:
    return (before.count("\n") or before.count("\r")) + 1
