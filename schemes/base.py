"""The seam between a scheme and everything that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..decoder.core.outcome import Columns, FrameDecoder
from ..radio.beacon import LEAD_SYMBOLS, SILENT_SYMBOLS
from ..radio.cleaning.stage import Tuning
from ..radio.front_ends import FrontEnd, IndexFrontEnd, MarkFrontEnd
from ..radio.settings import ROLL_OFF, Promise, Radio
from ..radio.waveform_front_ends import BeaconFrontEnd
from ..sim.model import Outside, Timing
from ..sim.settings import Conditions
from .clues import Sensitivity
from .settings import Air, Decoder

AirT = TypeVar("AirT", bound=Air)

# Phones that share a gain repeat their pilots in step, which can look like an image this strong.
_PILOTS_IMAGE = 0.02


class Scheme(ABC, Generic[AirT]):
    """Made from what a base station knows, and its receiver is told nothing more.

    Each is a `FrameScheme`, below, or a `SlotlessScheme`, in `stream/`.
    """

    id_count: int
    payload_bits: int | None = 0  # None where payloads are bytes of any length
    longest_s = 0.0  # how long a packet can run on beyond its frame
    promise = Promise()  # what the cleaning stage may assume of its waveform
    needed_band_hz = 0.0  # given by a waveform that may fill most of its sample rate
    sensitivity: Sensitivity | None = None  # given by a scheme whose receiver reports each packet's SNR
    explains_all = True  # a frame that is not `complete` has lost something
    why_no_radio = "streams measurements, not a waveform"
    # Said when frames are found and none gives a phone.
    why_stuck = "the cell is overloaded, or the transmitter's [air] settings are not this scenario's"

    def __init__(self, air: AirT, radio: Radio) -> None:
        air.check_antennas(radio)
        air.check_radio(radio)
        self.air, self.radio = air, radio
        self.decoding = Decoder().for_scheme(air)  # `scheme_for` puts the user's own here

    @property
    @abstractmethod
    def frame_s(self) -> float: ...

    @property
    def waveform(self) -> bool:
        """Whether it sends IQ samples, which a radio can carry, in place of measurements."""
        return True

    @property
    def sample_rate_hz(self) -> float:
        return self.radio.sample_rate_hz

    @property
    def noise_band_hz(self) -> float:
        """The band in which `channel.snr_db` counts the noise."""
        return self.radio.symbol_rate_hz

    @property
    def sample_type(self) -> str:
        return "complex64"

    @property
    def variable_frames(self) -> bool:
        return False

    @property
    def occupied_hz(self) -> float:
        """The width that a source must hold around the signal's centre; 0 if that is not known."""
        return self.needed_band_hz

    def frame_samples(self, rate_hz: float) -> float:
        """The most that a frame takes of a source at this rate."""
        return self.frame_s * rate_hz

    def air_s(self, slots: int | None) -> float:
        """How long a frame lasted whose line gives these `slots`."""
        return self.frame_s

    def most_frames_at_once(self) -> int:
        """How many can be decoded side by side, each by a decoder of its own."""
        return 1

    @abstractmethod
    def front_end(self, readings: Sequence[Tuning]) -> FrontEnd:
        """What finds this scheme's frames in a source, given each way in which the source may hold the signal."""

    @abstractmethod
    def first_bursts(self, phones: Columns, frame_sample: int, rate_hz: float) -> tuple[NDArray[np.float64], float]:
        """The source's sample at which each of a frame's phones was heard, if that is known, and a burst's length."""

    def check_load(self, phones: int) -> None:
        """Raise InputError if `traffic.phones` is more than can be simulated, where the settings alone cannot tell."""

    def names_of(self, ids: Sequence[int]) -> Columns:
        """What a frame line calls these, beside their ids, where they are not phones."""
        return {}

    def line_fields(self) -> dict[str, Any]:
        """What joins the line of every frame that is decoded."""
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


@dataclass(frozen=True, kw_only=True)
class FrameLayout:
    """A frame's measurements, as the decoder is given them."""

    slots: int  # the most, if frames vary
    slot_samples: int
    sample_type: str = "complex64"
    waveform: bool = False  # they travel as pulses after a beacon, so a radio can carry them
    variable: bool = False
    slot_s: float | None = None  # a symbol for each sample unless given

    @property
    def frame_samples(self) -> int:
        return self.slots * self.slot_samples


class FrameScheme(Scheme[AirT]):
    """Its frames are made of slots, and its decoder takes one frame at a time."""

    layout: FrameLayout
    peels_in_parallel = False  # frames are independent, and each `decoder` can run in a thread of its own

    # Each decoder has its own waiting frames, so large frames get fewer: one frame of each must fit in this.
    _MOST_SYMBOLS_AT_ONCE = 1 << 23

    @abstractmethod
    def decoder(self) -> FrameDecoder: ...

    @property
    def timing(self) -> Timing:
        """The beacon's time passes on every link, so that delays and speeds can be compared."""
        symbol_s, layout = 1 / self.radio.symbol_rate_hz, self.layout
        slot_s = layout.slot_s or layout.slot_samples * symbol_s
        return Timing(slot_s, layout.slots, LEAD_SYMBOLS * symbol_s, SILENT_SYMBOLS * symbol_s)

    @property
    def frame_s(self) -> float:
        return self.timing.frame_s

    @property
    def waveform(self) -> bool:
        return self.layout.waveform

    @property
    def sample_rate_hz(self) -> float:
        return self.radio.sample_rate_hz if self.waveform else self.layout.slot_samples / self.timing.slot_s

    @property
    def sample_type(self) -> str:
        return self.layout.sample_type

    @property
    def variable_frames(self) -> bool:
        return self.layout.variable

    @property
    def occupied_hz(self) -> float:
        return (1 + ROLL_OFF) * self.radio.symbol_rate_hz

    def frame_samples(self, rate_hz: float) -> float:
        return self.frame_s * rate_hz if self.waveform else self.layout.frame_samples

    def air_s(self, slots: int | None) -> float:
        return self.timing.frame_s_with(slots)

    def most_frames_at_once(self) -> int:
        fitting = self._MOST_SYMBOLS_AT_ONCE // (self.layout.frame_samples * self.radio.antennas)
        return max(fitting, 1) if self.peels_in_parallel else 1

    def promised(self, *, narrow_bursts: bool, balanced_iq: bool, spread_hz: float = 0.0) -> Promise:
        """The promise of a waveform of pulses after a beacon."""
        return Promise(
            band_hz=self.occupied_hz + self.radio.symbol_rate_hz,  # the beacon is found half a symbol rate off
            mistuning_hz=self.radio.symbol_rate_hz / 2,
            spread_hz=spread_hz,
            narrow_bursts=narrow_bursts,
            steady_s=self.frame_s * narrow_bursts,  # no phone sends during the beacon
            silent_symbols=SILENT_SYMBOLS,  # of the twice as many between frames; the rest hold the pulses' tails
            balanced_iq=balanced_iq,
            own_image=_PILOTS_IMAGE,
            most_wait_s=self.frame_s / 2,  # a frame must be answered before the next one ends
        )

    def front_end(self, readings: Sequence[Tuning]) -> FrontEnd:
        layout = self.layout
        if layout.waveform:
            return BeaconFrontEnd(
                self.radio, self.promise, readings, self.decoding.clean, layout.slots, layout.slot_samples
            )
        return MarkFrontEnd(layout.frame_samples) if layout.variable else IndexFrontEnd(layout.frame_samples)

    def first_bursts(self, phones: Columns, frame_sample: int, rate_hz: float) -> tuple[NDArray[np.float64], float]:
        samples_per_symbol = rate_hz / self.radio.symbol_rate_hz if self.waveform else 1
        first, length = frame_sample + LEAD_SYMBOLS * samples_per_symbol * self.waveform, self.layout.slot_samples
        return first + np.asarray(phones.get("slot", ())) * length * samples_per_symbol, length * samples_per_symbol

    def line_fields(self) -> dict[str, Any]:
        return {} if self.layout.variable else {"slots": self.layout.slots}
