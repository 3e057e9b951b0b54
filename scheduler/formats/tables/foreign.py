"""Formats that are not read. Each is refused by name, before another's reader can misread it."""

import re

from scheduler.formats.problems import Unreadable

_NOTES = r"(?:[ \t]*+(?:#.*+)?\n)*+"
_SAVE = "save the jobs as CSV or JSON"
_TEXTS = {
    "GML": (
        rf"{_NOTES}(?:(?:Creator|Version)\s.*+\s*+)*+graph\s*+\[",
        "convert it with networkx.read_gml and write_graphml",
    ),
    "DIMACS": (
        r"\s*+(?:c(?:[ \t].*+)?\n\s*+)*+p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s",
        "write each edge as: p q 3, where 3 is its duration",
    ),
    "Graphviz's DOT": (
        rf"{_NOTES}(?://.*+\s*+)*+(?:strict\s+)?(?:di)?graph(?:\s+(?:\w+|\"[^\"]*\"))?\s*+\{{(?!['}}])",
        "write each edge as: p q 3, where 3 is its duration",
    ),
    "Pajek": (r"(?i)\s*+\*(?:vertices|network)\s", "convert it with networkx.read_pajek and write_graphml"),
    "Matrix Market": (r"%%MatrixMarket", "write each edge as: p q 3, where 3 is its duration"),
    "TOML": (
        rf"{_NOTES}(?:[\w-]++ *+=.*+\n{_NOTES})*?"
        rf"(?:\[\[?[\w.\"-]++\]\]?.*+\n{_NOTES}\s*+(?:[\w.\"-]++ *+=|\[)|[\w-]++ *+= *+\[)",
        f"{_SAVE}, or give it to --config if it is a configuration",
    ),
    "YAML": (
        rf"{_NOTES}(?:%YAML.*+\n)?(?:---.*+\n{_NOTES})?(?:[\w-]++:(?: .*+)?\n{_NOTES})*+"
        r"(?: *+-\s++(?:\"?[\w-]++\"?:\s|[{\[])|(?<=:\n) ++[\w-]++:\s)",
        _SAVE,
    ),
}
_BINARIES = {
    rb"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password; save it as plain xlsx or as CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "an OpenDocument file; save it as xlsx or as CSV",
    rb"PAR1\x15": f"a Parquet file; {_SAVE}",
    rb"SQLite format 3\0": f"an SQLite database; {_SAVE}",
    rb"BZh\d1AY&SY|\xfd7zXZ\0|\x28\xb5\x2f\xfd": "packed with bzip2, xz or zstd; unpack it, or pack it with gzip",
}


def refuse_foreign_bytes(data: bytes) -> None:
    for mark, message in _BINARIES.items():
        if re.match(mark, data, re.DOTALL):
            raise Unreadable(f"it is {message}")


def refuse_foreign_text(text: str) -> None:
    start = text[: 1 << 16]
    for name, (opening, cure) in _TEXTS.items():
        if re.match(opening, start):
            raise Unreadable(f"it is {name}, which is not read; {cure}")
