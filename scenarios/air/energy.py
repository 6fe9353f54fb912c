"""Settings of the `energy` scheme, GROTESQUE's group tests."""

from typing import TYPE_CHECKING, Literal

from pydantic import Field

from .rounds import check_rounds
from .signatures import SignatureAir

if TYPE_CHECKING:
    from ..model import Scenario


class EnergyAir(SignatureAir, frozen=True):
    """`flip_probability` is the only noise, so [channel] and [impairments] do nothing."""

    algorithm: Literal["non-adaptive", "two-stage", "adaptive"] = "non-adaptive"
    flip_probability: float = Field(default=0.0, ge=0, le=0.4)

    def check_scenario(self, scenario: "Scenario") -> None:
        super().check_scenario(scenario)
        if self.algorithm != "non-adaptive":
            check_rounds(scenario, f'air.algorithm = "{self.algorithm}"')
