"""Safe output: a file is written whole or not at all, and a name in a CSV cell is never a formula."""

import os
import re
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from scheduler.domain.errors import InputError

# A spreadsheet may split a line at a semicolon or a tab too, so what follows one can also begin a cell.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")


def as_text(cell: str) -> str:
    """The cell, with an apostrophe wherever a spreadsheet would see the start of a formula."""
    return _FORMULA.sub(r"\1'", cell)


def check_writable(path: Path) -> None:
    """Refuses a path that could not be written, so that no long work is done for nothing."""
    folder = Path(os.path.realpath(path)).parent
    if os.path.isdir(path):
        raise InputError(f"{path}: it is a folder; name a file in it")
    if not os.path.isdir(folder):
        raise InputError(f"{path}: the folder {folder} does not exist; create it, or choose another")
    if not os.access(folder, os.W_OK) or (os.path.exists(path) and not os.access(path, os.W_OK)):
        raise InputError(f"{path}: you may not write there; choose another place")


@contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """A stream whose text replaces the file only when the block ends well."""
    check_writable(path)
    target = Path(os.path.realpath(path))  # A link stays a link.
    draft = target.with_name(f".bisched-{secrets.token_hex(6)}.tmp")
    try:
        with open(draft, "x", encoding="utf-8", errors="backslashreplace", newline="") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(f"{path}: it cannot be written ({error.strerror}); choose another place") from None
    finally:
        with suppress(OSError):
            draft.unlink()
