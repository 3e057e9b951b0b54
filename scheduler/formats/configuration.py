"""Finds and reads `bisched.toml`."""

import logging
import os
import re
import tomllib
from bisect import bisect_left
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, SecretStr, ValidationError

from scheduler.domain.errors import InputError
from scheduler.domain.links import Link
from scheduler.domain.processors import Processor
from scheduler.domain.settings import Settings
from scheduler.formats.problems import Problems, explain, nearest
from scheduler.formats.text import read_text

log = logging.getLogger(__name__)

DEFAULT_FILE = Path("bisched.toml")
MAX_BYTES = 16 << 20
_NO_PATH = re.compile(r"://|^:memory:$|^(postgres|sqlite)[\w+]*:|\b(host|password|dbname) *=")

Keys = Sequence[str | int]
Model = TypeVar("Model", bound=BaseModel)


def load_settings(path: Path | None = None) -> Settings:
    """The settings in `path`, else in BISCHED_CONFIG, else in ./bisched.toml, else the defaults.

    BISCHED_DATABASE overrides the database.
    """
    if path is None and (named := os.environ.get("BISCHED_CONFIG")):
        path = Path(os.path.expanduser(named))
        if not path.exists():
            raise InputError(f"BISCHED_CONFIG names {path}, which does not exist; mend the variable or unset it")
    if path is None and os.path.lexists(DEFAULT_FILE):
        path = DEFAULT_FILE
    settings = Settings() if path is None else _read(Path(path))
    if database := os.environ.get("BISCHED_DATABASE", "").strip():
        return settings.model_copy(update={"database": SecretStr(database)})
    if path is None:
        return settings
    resolve = _named_database if "database" in settings.model_fields_set else _default_database
    return settings.model_copy(
        update={"database": SecretStr(resolve(settings.database.get_secret_value(), Path(path)))}
    )


def _default_database(location: str, file: Path) -> str:
    """The default is in the current folder, unless only the configuration's folder has a database."""
    here = Path(location.removeprefix("sqlite:///")).absolute()
    beside = file.absolute().with_name(here.name)
    if not os.path.isfile(beside) or os.path.realpath(beside) == os.path.realpath(here):
        return location
    if not os.path.exists(here):
        return str(beside)
    log.info("%s names no database, so %s is used, not %s; set `database` there to choose.", file, here, beside)
    return location


def _named_database(location: str, file: Path) -> str:
    """With the path of an SQLite file counted from the configuration's folder."""
    folder = file.absolute().parent
    if url := re.fullmatch(r"(sqlite[+\w]*:///)(?!:memory:|file:)(.+)", location):
        return f"{url[1]}{folder / os.path.expanduser(url[2])}"
    if not location or _NO_PATH.search(location):
        return location
    # A bare path was once counted from the current folder, where its jobs may still be.
    meant, here = folder / os.path.expanduser(location), Path(location).absolute()
    if not os.path.isfile(here) or os.path.realpath(here) == os.path.realpath(meant):
        return str(meant)
    if os.path.exists(meant):
        log.warning("%s: the database is %s, not %s; to use that one, give its whole path.", file, meant, here)
        return str(meant)
    log.warning(
        "%s: the database %s is used because %s does not exist, but it is found only from this folder; "
        "give its whole path as the database.",
        *(file, here, meant),
    )
    return str(here)


def _read(path: Path) -> Settings:
    text = read_text(path, MAX_BYTES)
    lines = text.split("\n")
    try:
        settings = Settings.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(str(error), lines, path) from None
    except RecursionError:
        raise InputError(f"{path}: its brackets are nested too deeply; check that it is the right file") from None
    except ValidationError as invalid:
        problems = Problems(str(path))
        for finding in invalid.errors():
            keys = finding["loc"]
            place = f"line {_line_of(keys, lines)}, {'.'.join(key for key in keys if isinstance(key, str))}"
            problems.add(place, _unknown(keys) if finding["type"] == "extra_forbidden" else explain(finding))
        raise problems.error() from None
    return _anchored(settings, path.absolute().parent)


def _syntax_error(message: str, lines: list[str], path: Path) -> InputError:
    """The line is described, not quoted, since it may hold a password."""
    cause, _, position = message.partition(" (at ")
    number = int(found[0]) if (found := re.search(r"\d+", position)) else len(lines)
    line = lines[number - 1]
    if re.search("[“”‘’„]", line):
        cure = 'replace the curly quotes with straight ones (")'
    elif re.search(r"[^\S \t]|\u200b", line):
        cure = "retype the line's spaces: one is a no-break or invisible space"
    elif "\\" in line:
        cure = "put text with backslashes in single quotes"
    elif "overwrite" in cause or "twice" in cause:
        cure = "it is set twice, so remove one"
    else:
        cure = 'write name = "text", name = 1.5 or name = true, and start a comment with #'
    return InputError(f"{path}, line {number}: this is not valid TOML ({cause}); {cure}")


def _line_of(keys: Keys, lines: list[str]) -> int:
    """tomllib keeps no positions, so this bisects for the shortest start of the file that holds the setting."""

    def parsed(count: int) -> tuple[int, dict[str, Any]]:
        while True:
            try:
                return count, tomllib.loads("\n".join(lines[:count]))
            except tomllib.TOMLDecodeError:
                count -= 1  # The cut fell inside a value of several lines.

    def depth(count: int) -> int:
        value: Any = parsed(count)[1]
        for reached, key in enumerate(keys):
            try:
                value = value[key]
            except (LookupError, TypeError):
                return reached
        return len(keys)

    last = bisect_left(range(len(lines) + 1), depth(len(lines)), key=depth)
    return parsed(max(last - 1, 0))[0] + 1


def _unknown(keys: Keys) -> str:
    model: type[BaseModel] = Settings
    remaining = [key for key in keys[:-1] if isinstance(key, str)]
    while remaining:
        annotation = model.model_fields[remaining.pop(0)].annotation
        if get_args(annotation)[:1] == (str,):
            del remaining[:1]  # The name of a processor or a link.
        kinds = (annotation, *get_args(annotation))
        model = next((kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel)), model)
    name, known = str(keys[-1]), [field for field in model.model_fields if field != "name"]
    if model is Link and name == "rate":
        return "a link has no first estimate; set max_rate, or give its processors a rate"
    if model is not Settings and name in Settings.model_fields:
        return "this setting belongs at the top of the file; move it above the first [table]"
    if suggestion := nearest(name, known):
        return f"there is no such setting; did you mean {suggestion!r}?"
    if model is Settings and name in Processor.model_fields:
        return "this setting belongs to a processor; move it under [processors.NAME]"
    return f"there is no such setting; remove it, or use one of {', '.join(known)}"


def _anchored(model: Model, folder: Path) -> Model:
    """With every relative path counted from the file's folder, because cron and services start elsewhere."""

    def absolute(path: str | Path) -> Path:
        return folder / os.path.expanduser(path)

    def anchor(name: str, value: Any) -> Any:
        if isinstance(value, Path):
            return absolute(value)
        if isinstance(value, BaseModel):
            return _anchored(value, folder)
        if name == "processors":
            return {key: _anchored(processor, folder) for key, processor in value.items()}
        if name == "url" and value and not re.match(r"[^/]*:", value.get_secret_value()):
            return SecretStr(str(absolute(value.get_secret_value())))
        return value

    return model.model_copy(update={name: anchor(name, getattr(model, name)) for name in model.model_fields_set})
