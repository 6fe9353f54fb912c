"""Networks for the `tomography` scheme: from GraphML, GML, node-link JSON or an edge list."""

import json
import re
from pathlib import Path
from typing import Any

from .. import InputError
from ..schemes.tomography.settings import Links, check_links
from ..transports.files.text import parse_table, read_text

_Graph = tuple[dict[Any, dict[str, Any]], list[tuple[Any, Any, dict[str, Any]]]]

MAX_FILE_BYTES = 16 << 20


def read_topology(path: Path) -> Links:
    """The suffix tells the format; any other than .graphml, .xml, .gml and .json means an edge list."""
    text = read_text(path, MAX_FILE_BYTES)
    parse = {".graphml": _graphml, ".xml": _graphml, ".gml": _gml, ".json": _node_link}.get(path.suffix.lower())
    if parse is None:
        return check_links(_edge_list(text, path), str(path))
    try:
        links = _named_links(*parse(text))
    # NetworkX's parsers let many kinds of error through from a damaged file.
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(f"{path} cannot be read as a network: {reason[:200]}") from None
    return check_links(links, str(path))


def _edge_list(text: str, path: Path) -> list[list[Any]]:
    links = []
    for row in parse_table(text, ("source", "target"), path):
        ends = [row.cells["source"], row.cells["target"]]
        if "delay_ms" not in row.cells and (near := [column for column in row.cells if "delay" in column]):
            raise InputError(f"{path} has a column {near[0]!r}; name it delay_ms and give milliseconds, or remove it")
        if not all(ends):
            raise row.error("a link needs both a source and a target")
        links.append([*ends, row.number("delay_ms")] if row.cells.get("delay_ms") else ends)
    return links


def _graphml(text: str) -> _Graph:
    import networkx as nx

    graph = nx.parse_graphml(text.lstrip())
    usual = graph.graph.get("edge_default", {})
    return dict(graph.nodes(data=True)), [(one, other, usual | data) for one, other, data in graph.edges(data=True)]


def _gml(text: str) -> _Graph:
    import networkx as nx

    # Published networks often have parallel links without declaring them, which NetworkX would refuse.
    graph = nx.parse_gml(re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1), label="id")
    return dict(graph.nodes(data=True)), list(graph.edges(data=True))


def _node_link(text: str) -> _Graph:
    data = json.loads(text)
    nodes = {_hashable(node.get("id", place)): node for place, node in enumerate(data["nodes"])}
    links = data["links"] if "links" in data else data["edges"]
    return nodes, [(_hashable(link["source"]), _hashable(link["target"]), link) for link in links]


def _hashable(node: Any) -> Any:
    return str(tuple(node)) if isinstance(node, list) else node


def _named_links(nodes: dict[Any, dict[str, Any]], edges: list[tuple[Any, Any, dict[str, Any]]]) -> list[list[Any]]:
    """Nodes go by their `name` or `label` where each has its own, and otherwise by their id."""
    names = {node: str(data.get("name", data.get("label", node))) for node, data in nodes.items()}
    if len(set(names.values()) - {""}) < len(nodes):
        names = {node: str(node) for node in nodes}
    linked = {node for one, other, _ in edges if one != other for node in (one, other)}
    if unlinked := [name for node, name in names.items() if node not in linked]:
        raise InputError(f"it must be connected, but the node {unlinked[0]!r} has no link")
    return [
        [names[one], names[other], *([float(data["delay_ms"])] if "delay_ms" in data else [])]
        for one, other, data in edges
    ]
