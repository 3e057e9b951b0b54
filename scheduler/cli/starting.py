"""The `init` command."""

from importlib.resources import files
from pathlib import Path
from typing import Annotated

import typer

from scheduler.cli.terminal import show
from scheduler.domain.errors import InputError


def init(file: Annotated[Path, typer.Argument(help="Where to write it.")] = Path("bisched.toml")) -> None:
    """Write a configuration that explains every setting. It never overwrites a file."""
    try:
        file.touch(mode=0o600, exist_ok=False)  # It may come to hold passwords.
        file.write_bytes(files(__package__).joinpath("bisched.toml").read_bytes())
    except FileExistsError:
        raise InputError(f"{file} exists already; remove it first, or name another file") from None
    except OSError as error:
        raise InputError(
            f"cannot write {file}: {error.strerror}; name a file in a folder that you can write to"
        ) from None
    show(f"Wrote {file}. Name your processors there, or go straight to `bisched run JOBS`.")
