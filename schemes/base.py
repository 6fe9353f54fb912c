"""The seam between a scheme and everything that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from ..decoder.core.outcome import Columns, FrameDecoder
from ..radio.beacon import LEAD_SYMBOLS, SILENT_SYMBOLS
from ..radio.front_ends import BeaconFrontEnd, FrontEnd, IndexFrontEnd, MarkFrontEnd
from ..radio.settings import Radio
from ..sim.model import Outside, Timing
from ..sim.settings import Conditions
from .settings import Air

AirT = TypeVar("AirT", bound=Air)


@dataclass(frozen=True, kw_only=True)
class FrameLayout:
    """A frame's measurements, as the decoder is given them."""

    slots: int  # the most, if frames vary; 0 where phones keep their own time, and a burst takes `slot_samples`
    slot_samples: int
    sample_type: str = "complex64"
    waveform: bool = False  # they travel as pulses after a beacon, so a radio can carry them
    variable: bool = False
    slot_s: float | None = None  # a symbol for each sample unless given

    @property
    def frame_samples(self) -> int:
        return self.slots * self.slot_samples


class Scheme(ABC, Generic[AirT]):
    """Made from what a base station knows. The receiver is `front_end` and `decoder`, which are told nothing more."""

    layout: FrameLayout
    why_no_radio = "streams measurements, not a waveform"  # said when `layout.waveform` is false
    # Said when frames are found and none gives a phone.
    why_stuck = "the cell is overloaded, or the transmitter's [air] settings are not this scenario's"
    id_count: int
    payload_bits = 0
    peels_in_parallel = False  # frames are independent, and each `decoder` can run in a thread of its own
    band_hz = 0.0  # given by a waveform that may fill most of its sample rate

    def __init__(self, air: AirT, radio: Radio) -> None:
        air.check_antennas(radio)
        air.check_radio(radio)
        self.air, self.radio = air, radio

    @property
    def timing(self) -> Timing:
        """The beacon's time passes on every link, so that delays and speeds can be compared."""
        symbol_s, layout = 1 / self.radio.symbol_rate_hz, self.layout
        slot_s = layout.slot_s or layout.slot_samples * symbol_s
        return Timing(slot_s, layout.slots, LEAD_SYMBOLS * symbol_s, SILENT_SYMBOLS * symbol_s)

    @property
    def sample_rate_hz(self) -> float:
        return self.radio.sample_rate_hz if self.layout.waveform else self.layout.slot_samples / self.timing.slot_s

    def front_end(self, rate_hz: float, full_scale: float | None) -> FrontEnd:
        """What finds this scheme's frames in a source's samples."""
        layout = self.layout
        if layout.waveform:
            return BeaconFrontEnd(self.radio, layout.frame_samples, rate_hz, full_scale)
        return MarkFrontEnd(layout.frame_samples) if layout.variable else IndexFrontEnd(layout.frame_samples)

    @abstractmethod
    def decoder(self) -> FrameDecoder: ...

    def why_no_phones(self, front_end: FrontEnd, rate_hz: float) -> str | None:
        """What was seen instead, for a scheme whose frames do not themselves show that a transmitter is there."""
        return None

    def names_of(self, ids: Sequence[int]) -> Columns:
        """What a frame line calls these, beside their ids, where they are not phones."""
        return {}

    def status_fields(self) -> dict[str, Any]:
        """What a viewer must know to draw this scheme's frames. It joins every published status."""
        return {"finds": "phones"}

    @abstractmethod
    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        """Run the SimPy model until the outside wants no more frames."""

    def needs_feedback(self, conditions: Conditions) -> bool:
        return conditions.traffic.max_attempts > 1

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        """What joins every truth line, where it means something: `scoring`, `ebn0_db` and `frame_symbols`."""
        return {}
