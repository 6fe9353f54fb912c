"""Schemes that find which phones are present and each one's gain: the vector is the gains, indexed by id."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from .. import InputError
from ..decoder.core.outcome import EMPTY, RESOLVED, STUCK, FrameDecoder, Outcome, WholeFrameDecoder
from ..decoder.core.recovery import Recovery
from ..decoder.sparse.linear import LinearDesign
from ..radio.settings import Radio
from ..sim.medium import Transmission
from ..sim.model import Outside, Packet, Plan
from ..sim.settings import Conditions
from .base import FrameLayout
from .cells import BurstScheme
from .settings import SlottedAir, check_frame_size, check_population, check_sent_symbols
from .sizes import warn_of_size

_RELATIVE_TOLERANCE = 0.1
# Symbols are single precision, so no frame is cleaner than this share of its power.
_LEAST_NOISE_SHARE = 1e-12
# A gain that drifts, or a timing error, leaves more than the noise of a strong phone. So while slots stay unresolved,
# the noise is taken to be this many times stronger, up to this share of the frame's power.
_NOISE_STEP, _MOST_DISTORTION = 4.0, 1e-3
# A slot is unresolved if it keeps this many times the noise, beyond this share of what it held.
_STUCK_NOISE, _STUCK_SHARE = 4.0, 0.01
# Silence at the end of each slot, in which the receiver measures the noise.
GUARD_SYMBOLS = 2
_MAX_SENT_SYMBOLS = 1 << 24


class PresenceAir(SlottedAir, frozen=True):
    id_bits: int = Field(default=32, ge=1, le=48)

    @abstractmethod
    def design(self, seed: int) -> LinearDesign:
        """A frame's matrix, with a column for each id."""

    @property
    def burst_symbols(self) -> int:
        return self.design(0).rows // self.slots

    @model_validator(mode="after")
    def _frame_fits(self) -> Self:
        check_frame_size(self.slots, self.burst_symbols + GUARD_SYMBOLS)
        return self

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, self.id_bits)
        if conditions.channel.fading == "slot":
            raise InputError(
                f'air.scheme = "{self.scheme}" finds one gain for each phone and frame, but channel.fading is "slot"; '
                'set it to "frame" or "none"'
            )
        if conditions.channel.multipath:
            raise InputError(
                f'air.scheme = "{self.scheme}" finds one gain for each phone and frame, '
                "so channel.multipath cannot be set"
            )
        check_sent_symbols(conditions, self.mean_replicas * self.burst_symbols, _MAX_SENT_SYMBOLS)

    def heeds(self, key: str) -> bool:
        return key != "channel.flip_probability"


PresenceAirT = TypeVar("PresenceAirT", bound=PresenceAir)


class PresenceScheme(BurstScheme[PresenceAirT]):
    # The root-mean-square of the design's weights. Bursts are divided by it, so that symbols have unit energy.
    weight_rms = 1.0

    def __init__(self, air: PresenceAirT, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self._burst_symbols = 2**air.id_bits, air.burst_symbols
        slot_symbols = self._burst_symbols + GUARD_SYMBOLS
        self.layout = FrameLayout(slots=air.slots, slot_samples=slot_symbols, waveform=radio.link == "waveform")
        self.promise = self.promised(narrow_bursts=True, balanced_iq=True)
        # All phones turn a quarter at each symbol, so that the signal has no mean and I and Q are in balance.
        positions = np.arange(air.slots)[:, None] * slot_symbols + np.arange(self._burst_symbols)
        self._turns = np.array([1, 1j, -1, -1j], np.complex64)[positions % 4]

    @abstractmethod
    def recover(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        """Decode measurements whose noise has unit power."""

    def simulate(self, conditions: Conditions, outside: Outside) -> None:
        warn_of_size(self.air.slots * self._burst_symbols, self.id_count, "symbol")
        super().simulate(conditions, outside)

    def modulate(self, frame: int, packets: Sequence[Packet]) -> Transmission:
        ids, length = [packet.id for packet in packets], self._burst_symbols
        columns = self.air.design(self.frame_seed(frame)).matrix(ids).sorted_indices()
        senders = np.repeat(np.arange(len(ids)), np.diff(columns.indptr) // length)
        slots = columns.indices[::length].astype(np.int64) // length
        symbols = (columns.data.reshape(-1, length) * self._turns[slots] / self.weight_rms).astype(np.complex64)
        plan = Plan(senders, slots, self.air.slots, {"id": ids})
        return Transmission(plan, symbols, gain_is_value=True)

    def decoder(self) -> FrameDecoder:
        return WholeFrameDecoder(self._decode)

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        noise = 10 ** (-conditions.channel.snr_db / 20)
        rule = {"absolute": noise, "relative": _RELATIVE_TOLERANCE, "align_phase": self.layout.waveform}
        return super().truth_fields(conditions) | {"scoring": rule}

    def _decode(self, frame: int, samples: NDArray[np.complex64]) -> Outcome:
        seed, slots = self.frame_seed(frame), samples.astype(np.complex128).reshape(self.air.slots, -1)
        bursts, guards = np.split(slots, [self._burst_symbols], axis=1)
        noise = math.sqrt(max(_power(guards).mean(), _LEAST_NOISE_SHARE * _power(bursts).mean())) or 1.0
        y = bursts * self._turns.conj() / noise
        found = self._recover_most(seed, y.ravel())

        explained = self.air.design(seed).encode(found.indices, found.values).reshape(y.shape)
        states = np.where(explained.any(axis=1), RESOLVED, EMPTY).astype(np.uint8)
        states[_power(y - explained) > _STUCK_NOISE + _STUCK_SHARE * _power(y)] = STUCK

        over_noise = found.values * self.weight_rms
        phones = {
            "id": found.indices,
            "value": over_noise * noise,
            "snr_db": np.round(20 * np.log10(np.abs(over_noise)), 1),
            "decoded_ms": np.full(len(over_noise), self.timing.closing_ms()[-1]),
        }
        return Outcome(phones, states, more={"complete": found.complete})

    def _recover_most(self, seed: int, y: NDArray[np.complex128]) -> Recovery:
        """The result with the most phones, among those that allow for more and more distortion."""
        best = found = self.recover(seed, y)
        noise_power, most_power = _NOISE_STEP, _MOST_DISTORTION * np.mean(np.abs(y) ** 2)
        while not found.complete and noise_power < most_power:
            found = self.recover(seed, y / math.sqrt(noise_power))
            if len(found.indices) > len(best.indices):
                # A phone weaker than the distortion may have gone unseen.
                best = Recovery(found.indices, found.values * math.sqrt(noise_power), complete=False)
            noise_power *= _NOISE_STEP
        return best


def _power(slots: NDArray[Any]) -> NDArray[np.float64]:
    return np.mean(np.abs(slots) ** 2, axis=1)
