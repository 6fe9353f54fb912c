"""The `unslotted` scheme's transmitter and receiver."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...decoder.access.message import columns_of
from ...decoder.access.unslotted.burst import TAIL_SYMBOLS, build_replicas, known_symbols, packet_format
from ...decoder.access.unslotted.peeling import STEP_SYMBOLS
from ...decoder.access.unslotted.receiver import LAG_SYMBOLS, UnslottedDecoder
from ...decoder.codes.lengths import PREAMBLE_SYMBOLS, SPAN_SYMBOLS, UNSLOTTED_CHECK_BITS
from ...decoder.core.outcome import FrameDecoder, rows_of
from ...radio.channeliser import Channeliser, phases_for
from ...radio.free_composer import FreeBursts, FreeComposer
from ...radio.front_ends import FrontEnd
from ...radio.pulse import root_raised_cosine
from ...radio.settings import Radio
from ...radio.stream_front_end import StreamFrontEnd
from ...sim.cell import run_cell
from ...sim.model import Outside, Packet, Timing
from ...sim.settings import Conditions
from ...sim.unslotted_cell import UnslottedCell, unslotted_traffic
from ...sim.unslotted_medium import FreeMedium, Modulated
from ..base import FrameLayout, Scheme
from ..cells import ebn0_field, needed_snr_db, words_of
from .diagnosis import shows_preamble, what_was_seen
from .settings import FRAME_S, UnslottedAir

_GAP_DB = 2.5


class UnslottedScheme(Scheme[UnslottedAir]):
    def __init__(self, air: UnslottedAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        self.layout = FrameLayout(slots=0, slot_samples=air.burst_symbols + 2 * TAIL_SYMBOLS, waveform=True)
        self.band_hz = air.band_hz(radio)
        self.packet_s = SPAN_SYMBOLS / radio.symbol_rate_hz
        self._channels_hz = [centre * radio.symbol_rate_hz for centre in air.channel_centres]
        self._format = packet_format(air.key, air.hops, air.id_bits, air.payload_bits, air.replicas)
        self._known = known_symbols(self._format)[1]

    @property
    def timing(self) -> Timing:
        return Timing(slot_s=0, slots=0, lead_s=FRAME_S)

    def front_end(self, rate_hz: float, full_scale: float | None) -> FrontEnd:
        air, radio = self.air, self.radio
        if rate_hz < self.band_hz:
            raise InputError(
                f"air.hops = {air.hops} and air.max_offset_ppm = {air.max_offset_ppm:g} need "
                f"{math.ceil(self.band_hz):,} samples a second, but the source has {rate_hz:,.0f}"
            )
        samples_per_symbol = rate_hz / radio.symbol_rate_hz
        channeliser = Channeliser(
            samples_per_symbol, air.channel_centres, air.half_width(radio), STEP_SYMBOLS, radio.antennas, full_scale
        )
        shows_signal = partial(shows_preamble, rate_hz, self._known[:PREAMBLE_SYMBOLS], air, radio)
        return StreamFrontEnd(channeliser, FRAME_S * rate_hz, LAG_SYMBOLS * samples_per_symbol, shows_signal)

    def decoder(self) -> FrameDecoder:
        air, radio = self.air, self.radio
        return UnslottedDecoder(
            self._format,
            partial(root_raised_cosine, samples_per_symbol=1),
            antennas=radio.antennas,
            phases=phases_for(air.half_width(radio)),
            symbol_rate_hz=radio.symbol_rate_hz,
            channels_hz=self._channels_hz,
            frame_s=FRAME_S,
            most_offset_hz=air.max_offset_hz(radio),
            most_clock_error=air.max_offset_ppm * 1e-6,
        )

    def status_fields(self) -> dict[str, Any]:
        channels = {
            "centres_hz": self._channels_hz,
            "max_offset_hz": self.air.max_offset_hz(self.radio),
            "burst_s": self.air.burst_symbols / self.radio.symbol_rate_hz,
            "packet_s": self.packet_s,
        }
        return super().status_fields() | {"channels": channels}

    def why_no_phones(self, front_end: FrontEnd, rate_hz: float) -> str | None:
        assert isinstance(front_end, StreamFrontEnd)
        preamble = self._known[:PREAMBLE_SYMBOLS]
        return what_was_seen([*front_end.loudest, front_end.latest], rate_hz, preamble, self.air, self.radio)

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        traffic_rng, medium_rng = np.random.default_rng(conditions.seed).spawn(2)
        medium = FreeMedium(self._modulate, self.radio, conditions, outside, FRAME_S, self.band_hz, medium_rng)
        sizes = {"id_count": self.id_count, "payload_bits": self.payload_bits, "packet_s": self.packet_s}
        run_cell(
            UnslottedCell(medium, outside, self.timing, traffic_rng, **sizes), partial(unslotted_traffic, conditions)
        )

    def clean_frames(
        self, packets: Mapping[int, Sequence[Packet]], frames: int
    ) -> Iterator[tuple[NDArray[np.complex64], list[dict[str, Any]]]]:
        """Each frame's samples at unit gain, and its packets' entries in the truth. The last frame runs on."""
        composer = FreeComposer(self.radio, 1)
        for frame in range(frames) if frames else itertools.count():
            sent = self._modulate(begun := packets.get(frame, []))
            starts_s = np.array([packet.woke_s for packet in begun])[sent.senders] + sent.bursts.starts_s
            composer.add(
                replace(sent.bursts, starts_s=starts_s), np.zeros(1), np.ones((1, len(starts_s), 1), np.complex128)
            )
            end_s = (frame + 1) * FRAME_S + (self.packet_s if frame + 1 == frames else 0)
            truth = [entry | {"time_s": packet.woke_s} for entry, packet in zip(sent.truth, begun, strict=True)]
            yield composer.read(round(end_s * self.radio.sample_rate_hz))[0], truth

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        air, frame_symbols = self.air, round(FRAME_S * self.radio.symbol_rate_hz) * self.air.hops
        data_symbols = air.burst_symbols - len(self._known)
        return {
            "scoring": {"frame_s": FRAME_S},
            "frame_symbols": frame_symbols,
            "packet_s": self.packet_s,
            "burst_s": air.burst_symbols / self.radio.symbol_rate_hz,
            "needed_snr_db": needed_snr_db(
                air.id_bits + air.payload_bits + UNSLOTTED_CHECK_BITS, data_symbols, _GAP_DB
            ),
            # So that throughput compares with the slotted schemes': phones for each burst's worth of time and band.
            "slots": max(round(frame_symbols / air.burst_symbols), 1),
        } | ebn0_field(conditions, air.mean_replicas * air.burst_symbols / (air.id_bits + air.payload_bits))

    def _modulate(self, packets: Sequence[Packet]) -> Modulated:
        words, symbol_rate_hz = words_of(packets, self.payload_bits), self.radio.symbol_rate_hz
        senders, delays_symbols, channels, symbols = build_replicas(self._format, words)
        carriers_hz = np.array(self._channels_hz)[channels]
        bursts = FreeBursts(symbols, delays_symbols / symbol_rate_hz, carriers_hz, np.zeros(len(senders)))
        return Modulated(senders, channels, bursts, rows_of(columns_of(words, self.payload_bits)))
