"""What `phase` and `integer` share: phones send their column of a design, and its value is their unknown gain."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from ...schemes.settings import SlottedAir, check_frame_size, check_population

if TYPE_CHECKING:
    from ...decoder.sparse.linear import LinearDesign
    from ..model import Scenario

# Silence at the end of each slot, in which the receiver measures the noise.
GUARD_SYMBOLS = 2
_MAX_SENT_SYMBOLS = 1 << 24


class PresenceAir(SlottedAir, frozen=True):
    id_bits: int = Field(default=32, ge=1, le=48)

    @abstractmethod
    def design(self, seed: int) -> "LinearDesign":
        """A frame's matrix, with a column for each id."""

    @property
    def burst_symbols(self) -> int:
        return self.design(0).rows // self.slots

    @model_validator(mode="after")
    def _frame_fits(self) -> Self:
        check_frame_size(self.slots, self.burst_symbols + GUARD_SYMBOLS)
        return self

    def check_scenario(self, scenario: "Scenario") -> None:
        check_population(scenario, 2**self.id_bits, f"air.id_bits = {self.id_bits}")
        if scenario.channel.fading == "slot":
            raise ValueError(
                f'air.scheme = "{self.scheme}" finds one gain for each phone and frame, but channel.fading is "slot"; '
                'set it to "frame" or "none"'
            )
        if scenario.channel.multipath:
            raise ValueError(
                f'air.scheme = "{self.scheme}" finds one gain for each phone and frame, '
                "so channel.multipath cannot be set"
            )
        most = int(_MAX_SENT_SYMBOLS / self.mean_replicas / self.burst_symbols)
        if scenario.traffic.model in ("fixed", "poisson") and scenario.traffic.phones > most:
            raise ValueError(f"traffic.phones is {scenario.traffic.phones:,}; with these bursts the limit is {most:,}")
