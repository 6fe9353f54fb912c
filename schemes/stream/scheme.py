"""What all schemes without slots share, built in or plugged in: their simulation, and their way to a receiver."""

import itertools
import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...decoder.core.outcome import Columns
from ...radio.bands import spectrum_of
from ...radio.cleaning.stage import Tuning
from ...radio.waveform_front_ends import ClockFrontEnd
from ...sim.cell import run_cell
from ...sim.model import Outside, Packet
from ...sim.settings import Conditions
from ...sim.stream_cell import StreamCell
from ...sim.stream_medium import StreamMedium, Transmitter
from ..base import Scheme
from ..clues import SILENT, Clue
from .interface import StreamReceiver
from .settings import FRAME_S, StreamSettings

StreamAirT = TypeVar("StreamAirT", bound=StreamSettings)


class SlotlessScheme(Scheme[StreamAirT]):
    """It must set `longest_s`, from a packet's start to its last sample."""

    burst_s: float  # the longest
    carries_id = True
    phone_power = 1.0  # in a sample of a burst at unit gain
    noise_gain = 1.0  # the noise's power in a sample, at an SNR of 0 dB

    @property
    def frame_s(self) -> float:
        return FRAME_S

    @abstractmethod
    def transmitter(self, rng: np.random.Generator) -> Transmitter: ...

    @abstractmethod
    def receiver(self) -> StreamReceiver: ...

    @property
    def receiver_rate_hz(self) -> float:
        """Every source is resampled to this, which a scheme may choose to suit its receiver."""
        return self.sample_rate_hz

    def made_up_payload(self, id: int, random_bytes: Any) -> Any:
        """What a simulated phone sends when its traffic gives it no payload."""
        return random_bytes

    def check_payload(self, payload: Any) -> None:
        """Raise InputError if this cannot be sent."""

    def same_within_s(self, payload: Any) -> float:
        """Two reports of one message that lie closer than this are one packet.

        Where packets name no sender, two phones may send the same payload. The limit is then the least that a packet
        of this length can last, if the longest carries 255 bytes.
        """
        return 0.999 * self.longest_s * (1 if self.carries_id else max(len(payload), 8) / 256)

    def front_end(self, readings: Sequence[Tuning]) -> ClockFrontEnd:
        if (rate_hz := readings[0].rate_hz) < self.needed_band_hz:
            needed = f"{math.ceil(self.needed_band_hz):,} samples a second"
            raise InputError(f"{self.what_sets_the_band} {needed}, but the source has {rate_hz:,.0f}")
        # A packet may have bursts on both sides of a gap this long.
        longest_gap_s = FRAME_S + 2 * self.longest_s
        radio = self.radio.model_copy(update={"sample_rate_hz": self.receiver_rate_hz})
        return ClockFrontEnd(radio, self.promise, readings, self.decoding.clean, FRAME_S, longest_gap_s)

    def first_bursts(self, phones: Columns, frame_sample: int, rate_hz: float) -> tuple[NDArray[np.float64], float]:
        return np.asarray(phones.get("time_s", ())) * rate_hz, self.burst_s * rate_hz

    @property
    def what_sets_the_band(self) -> str:
        return f'the scheme "{self.air.scheme}" needs'

    def why_no_phones(self, samples: NDArray[np.complex64], rate_hz: float) -> Clue:
        """What these samples of the source hold, when no packet came out of them."""
        if (samples == samples[:1]).all():
            return SILENT
        if seen := spectrum_of([samples]).description(rate_hz):
            advice = "check the rate (--rate), the frequency and the scheme's [air] keys"
            return Clue("no_signal", f"the samples hold {seen}", advice)
        advice = "check that a transmitter is on, and its frequency and level"
        return Clue("no_signal", "no signal stands out of the noise", advice)

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        traffic_rng, medium_rng, transmitter_rng = np.random.default_rng(conditions.seed).spawn(3)
        shape = {
            "frame_s": FRAME_S,
            "band_hz": self.needed_band_hz,
            "noise_gain": self.noise_gain,
            "phone_power": self.phone_power,
        }
        medium = StreamMedium(self.transmitter(transmitter_rng), self.radio, conditions, outside, medium_rng, **shape)
        cell = StreamCell(
            medium,
            conditions,
            outside,
            traffic_rng,
            id_count=self.id_count,
            payloads=conditions.traffic.payload_lengths if self.payload_bits is None else self.payload_bits,
            frame_s=FRAME_S,
            longest_s=self.longest_s,
            repeat_s=self.longest_s if self.carries_id else 0,
            slots_per_frame=self.slots_per_frame(conditions),
            made_up=self.made_up_payload,
        )
        run_cell(cell)

    @abstractmethod
    def slots_per_frame(self, conditions: Conditions) -> float:
        """How many bursts would fill a frame's time and band, so that throughput compares with slotted schemes'."""

    def clean_frames(
        self, packets_in: Callable[[int], Sequence[Packet]], frames: int, seed: int
    ) -> Iterator[tuple[NDArray[np.complex64], dict[str, Any]]]:
        """Each frame's samples at unit gain, and its packets' columns in the truth. The last frame runs on."""
        transmitter = self.transmitter(np.random.default_rng(seed))
        composer = transmitter.composer(1)
        for frame in range(frames) if frames else itertools.count():
            sent = transmitter.modulate(begun := packets_in(frame))
            times_s = [packet.woke_s for packet in begun]
            bursts = replace(sent.bursts, starts_s=np.array(times_s)[sent.senders] + sent.bursts.starts_s)
            composer.add(bursts, np.zeros(1), np.ones((1, len(sent.senders), 1, 1), np.complex128))
            end_s = (frame + 1) * FRAME_S + (self.longest_s if frame + 1 == frames else 0)
            yield composer.read(round(end_s * self.sample_rate_hz))[0], sent.truth | {"time_s": times_s}

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        rule = {"frame_s": FRAME_S} | ({} if self.carries_id else {"carries_id": False})
        return {"scoring": rule, "packet_s": self.longest_s}
