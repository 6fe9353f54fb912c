"""Settings of the `tomography` scheme, FRANTIC's probes."""

import json
import reprlib
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator, PrivateAttr, SerializerFunctionWrapHandler, model_serializer

from ... import InputError
from ...sim.settings import Conditions
from ..settings import Air, check_rounds

# Each link is its two nodes' names, then its usual delay in milliseconds if it has one of its own.
Links = tuple[tuple[str, str] | tuple[str, str, float], ...]

MAX_LINKS = 10_000
# The links travel in a stream's description.
MAX_LINKS_BYTES = 1 << 19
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
        raise InputError(f'{name} must be a list such as [["a", "b"], ["b", "c", 0.5]], got {reprlib.repr(links)}')
    unique = {}
    for link in links:
        shaped = isinstance(link, list | tuple) and len(link) in (2, 3)
        if not shaped or not all(type(node) in (str, int) and node != "" for node in link[:2]):
            raise InputError(f"{name}: a link is two node names and perhaps a delay_ms, got {reprlib.repr(link)}")
        one, other, *delay_ms = link
        if delay_ms and not (type(delay_ms[0]) in (int, float) and 0 <= delay_ms[0] <= _MAX_DELAY_MS):
            raise InputError(f"{name}: delay_ms must be a number in 0..{_MAX_DELAY_MS:,.0f}, got {reprlib.repr(link)}")
        if str(one) != str(other):
            unique.setdefault(frozenset((str(one), str(other))), (str(one), str(other), *map(float, delay_ms)))
    checked = tuple(unique.values())
    if not 1 <= len(checked) <= MAX_LINKS:
        raise InputError(f"{name} has {len(checked):,} links but must have 1 to {MAX_LINKS:,}")
    if (size := len(json.dumps(checked))) > MAX_LINKS_BYTES:
        raise InputError(f"{name} takes {size:,} bytes and the limit is {MAX_LINKS_BYTES:,}; shorten the node names")
    return checked


def _check_endpoints(nodes: Any) -> tuple[str, ...] | None:
    if nodes is None:
        return None
    if not isinstance(nodes, list | tuple) or not nodes or not all(type(node) in (str, int) for node in nodes):
        raise InputError(f'air.endpoints must be a list of node names, such as ["a", "b"], got {reprlib.repr(nodes)}')
    return tuple(dict.fromkeys(map(str, nodes)))


class TomographyAir(Air, frozen=True):
    """The network is the file `topology`, or else `links`, or else an example.

    Only loading a whole scenario reads the file. From then on its links stand in its place wherever these settings
    go, so a stream or a recording carries the network itself and no path.
    """

    topology: Path | None = None
    links: Annotated[Any, PlainValidator(lambda links: check_links(links, "air.links"))] = None
    endpoints: Annotated[Any, PlainValidator(_check_endpoints)] = None
    mode: Literal["link", "node"] = "link"
    capacity: int = Field(default=5, ge=1, le=10_000)
    rho: float = Field(default=1.0, ge=1, le=10_000)
    max_loops: int = Field(default=16, ge=2, le=1024)
    base_delay_ms: float = Field(default=0.0, ge=0, le=1e6)
    tolerance_ms: float = Field(default=0.0, ge=0, le=1e6)

    _from_file: Links | None = PrivateAttr(default=None)

    @property
    def network(self) -> Links:
        if self.topology is None:
            return example_links() if self.links is None else self.links
        if self._from_file is None:
            raise InputError("air.topology names a file, which a decoder never opens; it needs air.links")
        return self._from_file

    def check(self, conditions: Conditions) -> None:
        check_rounds(conditions, 'air.scheme = "tomography"')

    def take_network(self, links: Links) -> None:
        """Those of the file `topology`."""
        self._from_file = links  # type: ignore

    @model_serializer(mode="wrap")
    def _links_replace_the_file(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = dump(self)
        if self._from_file is not None:
            fields.pop("topology", None)
            fields["links"] = [list(link) for link in self._from_file]
        return fields
