"""The `known-gains` scheme: each phone sends one real value, through gains that the base station has in a table."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from .. import InputError
from ..decoder.access.known_gains.receiver import Receiver
from ..decoder.access.known_gains.table import Gains, GainTable
from ..decoder.core.outcome import FrameDecoder, Outcome, WholeFrameDecoder
from ..radio.settings import Radio
from ..sim.channel import complex_gaussian
from ..sim.model import Feedback, Medium, Outside, Packet, Plan
from ..sim.settings import Conditions
from .base import FrameLayout
from .cells import CellScheme
from .settings import SlottedAir, check_population

# A value is right within this many times the noise's root-mean-square, but never more than half its usual size.
_TOLERANCE_OVER_NOISE, _LEAST_TOLERANCE, _MOST_TOLERANCE = 6, 1e-4, 0.5
# Each sender adds its gain's error to a slot, and a cell that can be decoded has up to about this many in each.
_SENDERS_IN_A_SLOT = 3
MAX_POPULATION = 1_000_000
MAX_GAINS = 8_000_000
# `soft` keeps a belief for every gain. At this many a hard frame takes seconds, and it is hardly better than `peel`.
MAX_SOFT_GAINS = 30_000
_HEEDED = ("channel.snr_db", "channel.gain_error_db")


class KnownGainsAir(SlottedAir, frozen=True):
    methods: ClassVar[tuple[str, ...]] = ("capture", "peel", "soft")

    population: int = Field(default=MAX_POPULATION, ge=1, le=MAX_POPULATION)

    @model_validator(mode="after")
    def _table_fits(self) -> Self:
        if self.population * (most := self.most_replicas) > MAX_GAINS:
            raise InputError(
                f"air.population is {self.population:,}, which with up to {most} replicas each is over the limit of "
                f"{MAX_GAINS:,} known gains; lower one of them"
            )
        return self

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, population=self.population)
        for table in ("channel", "impairments"):
            for key in getattr(conditions, table).model_dump(exclude_defaults=True):
                if not self.heeds(f"{table}.{key}"):
                    raise InputError(
                        f'air.scheme = "known-gains" takes its gains from a table, so {table}.{key} cannot be set; '
                        f"only {' and '.join(_HEEDED)} can"
                    )

    def check_method(self, method: str) -> None:
        if method == "soft" and self.population > (most := MAX_SOFT_GAINS // self.most_replicas):
            raise InputError(
                f'air.population is {self.population:,}, but decoder.method = "soft" weighs every possible phone, and '
                f'with up to {self.most_replicas} replicas its limit is {most:,}; lower it or use "peel"'
            )

    def heeds(self, key: str) -> bool:
        return key in _HEEDED


class KnownGainsScheme(CellScheme[KnownGainsAir]):
    payload_bits = 32
    why_no_radio = "needs a table of every phone's gain in every slot, which no radio can supply"

    def __init__(self, air: KnownGainsAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count = air.population
        self.layout = FrameLayout(slots=air.slots, slot_samples=1, sample_type="complex128")
        self._gains = Gains(air.key, air.slots, air.replicas)
        needed_db = _needed_snr_db(air.population * air.mean_replicas / air.slots)
        self.why_stuck = (
            f"noise or an inexact table is the likely cause, as peeling a full cell needs an SNR of about "
            f"{needed_db} dB with this air.population; or else {self.why_stuck}"
        )

    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium:
        return _Medium(self._gains, outside, rng, conditions.channel.gain_error_db)

    def decoder(self) -> FrameDecoder:
        table = GainTable(self._gains, self.air.population)
        return WholeFrameDecoder(partial(self._decode, Receiver(table, self.decoding.method or "peel")))

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        tolerance = _tolerance(conditions.channel.snr_db, conditions.channel.gain_error_db)
        return {"scoring": {"absolute": tolerance}, "frame_symbols": self.air.slots}

    def _decode(self, receiver: Receiver, frame: int, samples: NDArray[np.complex128]) -> Outcome:
        heard = receiver.decode(samples)
        times_ms = np.full(len(heard.phones["id"]), self.timing.closing_ms()[-1])
        return replace(heard, phones={**heard.phones, "decoded_ms": times_ms})


class _Medium:
    def __init__(self, gains: Gains, outside: Outside, rng: np.random.Generator, gain_error_db: float | None) -> None:
        self._gains, self._outside, self._rng = gains, outside, rng
        # A generator of their own leaves the noise the same, with and without the errors.
        self._gain_error_db, self._error_rng = gain_error_db, rng.spawn(1)[0]
        self._slots, self._arriving = np.empty(0, np.int64), np.empty(0, np.complex128)
        self._closed = 0

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        ids, values = [packet.id for packet in packets], [_value_of(packet.payload) for packet in packets]
        senders, slots, gains = self._gains.bursts(np.array(ids, np.int64))
        if self._gain_error_db is not None:
            gains += complex_gaussian(self._error_rng, gains.shape) * 10 ** (self._gain_error_db / 20)
        order = np.lexsort((slots, senders))
        self._slots, self._arriving, self._closed = slots[order], gains[order] * np.array(values)[senders], 0
        return Plan(senders, self._slots, self._gains.slots, {"id": ids, "value": values}, {"gain": gains[order]})

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[np.complex128]:
        first, self._closed = self._closed, closed_slots
        samples = complex_gaussian(self._rng, (closed_slots - first,)) * 10 ** (-self._outside.snr_db / 20)
        np.add.at(samples, self._slots[bursts] - first, self._arriving[bursts])
        return samples


def _needed_snr_db(gains_per_slot: float) -> int:
    """For `peel` at two senders a slot, as measured. Twice the gains lie twice as close in phase, which costs 6 dB.

    >>> _needed_snr_db(1_000_000 * 3 / 225)
    110
    """
    return math.ceil(27 + 20 * math.log10(max(gains_per_slot, 1)))


def _tolerance(snr_db: float, gain_error_db: float | None) -> float:
    """How far a decoded value may be from the one sent.

    >>> [round(_tolerance(*case), 4) for case in [(300, None), (60, None), (300, -30), (0, None)]]
    [0.0001, 0.006, 0.3286, 0.5]
    """
    noise = 10 ** (-snr_db / 10) + (0 if gain_error_db is None else _SENDERS_IN_A_SLOT * 10 ** (gain_error_db / 10))
    return min(max(_TOLERANCE_OVER_NOISE * math.sqrt(noise), _LEAST_TOLERANCE), _MOST_TOLERANCE)


def _value_of(payload: int) -> float:
    """The top bit is the sign and the rest a magnitude from 0.5 to 1.5, so a packet keeps its value if sent again.

    >>> _value_of(0x40000000), _value_of(0x80000000)
    (1.0, -0.5)
    """
    negative, magnitude = divmod(payload, 2**31)
    return (-1 if negative else 1) * (0.5 + magnitude / 2**31)
