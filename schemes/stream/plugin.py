"""What runs a plug-in without slots as one of our own schemes."""

import math
from collections.abc import Iterable, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...radio.free_composer import FreeBursts, FreeComposer
from ...radio.sample_composer import SampleComposer
from ...radio.settings import Promise, Radio
from ...sim.model import Packet
from ...sim.settings import Conditions
from ...sim.stream_medium import Modulated, Transmitter
from ..cells import ebn0_field
from ..settings import Decoder
from .checks import Checks
from .interface import Emission, Heard, Setup, StreamReceiver, StreamScheme
from .scheme import SlotlessScheme
from .settings import FRAME_S, StreamSettings
from .windows import WindowReceiver

_SAMPLED_PACKETS = 16
# About what a burst without a code needs.
_NEEDED_EBN0_DB = 10.0
# A carrier is interference once it has lasted this many times the longest burst.
_STEADY_BURSTS = 1.5


class _MeanPacket(NamedTuple):
    energy_per_bit: float  # over the noise's power in a sample at an SNR of 0 dB
    burst_area: float  # its duration times its bandwidth


class PluggedStreamScheme(SlotlessScheme[StreamSettings]):
    payload_bits = None

    def __init__(self, theirs: type[StreamScheme], air: StreamSettings, radio: Radio, decoding: Decoder) -> None:
        super().__init__(air, radio)
        self.id_count, rate_hz = 2**air.id_bits, radio.sample_rate_hz
        setup = Setup(rate_hz=rate_hz, center_hz=radio.center_hz, antennas=radio.antennas, method=str(decoding.method))
        # Each transmitter and receiver is an object of its own, so that nothing which one keeps can reach another.
        self._make = lambda: theirs(air, setup)
        self._sample = sample = self._make()
        self._checks = Checks(sample, air.scheme, rate_hz, radio.antennas, self.id_count)
        self.longest_s, self.carries_id = float(sample.longest_s), bool(sample.carries_id)
        self.noise_gain = rate_hz / (sample.noise_band_hz or rate_hz)
        self.needed_band_hz, self.burst_s = float(sample.band_hz or 0), float(sample.longest_burst_s or self.longest_s)
        narrow_bursts = bool(sample.narrow_bursts and not sample.spread_hz)
        self.promise = Promise(
            band_hz=self.needed_band_hz,
            spread_hz=float(sample.spread_hz or 0),
            narrow_bursts=narrow_bursts,
            steady_s=_STEADY_BURSTS * self.burst_s if narrow_bursts else 0,
            balanced_iq=bool(sample.balanced_iq),
        )
        self._mean_packet = cache(self._measure_packets)

    @property
    def noise_band_hz(self) -> float:
        return self.sample_rate_hz / self.noise_gain

    def transmitter(self, rng: np.random.Generator) -> Transmitter:
        return _Transmitter(self._make(), self._checks, self.sample_rate_hz, rng)

    def receiver(self) -> StreamReceiver:
        scheme, checks, rate_hz = self._make(), self._checks, self.sample_rate_hz
        if (theirs := scheme.receiver()) is not None:
            return _CheckedReceiver(checks.receiver(theirs), checks, rate_hz)

        def receive(window: NDArray[np.complex64]) -> list[Heard]:
            return checks.heard(scheme.receive(window), "receive", 0, window.shape[-1] / rate_hz)

        return WindowReceiver(receive, self.longest_s, rate_hz, self.radio.antennas)

    def status_fields(self) -> dict[str, Any]:
        band_hz, burst_s = self.needed_band_hz or self.sample_rate_hz, self.burst_s
        channels = {"centres_hz": [0.0], "max_offset_hz": band_hz / 2, "burst_s": burst_s, "packet_s": self.longest_s}
        return super().status_fields() | {"channels": channels | {"anywhere": True}, "carries_id": self.carries_id}

    def slots_per_frame(self, conditions: Conditions) -> float:
        band_hz = self.needed_band_hz or self.sample_rate_hz
        return FRAME_S * band_hz / self._mean_packet(conditions.traffic.payload_lengths).burst_area

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        fields = super().truth_fields(conditions) | {"frame_symbols": round(FRAME_S * self.sample_rate_hz)}
        energy, needed_db = (
            self._mean_packet(conditions.traffic.payload_lengths).energy_per_bit,
            self._sample.needed_snr_db,
        )
        if energy:
            fields |= ebn0_field(conditions, energy)
            needed_db = _NEEDED_EBN0_DB - 10 * math.log10(energy) if needed_db is None else needed_db
        return fields if needed_db is None else fields | {"needed_snr_db": round(float(needed_db), 2)}

    def _measure_packets(self, lengths: range) -> _MeanPacket:
        """From messages of evenly spread lengths."""
        rng, band_hz = np.random.default_rng(0), self.needed_band_hz or self.sample_rate_hz
        sizes = [lengths[int((number + 0.5) * len(lengths) / _SAMPLED_PACKETS)] for number in range(_SAMPLED_PACKETS)]
        packets = [Packet(int(rng.integers(self.id_count)), rng.bytes(size), 0.0) for size in sizes]
        sent = self.transmitter(rng).modulate(packets)
        assert sent.shapes is not None
        energy = math.fsum(np.vdot(samples, samples).real for samples in sent.bursts.values) / self.noise_gain
        bits = 8 * sum(sizes) + self.air.id_bits * len(sizes) * self.carries_id
        areas = sent.shapes["duration_s"] * np.minimum(sent.shapes["bandwidth_hz"], band_hz)
        return _MeanPacket(energy / bits if bits else 0.0, float(areas.mean()))


class _Transmitter:
    def __init__(self, scheme: StreamScheme, checks: Checks, rate_hz: float, rng: np.random.Generator) -> None:
        self._scheme, self._checks, self._rate_hz, self._rng = scheme, checks, rate_hz, rng

    def duration_s(self, packet: Packet) -> float:
        return max(each.delay_s + np.size(each.samples) / self._rate_hz for each in self._emissions_of(packet))

    def on_air_s(self, packet: Packet) -> float:
        """Time in which bursts overlap counts once."""
        air_s = until_s = 0.0
        for each in sorted(self._emissions_of(packet), key=lambda each: each.delay_s):
            end_s = each.delay_s + np.size(each.samples) / self._rate_hz
            air_s, until_s = air_s + max(end_s - max(each.delay_s, until_s), 0), max(until_s, end_s)
        return air_s

    def modulate(self, packets: Sequence[Packet]) -> Modulated:
        emitted = [self._emissions_of(packet) for packet in packets]
        emissions = [emission for each in emitted for emission in each]
        for packet in packets:
            packet.bursts = None
        columns = [(each.delay_s, each.carrier_hz, np.size(each.samples), each.bandwidth_hz) for each in emissions]
        delays_s, carriers_hz, lengths, widths_hz = np.array(columns, float).reshape(-1, 4).T
        return Modulated(
            np.repeat(np.arange(len(packets)), [len(each) for each in emitted]) if packets else np.empty(0, np.int64),
            FreeBursts([each.samples for each in emissions], delays_s, carriers_hz, np.zeros(len(emissions))),
            {"id": [packet.id for packet in packets], "payload": [packet.payload.hex() for packet in packets]},
            shapes={"duration_s": lengths / self._rate_hz, "bandwidth_hz": np.nan_to_num(widths_hz, nan=self._rate_hz)},
        )

    def composer(self, antennas: int) -> FreeComposer:
        return SampleComposer(self._rate_hz, antennas)

    def _emissions_of(self, packet: Packet) -> list[Emission]:
        if packet.bursts is None:
            packet.bursts = self._checks.emissions(self._scheme.transmit(packet.id, packet.payload, self._rng))
        return packet.bursts


class _CheckedReceiver(StreamReceiver):
    def __init__(self, theirs: StreamReceiver, checks: Checks, rate_hz: float) -> None:
        self._theirs, self._checks, self._rate_hz = theirs, checks, rate_hz
        self._pushed = 0

    def push(self, samples: NDArray[np.complex64]) -> list[Heard]:
        self._pushed += samples.shape[-1]
        heard = self._checked(self._theirs.push(np.array(samples)), "push")
        settled_s = self._checks.settled_s(self._theirs.settled_s, self._pushed / self._rate_hz)
        self.settled_s, self.swapped_iq = max(settled_s, self.settled_s), bool(self._theirs.swapped_iq)
        return heard

    def finish(self) -> list[Heard]:
        return self._checked(self._theirs.finish(), "finish")

    def _checked(self, answer: Iterable[Heard], method: str) -> list[Heard]:
        return self._checks.heard(answer, method, self.settled_s, self._pushed / self._rate_hz)
