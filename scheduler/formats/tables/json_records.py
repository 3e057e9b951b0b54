"""JSON and JSON Lines: an object for each job."""

import json
import re
from functools import cache
from typing import Any

from scheduler.formats.columns import header_score
from scheduler.formats.problems import Unreadable
from scheduler.formats.tables.table import GIVEN_TWICE, BadCell, Number, Record, Table, at_line, from_records

# Where an object keeps its list of jobs. The last two are NetworkX's node-link data.
_LISTS = ("jobs", "tasks", "data", "items", "records", "edges", "links")
_BETWEEN = re.compile(r"[\s,\x1e]*")
_FORM = 'give a list of objects such as {"a": "p", "b": "q", "duration": 3}, or one such object a line'


class _Object(dict[str, Any]):
    """A JSON object, numbered in order of closing, so that its line can be found for a message."""

    __slots__ = ("number",)
    number: int


def read_json(text: str) -> Table:
    records: list[Record] = []
    for value in _values(text):
        for item in _items(value):
            if not isinstance(item, _Object):
                raise Unreadable(f"item {len(records) + 1} is not an object; {_FORM}")
            records.append((item.number, item or BadCell(f"the object is empty; {_FORM}")))

    def locate(number: int) -> str:
        if "\n" in text.strip():
            return at_line(lines()[number])
        return f"item {next(index for index, record in enumerate(records, 1) if record[0] == number)}"

    lines = cache(lambda: _opening_lines(text))
    return from_records(records, locate)


def _values(text: str) -> list[Any]:
    """Each top-level value. Numbers keep their digits, since 1.10 may be a name."""
    closed = 0
    keys: dict[str, str] = {}

    def build(pairs: list[tuple[str, Any]]) -> _Object:
        nonlocal closed
        result = _Object()
        for key, value in pairs:
            result[keys.setdefault(key, key)] = GIVEN_TWICE if key in result else value
        result.number, closed = closed, closed + 1
        return result

    decoder = json.JSONDecoder(object_pairs_hook=build, parse_int=str, parse_float=Number, parse_constant=Number)
    values, position = [], 0
    try:
        while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
            value, position = decoder.raw_decode(text, gap.end())
            values.append(value)
    except json.JSONDecodeError as error:
        cure = "use double quotes, and leave out comments and any comma before a closing bracket"
        if error.pos >= len(text.rstrip()):
            cure = "the file is cut short, so copy it again or close its brackets"
        place = f"line {error.lineno}, column {error.colno}"
        raise Unreadable(f"this is not valid JSON ({error.msg.removesuffix(' at')}); {cure}", place) from None
    except RecursionError:
        raise Unreadable(f"its brackets are nested too deeply; {_FORM}") from None
    return values


def _items(value: Any) -> list[Any]:
    if isinstance(value, list):
        return value
    if isinstance(value, dict):
        lists = [item for key, item in value.items() if key.lower() in _LISTS and isinstance(item, list)]
        if len(lists) > 1:
            raise Unreadable(f"it holds several lists that could be the jobs; {_FORM}")
        if lists and not header_score(value)[0]:
            return lists[0]
    return [value]


def _opening_lines(text: str) -> list[int]:
    """The line on which each object opens, in the order in which they close."""
    line, opened, lines = 1, [], []
    for token in re.finditer(r'"(?:[^"\\]+|\\.)*+"|[{}\n]', text):
        if token[0] == "\n":
            line += 1
        elif token[0] == "{":
            opened.append(line)
        elif token[0] == "}":
            lines.append(opened.pop())
    return lines
