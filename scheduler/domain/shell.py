"""Enough of the shell's grammar to give a script values that stay text.

A value is assigned to a variable first, so the shell cannot parse it, whatever surrounds its placeholder.
"""

import re
import shlex
from collections.abc import Iterator, Mapping

_PLACE = re.compile(r"\0(\w+)\0")
_HERE = re.compile(r"""<<(?P<tabs>-?)[ \t]*(?P<word>(?:'[^']*'|"[^"]*"|\\.|[^\s;&|<>()'"\\])+)""")
_TOKEN = re.compile(
    rf"\\?\0(?P<name>\w+)\0|\\.|\$?\(\(|\$[({{]|<<<|{_HERE.pattern}|\bcase(?=\s+\S+\s+in\b)|\w+|.",
    re.DOTALL,
)
_CLOSERS = {'"': '"', "`": "`", "$(": ")", "$((": "))", "((": "))", "${": "}", "(": ")", "case": "esac"}
_IN_TEXT = ("`", "$(", "$((", "${")  # What opens something even within double quotes.
_BEFORE_A_WORD = (*" \t\n;&|(", "$(")
_DOCUMENT = "<<"
_END = "bisched_end_of_document"


def script(marked: str, values: Mapping[str, object]) -> str:
    """A script in which each name that stands between two NUL characters gives its value."""
    if "\0" not in marked:
        return marked
    body = "".join(_rewritten(marked, []))
    used = [name for name in values if _reference(name) in body]
    return "".join(f"bisched_{name}={shlex.quote(str(values[name]))}; " for name in used) + body


def _reference(name: str) -> str:
    """This form is one word whether it stands bare, in double quotes, in arithmetic or in a here-document."""
    return f'${{bisched_{name}+"$bisched_{name}"}}'


def _rewritten(text: str, awaited: list[str]) -> Iterator[str]:
    """`awaited` holds what would close each construct that is open, the innermost last."""
    position, token = 0, "\n"
    documents: list[re.Match[str]] = []  # Those that start on the next line.
    while found := _TOKEN.match(text, position):
        previous, token, position = token, found[0], found.end()
        inner = awaited[-1] if awaited else ""
        around = next((closer for closer in reversed(awaited) if closer != "}"), "")
        is_text = around in ('"', _DOCUMENT)
        is_code = not is_text and inner not in ("}", "))")
        if found["name"]:
            # Within double quotes, a backslash before a brace is itself.
            yield ("\\\\" if is_text and token[0] == "\\" else "") + _reference(found["name"])
        elif token == "'" and not is_text:
            position = text.find("'", position) + 1 or len(text)
            yield _PLACE.sub(lambda place: f"'{_reference(place[1])}'", text[found.start() : position])
        elif token == "#" and is_code and previous in _BEFORE_A_WORD and inner != "`":
            position = (text + "\n").index("\n", position)
            yield _PLACE.sub(r"{\1}", text[found.start() : position])
        elif found["word"] and is_code:
            documents.append(found)
            yield f"<<{found['tabs']}{_END}"
        elif found["word"]:
            position = found.start() + 2
            yield "<<"
        elif token == "\n" and is_code:
            yield token
            while documents:
                position, body = _document(text, position, documents.pop(0))
                yield f"{body}{_END}\n"
        else:
            if inner == "))" and token == ")":
                awaited[-1] = ")"
            elif token == inner:
                awaited.pop()
            elif token in (_IN_TEXT if is_text else _CLOSERS) or (token == '"' and inner == "}"):
                awaited.append(_CLOSERS[token])
            yield token


def _document(text: str, start: int, operator: re.Match[str]) -> tuple[int, str]:
    """Where a here-document ends, and its lines. A quoted one expands nothing, so it is escaped instead."""
    word = re.sub(r"""['"\\]""", "", operator["word"])
    tabs = "\t*" if operator["tabs"] else ""
    last = re.compile(rf"^{tabs}{re.escape(word)}$\n?|\Z", re.MULTILINE).search(text, start)
    assert last is not None
    body = text[start : last.start()]
    if word != operator["word"]:
        body = re.sub(r"[\\$`]", r"\\\g<0>", body)
    body = "".join(_rewritten(body, [_DOCUMENT]))
    return last.end(), body + "\n" if body and not body.endswith("\n") else body
