"""The `known-gains` scheme: each phone sends one real value, through gains that the base station has in a table."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..decoder.access.known_gains import Gains, GainTable
from ..radio.settings import Radio
from ..scenarios import Scenario
from ..scenarios.air.known_gains import KnownGainsAir
from ..sim.channel import complex_gaussian
from ..sim.model import Feedback, Medium, Outside, Packet, Plan
from .base import FrameDecoder, Layout, Outcome, Scripts, WholeFrameDecoder
from .cells import CellScheme

# The decoder leaves up to 1e-6 in a slot, and a weak gain magnifies that in the value.
_TOLERANCE = 1e-4


class KnownGainsScheme(CellScheme[KnownGainsAir]):
    payload_bits = 32
    why_no_radio = "needs a table of every phone's gain in every slot, which no radio can supply"

    def __init__(self, air: KnownGainsAir, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count = air.population
        self.layout = Layout(slots=air.slots, slot_samples=1, sample_type="complex128")
        self._gains = Gains(air.key, air.slots, air.replicas)

    def medium(self, scenario: Scenario, outside: Outside, rng: np.random.Generator, scripts: Scripts) -> Medium:
        if scripts.channel:
            raise ValueError('air.scheme = "known-gains" takes its gains from a table, not from a channel script')
        return _Medium(self._gains, outside, rng)

    def decoder(self) -> FrameDecoder:
        return WholeFrameDecoder(partial(self._decode, GainTable(self._gains, self.air.population)))

    def scoring(self, scenario: Scenario) -> dict[str, Any]:
        return {"absolute": _TOLERANCE}

    def facts(self, scenario: Scenario) -> dict[str, Any]:
        return {"frame_symbols": self.air.slots}

    def _decode(self, table: GainTable, frame: int, samples: NDArray[np.complex128]) -> Outcome:
        heard = table.decode(samples)
        senders, slots, _ = self._gains.bursts(heard.ids)
        replicas = np.full((heard.ids.size, self._gains.degrees.size), -1)
        replicas[senders, np.arange(senders.size) - np.searchsorted(senders, senders)] = slots
        time_ms = round(1e3 * (self.timing.frame_s - self.timing.tail_s), 3)
        columns = zip(heard.ids.tolist(), heard.values.tolist(), heard.found_in.tolist(), strict=True)
        phones = ({"id": phone, "value": value, "slot": slot, "decoded_ms": time_ms} for phone, value, slot in columns)
        return Outcome(phones=phones, slot_states=heard.slot_states, replicas=replicas)


class _Medium:
    def __init__(self, gains: Gains, outside: Outside, rng: np.random.Generator) -> None:
        self._gains, self._outside, self._rng = gains, outside, rng
        self._slots, self._arriving = np.empty(0, np.int64), np.empty(0, np.complex128)
        self._closed = 0

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        ids, values = [packet.id for packet in packets], [_value_of(packet.payload) for packet in packets]
        senders, slots, gains = self._gains.bursts(np.array(ids, np.int64))
        order = np.lexsort((slots, senders))
        self._slots, self._arriving, self._closed = slots[order], gains[order] * np.array(values)[senders], 0
        truth = [{"id": phone, "value": value} for phone, value in zip(ids, values, strict=True)]
        return Plan(senders, self._slots, self._gains.slots, truth)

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
