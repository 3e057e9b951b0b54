"""The edges of a graph as rows."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from scheduler.domain.errors import InputError
from scheduler.formats.columns import column, is_end
from scheduler.formats.tables.table import Table, from_records

if TYPE_CHECKING:
    import networkx as nx


def edge_record(a: str, b: str, attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """An attribute such as `source` cannot be an end here, so it is left out."""
    return {"a": a, "b": b} | {str(key): value for key, value in attributes.items() if not is_end(str(key))}


def name_edges(records: Sequence[dict[str, Any]], keys: Sequence[str | None]) -> None:
    """Makes the edges' keys their ids, unless they have ids, or the keys only count the edges of each pair."""
    given = [key for key in keys if key]
    if len(set(given)) < len(given) or ("0" in given and all(key.isdigit() for key in given)):
        return
    if not any(column(0, title).name == "id" for title in {title for record in records for title in record}):
        for record, key in zip(records, keys, strict=True):
            record["id"] = key


def read_graph(graph: "nx.Graph[Any]") -> Table:
    nodes: dict[str, object] = {}
    for node in graph:
        if (other := nodes.setdefault(str(node).strip(), node)) is not node:
            raise InputError(f"the graph's nodes {other!r} and {node!r} would have one name; relabel one")
    records = [edge_record(str(a), str(b), attributes) for a, b, attributes in graph.edges(data=True)]
    if graph.is_multigraph():
        name_edges(records, [edge[-1] if isinstance(edge[-1], str) else None for edge in graph.edges])
    return from_records(list(enumerate(records)), lambda index: f"edge {records[index]['a']}–{records[index]['b']}")
