"""Schemes whose simulation is a cell of phones."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from ..decoder.access.message import to_words
from ..decoder.core.hashing import absorb
from ..radio.beacon import OVERHEAD_SYMBOLS
from ..radio.composer import Composer
from ..sim.cell import run_cell
from ..sim.channel import mean_level
from ..sim.medium import SymbolMedium, Transmission
from ..sim.model import Medium, Outside, Packet
from ..sim.settings import Conditions
from ..sim.slotted_cell import SlottedCell
from .base import AirT, FrameScheme


class CellScheme(FrameScheme[AirT]):
    payload_bits: int = 0  # type: ignore
    takes_channel_script = False

    @abstractmethod
    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium: ...

    def frame_seed(self, frame: int) -> int:
        """For a design that is drawn afresh each frame, so that phones which block each other do not meet again."""
        return int(absorb(np.uint64(self.air.key), frame))

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        if conditions.channel_script and not self.takes_channel_script:
            raise InputError(f'air.scheme = "{self.air.scheme}" has no gains for a channel script to set')
        traffic_rng, medium_rng = np.random.default_rng(conditions.seed).spawn(2)
        cell = SlottedCell(
            self.medium(conditions, outside, medium_rng),
            conditions,
            outside,
            self.timing,
            traffic_rng,
            id_count=self.id_count,
            payload_bits=self.payload_bits,
            needs_feedback=self.needs_feedback(conditions),
        )
        run_cell(cell)


class BurstScheme(CellScheme[AirT]):
    """Phones send complex symbols, which add up through [channel] and travel over either link."""

    why_no_radio = 'is on radio.link = "symbols", which has no pulses and no beacon'
    takes_channel_script = True

    @abstractmethod
    def modulate(self, frame: int, packets: Sequence[Packet]) -> Transmission: ...

    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium:
        return SymbolMedium(self.modulate, self.radio, conditions, outside, self.timing, rng)

    def clean_frames(
        self, packets_in: Callable[[int], Sequence[Packet]], frames: int, beacon: bool
    ) -> Iterator[tuple[NDArray[np.complex64], dict[str, Any]]]:
        """Each frame's samples of these packets at unit gain, and their columns in the truth."""
        layout = self.layout
        composer = Composer(layout.frame_samples, self.radio.samples_per_symbol if layout.waveform else None, beacon)
        for frame in range(frames) if frames else itertools.count():
            sent = self.modulate(frame, packets_in(frame))
            slots = sent.plan.slots
            composer.open_frame(frame)
            composer.add(sent.symbols, np.arange(len(slots)), slots * layout.slot_samples, np.ones(len(slots), "F"))
            yield composer.read(layout.frame_samples), sent.plan.truth

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        return {"frame_symbols": self.layout.frame_samples + (OVERHEAD_SYMBOLS if self.layout.waveform else 0)}


def ebn0_field(conditions: Conditions, symbols_per_bit: float) -> dict[str, float]:
    """For one attempt at unit gain. A script's gains may have any power, so beside one it is unknown."""
    ebn0_db = conditions.channel.snr_db + 10 * math.log10(symbols_per_bit * mean_level(conditions.channel))
    return {} if conditions.channel_script else {"ebn0_db": ebn0_db}


def needed_snr_db(message_bits: int, data_symbols: int, gap_db: float) -> float:
    """For a burst alone to be decoded about 97 times in 100: Shannon's limit, and the code's gap to it."""
    return round(10 * math.log10(2 ** (message_bits / data_symbols) - 1) + gap_db, 2)


def words_of(packets: Sequence[Packet], payload_bits: int) -> NDArray[np.uint64]:
    return to_words([packet.id for packet in packets], [packet.payload for packet in packets], payload_bits)
