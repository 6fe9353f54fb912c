"""The `known-gains` scheme: each phone sends one real value, through gains that the base station has in a table."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from .. import InputError
from ..decoder.access.known_gains import Gains, GainTable, least_snr_db
from ..decoder.core.outcome import FrameDecoder, Outcome, WholeFrameDecoder
from ..radio.settings import Radio
from ..sim.channel import complex_gaussian
from ..sim.model import Feedback, Medium, Outside, Packet, Plan
from ..sim.settings import Conditions
from .base import FrameLayout
from .cells import CellScheme
from .settings import SlottedAir, check_population

log = logging.getLogger(__name__)

# The decoder leaves up to 1e-6 in a slot, and a weak gain magnifies that in the value.
_TOLERANCE = 1e-4
MAX_POPULATION = 1_000_000
MAX_GAINS = 8_000_000
_UNDER_NOISE = "Under noise, use the scenario `noisy` for values, or `cell` for payloads"


class KnownGainsAir(SlottedAir, frozen=True):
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
            for key in getattr(conditions, table).model_dump(exclude_defaults=True, exclude={"snr_db"}):
                raise InputError(
                    f'air.scheme = "known-gains" takes its gains from a table, so {table}.{key} cannot be set; '
                    "only channel.snr_db can"
                )

    def heeds(self, key: str) -> bool:
        return key == "channel.snr_db"


class KnownGainsScheme(CellScheme[KnownGainsAir]):
    payload_bits = 32
    why_no_radio = "needs a table of every phone's gain in every slot, which no radio can supply"

    def __init__(self, air: KnownGainsAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count = air.population
        self.layout = FrameLayout(slots=air.slots, slot_samples=1, sample_type="complex128")
        self._gains = Gains(air.key, air.slots, air.replicas)
        self._least_snr_db = least_snr_db(air.population * air.mean_replicas / air.slots)
        self.why_stuck = (
            f'noise is the likely cause, as "known-gains" needs an SNR of {self._least_snr_db} dB here; or else '
            f"{self.why_stuck}. {_UNDER_NOISE}"
        )

    def medium(self, conditions: Conditions, outside: Outside, rng: np.random.Generator) -> Medium:
        return _Medium(self._gains, outside, rng, self._least_snr_db)

    def decoder(self) -> FrameDecoder:
        return WholeFrameDecoder(partial(self._decode, GainTable(self._gains, self.air.population)))

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        return {"scoring": {"absolute": _TOLERANCE}, "frame_symbols": self.air.slots}

    def _decode(self, table: GainTable, frame: int, samples: NDArray[np.complex128]) -> Outcome:
        heard = table.decode(samples)
        times_ms = np.full(len(heard.phones["id"]), self.timing.closing_ms()[-1])
        return replace(heard, phones={**heard.phones, "decoded_ms": times_ms})


class _Medium:
    def __init__(self, gains: Gains, outside: Outside, rng: np.random.Generator, least_snr_db: int) -> None:
        self._gains, self._outside, self._rng = gains, outside, rng
        self._least_snr_db, self._warned = least_snr_db, False
        self._slots, self._arriving = np.empty(0, np.int64), np.empty(0, np.complex128)
        self._closed = 0

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        if self._outside.snr_db < self._least_snr_db and not self._warned:
            log.warning(
                'phones will be lost to noise: channel.snr_db is %g, and "known-gains" needs %d to tell this '
                "population's gains apart. %s",
                *(self._outside.snr_db, self._least_snr_db, _UNDER_NOISE),
            )
            self._warned = True
        ids, values = [packet.id for packet in packets], [_value_of(packet.payload) for packet in packets]
        senders, slots, gains = self._gains.bursts(np.array(ids, np.int64))
        order = np.lexsort((slots, senders))
        self._slots, self._arriving, self._closed = slots[order], gains[order] * np.array(values)[senders], 0
        return Plan(senders, self._slots, self._gains.slots, {"id": ids, "value": values}, {"gain": gains[order]})

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[np.complex128]:
        first, self._closed = self._closed, closed_slots
        samples = complex_gaussian(self._rng, (closed_slots - first,)) * 10 ** (-self._outside.snr_db / 20)
        np.add.at(samples, self._slots[bursts] - first, self._arriving[bursts])
        return samples


def _value_of(payload: int) -> float:
    """The top bit is the sign and the rest a magnitude from 0.5 to 1.5, so a packet keeps its value if sent again.

    >>> _value_of(0x40000000), _value_of(0x80000000)
    (1.0, -0.5)
    """
    negative, magnitude = divmod(payload, 2**31)
    return (-1 if negative else 1) * (0.5 + magnitude / 2**31)
