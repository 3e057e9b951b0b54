"""GraphML.

NetworkX's own reader reorders edges, swaps their ends, and drops defaults and line numbers, so this one uses expat.
"""

from typing import Any, NoReturn
from xml.parsers import expat

from scheduler.formats.problems import Unreadable
from scheduler.formats.tables.graph import edge_record, name_edges
from scheduler.formats.tables.table import Number, Table, at_line, from_records


def read_graphml(text: str) -> Table:
    reader = _GraphReader(text.count("\n", 0, text.find("<")))
    try:
        reader.parser.Parse(text.lstrip(), True)
    except expat.ExpatError as error:
        reader.refuse(f"the XML is not well formed ({expat.ErrorString(error.code)}); export it again")
    name_edges(reader.records, reader.ids)
    return from_records(list(zip(reader.lines, reader.records, strict=True)))


class _GraphReader:
    """Collects a record for each edge while expat parses the file."""

    def __init__(self, blank_lines: int) -> None:
        self.records: list[dict[str, Any]] = []
        self.lines: list[int] = []
        self.ids: list[str | None] = []
        self._blank_lines = blank_lines
        self._keys: dict[str, dict[str, str]] = {}
        self._defaults: dict[str, str] = {}
        self._values: dict[str, str] = {}
        self._open: list[tuple[str, dict[str, str]]] = []
        self._text: list[str] = []
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._text.append
        self.parser.EntityDeclHandler = lambda *_: self.refuse("XML entities are not read; write their text in place")

    def refuse(self, message: str) -> NoReturn:
        raise Unreadable(message, at_line(self._line))

    @property
    def _line(self) -> int:
        return self.parser.CurrentLineNumber + self._blank_lines

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if not self._open and tag != "graphml":
            self.refuse(f"it is <{tag}>, not GraphML; export the jobs as GraphML, CSV or xlsx")
        if tag == "hyperedge":
            self.refuse("a hyperedge is not a job on two processors; make it an edge")
        if tag == "key":
            self._keys[attributes.get("id", "")] = attributes
        if tag == "edge":
            self.lines.append(self._line)
            self._values = dict(self._defaults)
        self._open.append((tag, attributes))
        self._text.clear()

    def _end(self, _: str) -> None:
        tag, attributes = self._open.pop()
        parent, outer = self._open[-1] if self._open else ("", {})
        if tag == "default" and parent == "key" and outer.get("for", "all") in ("edge", "all"):
            self._defaults.update(self._value(outer.get("id", "")))
        elif tag == "data" and parent == "edge":
            self._values.update(self._value(attributes.get("key", "")))
        elif tag == "edge":
            self.records.append(edge_record(attributes.get("source", ""), attributes.get("target", ""), self._values))
            self.ids.append(attributes.get("id"))

    def _value(self, key: str) -> dict[str, str]:
        declared, text = self._keys.get(key, {}), "".join(self._text).strip()
        is_number = declared.get("attr.type") in ("float", "double") and "," not in text
        return {declared.get("attr.name", key): Number(text) if is_number else text}
