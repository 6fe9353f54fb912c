"""Networks for the `tomography` scheme: from GraphML, GML, node-link JSON or an edge list, and our own example."""

import json
import re
import reprlib
from itertools import pairwise
from pathlib import Path
from typing import Any

from ..transports.files.text import parse_table, read_text

# Each link is its two nodes' names, then its usual delay in milliseconds if it has one of its own.
Links = tuple[tuple[str, str] | tuple[str, str, float], ...]
_Graph = tuple[dict[Any, dict[str, Any]], list[tuple[Any, Any, dict[str, Any]]]]

MAX_LINKS = 10_000
# The links travel in a stream's description.
MAX_LINKS_BYTES = 1 << 19
MAX_FILE_BYTES = 16 << 20
_MAX_DELAY_MS = 1e6


def example_links() -> Links:
    """Twelve hubs in a ring with cross links, and three chains of eight base stations between neighbouring hubs."""
    hubs = [f"hub{number}" for number in range(12)]
    links = [*pairwise([*hubs, hubs[0]]), *zip(hubs[:6], hubs[6:], strict=True)]
    for number, (first, last) in enumerate(links[:12]):
        for chain in "abc":
            links += pairwise([first, *(f"bs{number}{chain}{place}" for place in range(8)), last])
    return tuple(links)


def check_links(links: Any, name: str) -> Links:
    """The links with their nodes as text. Of parallel links the first is kept, and loops are left out."""
    if not isinstance(links, list | tuple):
        raise ValueError(f'{name} must be a list such as [["a", "b"], ["b", "c", 0.5]], got {reprlib.repr(links)}')
    unique = {}
    for link in links:
        shaped = isinstance(link, list | tuple) and len(link) in (2, 3)
        if not shaped or not all(type(node) in (str, int) and node != "" for node in link[:2]):
            raise ValueError(f"{name}: a link is two node names and perhaps a delay_ms, got {reprlib.repr(link)}")
        one, other, *delay_ms = link
        if delay_ms and not (type(delay_ms[0]) in (int, float) and 0 <= delay_ms[0] <= _MAX_DELAY_MS):
            raise ValueError(f"{name}: delay_ms must be a number in 0..{_MAX_DELAY_MS:,.0f}, got {reprlib.repr(link)}")
        if str(one) != str(other):
            unique.setdefault(frozenset((str(one), str(other))), (str(one), str(other), *map(float, delay_ms)))
    checked = tuple(unique.values())
    if not 1 <= len(checked) <= MAX_LINKS:
        raise ValueError(f"{name} has {len(checked):,} links but must have 1 to {MAX_LINKS:,}")
    if (size := len(json.dumps(checked))) > MAX_LINKS_BYTES:
        raise ValueError(f"{name} takes {size:,} bytes and the limit is {MAX_LINKS_BYTES:,}; shorten the node names")
    return checked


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
        raise ValueError(f"{path} cannot be read as a network: {reason[:200]}") from None
    return check_links(links, str(path))


def _edge_list(text: str, path: Path) -> list[list[Any]]:
    links = []
    for row in parse_table(text, ("source", "target"), path):
        ends = [row.cells["source"], row.cells["target"]]
        if "delay_ms" not in row.cells and (near := [column for column in row.cells if "delay" in column]):
            raise ValueError(f"{path} has a column {near[0]!r}; name it delay_ms and give milliseconds, or remove it")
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
        raise ValueError(f"it must be connected, but the node {unlinked[0]!r} has no link")
    return [
        [names[one], names[other], *([float(data["delay_ms"])] if "delay_ms" in data else [])]
        for one, other, data in edges
    ]
