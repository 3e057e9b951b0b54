"""rsync's wildcards and rules, as regular expressions whose time grows only polynomially with a path's length.

A subject is `d` for a folder or `f` for anything else, and then the path with a slash before it.
"""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import groupby

from scheduler.domain.errors import InputError

_LONGEST = 4096
_MEMBER = r"\[:[a-z]*:\]|\\.|[^\]]"
_TOKEN = re.compile(rf"\*+|\[[!^]?+(?:{_MEMBER}|\])(?:{_MEMBER})*+\]|\\.|.", re.DOTALL)
_RANGE = re.compile(r"\[:([a-z]*):\]|\\?(.)(?:-\\?(.))?", re.DOTALL)
_AND_ALL_IN_IT = re.compile(r"/\*{3,}\Z")
_CLASSES = {
    "alnum": "0-9A-Za-z",
    "alpha": "A-Za-z",
    "blank": r" \t",
    "cntrl": r"\x01-\x1f\x7f",
    "digit": "0-9",
    "graph": "!-~",
    "lower": "a-z",
    "print": " -~",
    "punct": r"!-/:-@\[-`{-~",
    "space": r" \t-\r",
    "upper": "A-Z",
    "xdigit": "0-9A-Fa-f",
}


class Rules:
    """Patterns in order. The first that fits a name decides, and one that begins with "+ " decides against a match.

    What matches a folder matches all in it. `as_rsync` they mean exactly what they do to rsync. Otherwise one with a
    slash inside starts at the top, `/**/` may be a single slash, and `?` stands for a character and not for a byte.
    `top` is a folder's name that stands before each path, and is itself never matched.

    >>> [Rules(["+ keep.log", "*.log"]).match(path) for path in ("keep.log", "a.log", "a.log/keep.log")]
    [False, True, True]
    >>> Rules(["b/c"]).match("a/b/c"), Rules(["b/c"], as_rsync=True).match("a/b/c")
    (False, True)
    """

    def __init__(self, rules: Iterable[str], *, as_rsync: bool = False, top: str = "") -> None:
        self._as_rsync = as_rsync
        self._before = top and f"{top}/"
        self._folders = {self._spelled(top): False}
        self._runs = [
            (not against, _compiled((without_sign(self._spelled(rule)) for rule in run), as_rsync))
            for against, run in groupby(rules, lambda rule: rule.startswith("+ "))
        ]

    def __bool__(self) -> bool:
        return bool(self._runs)

    def match(self, path: str) -> bool:
        """A folder's path ends in a slash."""
        if not self._runs or path in ("", "/"):
            return False
        name = self._spelled(self._before + path.removesuffix("/"))
        if path.endswith("/"):
            return self._holds(name)
        return self._holds(name.rpartition("/")[0]) or self._decides(f"f/{name}")

    def _holds(self, folder: str) -> bool:
        unknown = []
        while folder not in self._folders:
            unknown.append(folder)
            folder = folder.rpartition("/")[0]
        verdict = self._folders[folder]
        for folder in reversed(unknown):
            verdict = self._folders[folder] = verdict or self._decides(f"d/{folder}")
        return verdict

    def _decides(self, subject: str) -> bool:
        for verdict, expression in self._runs:
            if expression.fullmatch(subject):
                return verdict
        return False

    def _spelled(self, text: str) -> str:
        return os.fsencode(text).decode("latin-1") if self._as_rsync and not text.isascii() else text


def without_sign(rule: str) -> str:
    return rule[2:] if rule.startswith(("+ ", "- ")) else rule


def has_inner_slash(pattern: str) -> bool:
    return "/" in _AND_ALL_IN_IT.sub("", pattern.rstrip("/"))


def samples(pattern: str) -> tuple[str, str]:
    """A short and a long path that it matches. NUL stands for a wildcard, and only a wildcard matches that."""
    long = "\0" * 256
    body = _AND_ALL_IN_IT.sub("/", pattern.removeprefix("./").lstrip("/"))
    short = "".join(_sample(token, "\0", "\0") for token in _tokens(re.sub(r"(?<![^/])\*\*/(?=.)", "", body)))
    deep = "".join(_sample(token, long, f"{long}/{long}") for token in _tokens(body))
    return short, deep if has_inner_slash(pattern) else f"{long}/{deep}"


def _sample(token: str, star: str, stars: str) -> str:
    if token[0] == "*":
        return star if token == "*" else stars
    return "\0" if token == "?" or _is_class(token) else token[-1]


def _compiled(patterns: Iterable[str], as_rsync: bool) -> re.Pattern[str]:
    """Patterns that begin alike share that part, so the last name of a path is looked for only once."""
    tails = defaultdict[str, list[str]](list)
    for pattern in patterns:
        for head, tail in _expressions(pattern, as_rsync):
            tails[head].append(tail)
    return re.compile("|".join(f"{head}(?:{'|'.join(each)})" for head, each in tails.items()), re.DOTALL)


def _expressions(pattern: str, as_rsync: bool) -> Iterator[tuple[str, str]]:
    if len(pattern) > _LONGEST:
        raise InputError(f"the pattern {pattern[:40]!r}… is longer than any path; shorten it")
    if as_rsync:
        body, anchored = pattern.removesuffix("/").removeprefix("/"), pattern.startswith("/")
    else:
        body, anchored = pattern.removeprefix("./").strip("/"), has_inner_slash(pattern)
    if not body:
        raise InputError(f"the pattern {pattern!r} names nothing; write one such as '*.tmp'")
    whole = _tokens(body)
    forms = [("d" if pattern.endswith("/") else ".", whole)]
    if _AND_ALL_IN_IT.search(body):  # The folder itself too.
        forms.append(("d", whole[:-2]))
    for sort, tokens in forms:
        if anchored:
            yield sort, _translated(["/", *tokens], as_rsync)
        elif not any(token in ("/", r"\/") or token.startswith("**") for token in tokens):
            yield f"{sort}(?>.*/)", _translated(tokens, as_rsync)
        else:
            yield sort, _translated(tokens if body.startswith("**") else ["**", "/", *tokens], as_rsync)


def _tokens(body: str) -> list[str]:
    """A backslash escapes only in a pattern that has a wildcard."""
    return _TOKEN.findall(body) if re.search(r"[*?\[]", body) else list(body)


def _translated(tokens: list[str], as_rsync: bool) -> str:
    """Each star but the last takes as little as it can, for good: a later one can make up for that."""
    stretches = [[""]]  # Apart by `**`. Each has the fixed runs between its single stars.
    for place, token in enumerate(tokens):
        if token.startswith("**"):
            stretches.append([""])
        elif token == "*":
            stretches[-1].append("")
        elif not as_rsync and tokens[max(place - 2, 0) : place + 1] == ["/", "**", "/"]:
            stretches[-1][-1] += "(?<=/)"
        else:
            stretches[-1][-1] += _single(token)
    expression = ""
    for place, (first, *runs) in enumerate(stretches):
        is_last = place == len(stretches) - 1
        end = f"[^/]*{runs.pop()}" if is_last and runs else ""
        stretch = first + "".join(f"(?>[^/]*?{run})" for run in runs) + end
        expression += stretch if not place else f".*{stretch}" if is_last else f"(?>.*?{stretch})"
    return expression


def _is_class(token: str) -> bool:
    return token[0] == "[" and len(token) > 1


def _single(token: str) -> str:
    if not _is_class(token):
        return "[^/]" if token == "?" else re.escape(token[-1])
    negated, members = token[1] in "!^", ""
    for name, first, last in _RANGE.findall(token[1 + negated : -1]):
        if first:
            members += re.escape(first) + (f"-{re.escape(last)}" if last > first else "")
        elif name in _CLASSES:
            members += _CLASSES[name]
        else:
            raise InputError(f"a pattern has the unknown class [:{name}:]; write one of {', '.join(_CLASSES)}")
    return rf"(?![/\0])[{'^' * negated}{members}]"
