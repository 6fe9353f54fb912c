"""The `lr-fhss` scheme: devices that send as a real chip does, and the receiver that peels them."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...decoder.access.lr_fhss.frame import Header, payload_bit_count
from ...decoder.access.lr_fhss.hopping import GRID_SLOTS, hop_id_count
from ...decoder.access.lr_fhss.listener import Listener
from ...decoder.access.lr_fhss.peeling import Listening
from ...decoder.access.lr_fhss.shape import BIT_RATE_HZ, BLOCK_BITS, HEADER_BITS, MOST_FRAME_BITS
from ...decoder.access.lr_fhss.strips import STRIP_RATE_HZ, Strips, rate_for
from ...radio.free_composer import FreeBursts, FreeComposer
from ...radio.narrow_composer import NarrowComposer
from ...radio.settings import Promise, Radio
from ...sim.model import Packet
from ...sim.settings import Conditions
from ...sim.stream_medium import Modulated, Transmitter
from ..cells import ebn0_field
from ..clues import Clue, Sensitivity
from ..stream.interface import StreamReceiver
from ..stream.scheme import SlotlessScheme
from ..stream.settings import FRAME_S
from .modulator import HOP_RATE_HZ, duration_s, modulate
from .receiver import Clues, LrFhssReceiver, advice, with_id
from .settings import LrFhssAir

# By rate code: the SNR in one bit rate at which about 97 lone packets in 100 are decoded.
_NEEDED_SNRS_DB = (4.4, 2.9, 1.0, 0.8)


class LrFhssScheme(SlotlessScheme[LrFhssAir]):
    payload_bits = None
    carries_id = False
    longest_s = duration_s(MOST_FRAME_BITS) + 1 / BIT_RATE_HZ
    burst_s = duration_s(HEADER_BITS + 1)

    def __init__(self, air: LrFhssAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.needed_band_hz = 2**air.id_bits, air.channel_hz
        self.noise_gain = radio.sample_rate_hz / air.channel_hz
        self.promise = Promise(band_hz=air.searched_hz(radio), narrow_bursts=True, steady_s=2 * self.burst_s)
        self._clues = Clues()
        self.sensitivity = Sensitivity(
            # The receiver hears every coding rate, so it is held against the sturdiest.
            needed_snr_db=min(_NEEDED_SNRS_DB) - 10 * math.log10(air.channel_hz / BIT_RATE_HZ),
            noise_band_hz=air.channel_hz,
            packet_air_s=self.longest_s,
            narrow_hops=True,
        )

    @property
    def receiver_rate_hz(self) -> float:
        """The scenario's own rate if that suits, which spares resampling."""
        least_hz, own_hz = rate_for(self.promise.band_hz), self.sample_rate_hz
        return own_hz if least_hz <= own_hz <= 2 * least_hz and not own_hz % STRIP_RATE_HZ else least_hz

    @property
    def noise_band_hz(self) -> float:
        return self.air.channel_hz

    @property
    def what_sets_the_band(self) -> str:
        return f"an LR-FHSS channel of {self.air.channel_hz:,.0f} Hz (air.bandwidth_hz) needs a rate of at least"

    def transmitter(self, rng: np.random.Generator) -> Transmitter:
        if self.sample_rate_hz < self.needed_band_hz:
            raise InputError(
                f"{self.what_sets_the_band} {math.ceil(self.needed_band_hz):,} samples a second, but "
                f"radio.sample_rate_hz is {self.sample_rate_hz:,.0f}; {self.receiver_rate_hz:.0f} also leaves room "
                "for the devices' offsets"
            )
        return _Devices(self.air, self.sample_rate_hz, rng)

    def receiver(self) -> StreamReceiver:
        air, radio = self.air, self.radio
        listening = Listening(
            sync_word=int(air.sync_word, 16),
            cancels=self.decoding.method != "capture",
            max_slide_hz_per_s=air.max_slide_hz_per_s,
            center_hz=radio.center_hz,
            max_offset_ppm=air.max_offset_ppm,
        )
        strips = Strips(self.receiver_rate_hz, self.promise.band_hz, radio.antennas)
        return LrFhssReceiver(Listener(listening, strips), air.channel_hz, self._clues)

    def made_up_payload(self, id: int, random_bytes: bytes) -> bytes:
        return with_id(id, random_bytes)

    def check_payload(self, payload: Any) -> None:
        self.air.check_payload(len(payload))

    def same_within_s(self, payload: Any) -> float:
        """The receiver gives each packet once, and tells equal packets apart by their frequency too."""
        return 0.0

    def why_no_phones(self, samples: NDArray[np.complex64], rate_hz: float) -> Clue:
        seen, _, way_out = (advice(self._clues, self.air.channel_hz) or "").partition("; ")
        return Clue("wrong_settings", seen, way_out) if seen else super().why_no_phones(samples, rate_hz)

    def status_fields(self) -> dict[str, Any]:
        channels = {
            "centres_hz": [0.0],
            "max_offset_hz": self.promise.band_hz / 2,
            "burst_s": self.burst_s,
            "packet_s": self.longest_s,
            "anywhere": True,
        }
        return super().status_fields() | {"channels": channels, "joint_bursts": True}

    def slots_per_frame(self, conditions: Conditions) -> float:
        """A hop takes one bit rate of the channel."""
        lengths = conditions.traffic.payload_lengths
        bits = sum(_frame_bits(self.air, length) for length in lengths)
        blocks = sum(math.ceil(payload_bit_count(length, self.air.rate_code) / BLOCK_BITS) for length in lengths)
        return FRAME_S * self.air.channel_hz * (blocks + self.air.headers * len(lengths)) / bits

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        air, lengths = self.air, conditions.traffic.payload_lengths
        slots = air.channel_hz / BIT_RATE_HZ
        fields = super().truth_fields(conditions) | {
            "frame_symbols": round(FRAME_S * air.channel_hz),
            "joint_bursts": True,
            "needed_snr_db": round(_NEEDED_SNRS_DB[air.rate_code] - 10 * math.log10(slots), 2),
        }
        sent_bits = sum(_frame_bits(air, length) for length in lengths)
        return fields | (ebn0_field(conditions, slots * sent_bits / (8 * sum(lengths))) if sum(lengths) else {})


class _Devices:
    """Each packet draws its hop sequence and its device offset."""

    def __init__(self, air: LrFhssAir, rate_hz: float, rng: np.random.Generator) -> None:
        self._air, self._rate_hz, self._rng = air, rate_hz, rng
        self._header = Header(0, air.rate_code, air.grid_code, 1, air.bandwidth_code, 0)

    def duration_s(self, packet: Packet) -> float:
        self._air.check_payload(len(packet.payload))
        return duration_s(_frame_bits(self._air, len(packet.payload)))

    def on_air_s(self, packet: Packet) -> float:
        return self.duration_s(packet)

    def modulate(self, packets: Sequence[Packet]) -> Modulated:
        air, rng, grid_slots = self._air, self._rng, GRID_SLOTS[self._header.grid_code]
        hop_ids = rng.integers(hop_id_count(air.bandwidth_code, air.grid_code), size=len(packets)).tolist()
        device_offsets = (rng.integers(grid_slots, size=len(packets)) - grid_slots // 2).tolist()
        sent = []
        for packet, hop_id, device_offset in zip(packets, hop_ids, device_offsets, strict=True):
            header = self._header._replace(length=len(packet.payload), hop_id=hop_id)
            sent.append(modulate(header, air.headers, int(air.sync_word, 16), packet.payload, device_offset, rng))
        samples = [hop for hops in sent for hop in hops.samples]
        delays_s = np.concatenate([[], *(hops.delays_s for hops in sent)])
        carriers_hz = np.concatenate([[], *(hops.carriers_hz for hops in sent)])
        durations_s = np.array([len(hop) for hop in samples]) / HOP_RATE_HZ
        return Modulated(
            np.repeat(np.arange(len(packets)), np.array([len(hops.samples) for hops in sent], np.int64)),
            FreeBursts(samples, delays_s, carriers_hz, np.zeros(len(samples))),
            {"id": [packet.id for packet in packets], "payload": [packet.payload.hex() for packet in packets]},
            shapes={"duration_s": durations_s, "bandwidth_hz": np.full(len(samples), BIT_RATE_HZ)},
        )

    def composer(self, antennas: int) -> FreeComposer:
        return NarrowComposer(self._rate_hz, antennas, HOP_RATE_HZ)


def _frame_bits(air: LrFhssAir, length: int) -> int:
    return air.headers * HEADER_BITS + payload_bit_count(length, air.rate_code)
