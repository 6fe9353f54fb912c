"""What the schemes built on one library design share: each phone sends its own column, across the whole frame."""

import logging
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from .. import InputError
from ..decoder.core.outcome import FrameDecoder, Outcome, WholeFrameDecoder
from ..radio.settings import Radio
from ..sim.model import Feedback, Medium, Outside, Packet, Plan
from ..sim.settings import Channel, Conditions
from .base import FrameLayout
from .cells import CellScheme
from .settings import MAX_FRAME_SYMBOLS, Air, check_population
from .sizes import warn_of_size

log = logging.getLogger(__name__)

Measure = Callable[[int, NDArray[np.int64]], tuple[NDArray[Any], dict[str, Any]]]


class SignatureAir(Air, frozen=True):
    """A phone's id picks its signature, a column of a design sized for `capacity` phones."""

    id_bits: int = Field(default=32, ge=1, le=48)
    capacity: int = Field(default=50, ge=1, le=65_536)
    published: bool = False

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, self.id_bits)


SignatureAirT = TypeVar("SignatureAirT", bound=SignatureAir)


class SignatureScheme(CellScheme[SignatureAirT]):
    def __init__(self, air: SignatureAirT, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count = 2**air.id_bits
        if air.capacity > self.id_count:
            raise InputError(
                f"air.capacity is {air.capacity:,} but air.id_bits = {air.id_bits} gives only {self.id_count:,} ids"
            )
        try:
            self.layout = self.frame_layout()
        except InputError as error:
            raise InputError(f"with air.capacity = {air.capacity:,} as k, {error}") from None
        if self.layout.frame_samples > MAX_FRAME_SYMBOLS:
            raise InputError(
                f"air.capacity is {air.capacity:,}, which takes {self.layout.frame_samples:,} measurements a frame; "
                f"the limit is {MAX_FRAME_SYMBOLS:,}"
            )

    @abstractmethod
    def frame_layout(self) -> FrameLayout: ...

    @abstractmethod
    def measure(
        self, frame: int, ids: NDArray[np.int64], channel: Channel, rng: np.random.Generator
    ) -> tuple[NDArray[Any], dict[str, Any]]:
        """A frame's measurements of these phones, and their columns in the truth."""

    @abstractmethod
    def decode(self, frame: int, samples: NDArray[Any]) -> Outcome: ...

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        warn_of_size(self.layout.frame_samples, self.id_count)
        super().simulate(conditions, outside)

    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium:
        def measure(frame: int, ids: NDArray[np.int64]) -> tuple[NDArray[Any], dict[str, Any]]:
            return self.measure(frame, ids, conditions.channel.model_copy(update={"snr_db": outside.snr_db}), rng)

        return _Medium(measure, self.layout)

    def decoder(self) -> FrameDecoder:
        return forgiving_decoder(self.decode)


def forgiving_decoder(decode: Callable[[int, NDArray[Any]], Outcome]) -> FrameDecoder:
    """A frame that the design refuses, such as one with a negative magnitude, is incomplete and the run goes on."""
    warned = False

    def decode_or_skip(frame: int, samples: NDArray[Any]) -> Outcome:
        nonlocal warned
        try:
            return decode(frame, samples)
        except InputError as error:
            if not warned:
                log.warning("frame %d cannot be decoded: %s", frame, error)
            warned = True
            return Outcome(more={"complete": False, "refused": str(error)})

    return WholeFrameDecoder(decode_or_skip)


def draw_round(conditions: Conditions, outside: Outside, id_count: int, rng: np.random.Generator) -> NDArray[np.int64]:
    """`traffic.phones` different ids, or a Poisson number of them, for a scheme that runs no cell."""
    count = rng.poisson(outside.phones) if conditions.traffic.model == "poisson" else outside.phones
    return np.sort(rng.choice(id_count, min(count, id_count), replace=False))


class _Medium:
    """Every phone starts its signature in the first slot."""

    def __init__(self, measure: Measure, layout: FrameLayout) -> None:
        self._measure, self._layout = measure, layout
        self._samples, self._sent = np.empty(0), 0

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        self._samples, truth = self._measure(frame, np.array([packet.id for packet in packets], np.int64))
        self._sent = 0
        return Plan(np.arange(len(packets)), np.zeros(len(packets), np.int64), self._layout.slots, truth)

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[Any]:
        start, self._sent = self._sent, closed_slots * self._layout.slot_samples
        return self._samples[start : self._sent]
