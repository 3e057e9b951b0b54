"""A program's folder and variables, set in a way that every launcher can carry."""

import shlex
from collections.abc import Mapping, Sequence


def surrounded(words: Sequence[str], cwd: str | None, env: Mapping[str, str]) -> list[str]:
    """Words that run the program in that folder, with those variables. No value is read as syntax.

    >>> surrounded(["make"], "~/my work", {"A": "$1"})[2]
    'cd ~/\\'my work\\' && export \\'A=$1\\' && exec "$@"'
    """
    steps = [f"export {shlex.quote(f'{name}={value}')}" for name, value in env.items()]
    if cwd:
        home, inside = ("~/", cwd[2:]) if f"{cwd}/".startswith("~/") else ("" if cwd[0] == "/" else "./", cwd)
        steps.insert(0, f"cd {home}{shlex.quote(inside)}")
    return ["sh", "-c", " && ".join([*steps, 'exec "$@"']), "sh", *words] if steps else list(words)
