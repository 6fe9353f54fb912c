"""Settings of the `tomography` scheme, FRANTIC's probes."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import Field, PlainValidator, PrivateAttr, SerializerFunctionWrapHandler, model_serializer

from ...scenarios.air.rounds import check_rounds
from ...scenarios.topology import Links, check_links, example_links, read_topology
from ..settings import Air

if TYPE_CHECKING:
    from ...scenarios.model import Scenario


class TomographyAir(Air, frozen=True):
    """The network is the file `topology`, or else `links`, or else an example.

    Only loading a whole scenario reads the file. From then on its links stand in its place wherever these settings
    go, so a stream or a recording carries the network itself and no path.
    """

    topology: Path | None = None
    links: Annotated[Any, PlainValidator(lambda links: check_links(links, "air.links"))] = None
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
            raise ValueError("air.topology names a file, which a decoder never opens; it needs air.links")
        return self._from_file

    def check_scenario(self, scenario: "Scenario") -> None:
        check_rounds(scenario, 'air.scheme = "tomography"')
        if self.topology is not None and self._from_file is None:
            self._from_file = read_topology(self.topology)  # type: ignore

    @model_serializer(mode="wrap")
    def _links_replace_the_file(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        fields = dump(self)
        if self._from_file is not None:
            fields.pop("topology", None)
            fields["links"] = [list(link) for link in self._from_file]
        return fields
