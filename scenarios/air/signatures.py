"""What the `energy`, `magnitude` and `coherent` schemes share."""

from typing import TYPE_CHECKING

from pydantic import Field

from ...schemes.settings import Air, check_population

if TYPE_CHECKING:
    from ..model import Scenario


class SignatureAir(Air, frozen=True):
    """A phone's id picks its signature, a column of a design sized for `capacity` phones."""

    id_bits: int = Field(default=32, ge=1, le=48)
    capacity: int = Field(default=50, ge=1, le=65_536)
    published: bool = False

    def check_scenario(self, scenario: "Scenario") -> None:
        check_population(scenario, 2**self.id_bits, f"air.id_bits = {self.id_bits}")
