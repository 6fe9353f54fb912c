"""The seam between a scheme and everything that runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..radio.beacon import LEAD_SYMBOLS, SILENT_SYMBOLS
from ..radio.settings import Radio
from ..scenarios import Scenario
from ..sim.model import Outside, Timing
from ..transports.addresses import is_radio
from .settings import Air

AirT = TypeVar("AirT", bound=Air)
Phone = dict[str, Any]  # an entry in a frame line: `id`, then `payload` or `value`, and whatever else is known


@dataclass(frozen=True, kw_only=True)
class Layout:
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What a decoder made of a frame."""

    phones: Iterable[Phone]  # read once, on another thread: a generator keeps that work off the decoder's
    slot_states: NDArray[np.uint8] | None = None  # decoder.peeling's EMPTY, RESOLVED or STUCK
    replicas: NDArray[np.int64] | None = None  # each phone's slots, padded with -1, to step through the peeling
    more: dict[str, Any] = field(default_factory=dict)  # joins the frame line, as `complete` does
    feedback: dict[str, Any] = field(default_factory=dict)  # reaches the simulator beside the ids


class FrameDecoder(ABC):
    """Lives as long as its run. A frame that is missed is skipped, or started and never finished."""

    @abstractmethod
    def start(self, frame: int) -> None: ...

    @abstractmethod
    def push(self, samples: NDArray[Any]) -> None:
        """The frame's next samples, cut anywhere. They are finite, and must not be changed."""

    @abstractmethod
    def finish(self) -> Outcome: ...

    def new_phones(self) -> list[Phone]:
        """Phones found since the last call, for a decoder that need not wait for the frame's end."""
        return []

    def constellation(self) -> NDArray[np.complex64] | None:
        """One decoded burst of the frame just finished."""
        return None


class WholeFrameDecoder(FrameDecoder):
    """For a design that decodes all of a frame's measurements at once."""

    def __init__(self, decode: Callable[[int, NDArray[Any]], Outcome]) -> None:
        self._decode = decode
        self._frame, self._pieces = 0, []

    def start(self, frame: int) -> None:
        self._frame, self._pieces = frame, []

    def push(self, samples: NDArray[Any]) -> None:
        self._pieces.append(samples)

    def finish(self) -> Outcome:
        return self._decode(self._frame, np.concatenate(self._pieces))


@dataclass(frozen=True)
class Scripts:
    """A user's own traffic process and channel."""

    traffic: Callable[..., Any] | None = None
    channel: Callable[..., Any] | None = None


class Scheme(ABC, Generic[AirT]):
    """Made from what a base station knows. Only `simulate`, `scoring` and `facts` see a whole scenario."""

    layout: Layout
    why_no_radio = "streams measurements, not a waveform"  # said when `layout.waveform` is false

    def __init__(self, air: AirT, radio: Radio) -> None:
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

    def check_address(self, address: str) -> None:
        if is_radio(address) and not self.layout.waveform:
            raise ValueError(f'air.scheme = "{self.air.scheme}" {self.why_no_radio}, so it cannot use {address}')

    @abstractmethod
    def simulate(self, scenario: Scenario, outside: Outside, scripts: Scripts) -> None:
        """Run the SimPy model until the outside wants no more frames."""

    @abstractmethod
    def decoder(self) -> FrameDecoder: ...

    def needs_feedback(self, scenario: Scenario) -> bool:
        return scenario.traffic.max_attempts > 1

    def scoring(self, scenario: Scenario) -> dict[str, Any] | None:
        """The rule for values, which every truth line carries; see `runner.scoring`. None where phones have none."""
        return None

    def facts(self, scenario: Scenario) -> dict[str, Any]:
        """`ebn0_db` and `frame_symbols` for the summary, where they mean something."""
        return {}
