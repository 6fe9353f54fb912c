"""The base classes for other people's slotted schemes, and what runs such a scheme as one of ours."""

import math
import operator
import random
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Field

from .. import InputError
from ..decoder.access.message import columns_of
from ..decoder.core.outcome import FrameDecoder, Outcome, WholeFrameDecoder
from ..radio.settings import Radio
from ..sim.medium import Transmission
from ..sim.model import Packet, Plan
from ..sim.settings import Conditions
from .answers import outcome_of
from .base import FrameLayout
from .cells import BurstScheme, ebn0_field, words_of
from .settings import MAX_FRAME_SYMBOLS, MAX_SENT_SYMBOLS, Air, check_population

_SAMPLED_MESSAGES = 200  # for the mean energy of one


class SchemeSettings(Air, frozen=True):
    """A scheme's [air] table, as a Pydantic model. Add your own keys, each with a default and with bounds."""

    takes_antennas: ClassVar[bool] = False  # if true, `receive` gets a leading axis where there are several

    id_bits: int = Field(default=32, ge=1, le=48)
    payload_bits: int = Field(default=32, ge=0, le=256)

    def check(self, conditions: Conditions) -> None:
        check_population(conditions, self.id_bits)

    def heeds(self, key: str) -> bool:
        return key != "channel.flip_probability"


class SlottedScheme(ABC):
    """Phones send complex symbols in a frame's slots. Set `slots` and `slot_symbols` here or in `__init__`."""

    name: ClassVar[str]
    Settings: ClassVar[type[SchemeSettings]] = SchemeSettings
    slots: int
    slot_symbols: int

    # What the cleaning stage may assume on the waveform link. These defaults promise nothing.
    narrow_bursts: bool = True  # False promises that no burst has a mean of its own or looks like a carrier
    balanced_iq: bool = False  # True promises that I and Q have equal power and are uncorrelated
    random_symbols: bool = False  # True promises that all symbols, pilots too, look independent and average zero

    def __init__(self, air: Any) -> None:
        self.air = air

    @abstractmethod
    def transmit(self, frame: int, id: int, payload: int) -> Iterable[tuple[int, ArrayLike]]:
        """A phone's bursts: each one's slot, and its `slot_symbols` symbols."""

    @abstractmethod
    def receive(self, frame: int, symbols: NDArray[np.complex64]) -> Iterable[tuple[int, int]]:
        """The (id, payload) pairs in a frame's symbols, which have the shape (slots, slot_symbols)."""


class PluggedScheme(BurstScheme[SchemeSettings]):
    def __init__(self, theirs: type[SlottedScheme], air: SchemeSettings, radio: Radio) -> None:
        super().__init__(air, radio)
        self.id_count, self.payload_bits = 2**air.id_bits, air.payload_bits
        self._name, self._make = f'the scheme "{air.scheme}"', lambda: theirs(air)
        self._transmitter = self._make()
        slots, symbols = sizes = [getattr(self._transmitter, name, None) for name in ("slots", "slot_symbols")]
        if not all(isinstance(size, int | np.integer) and size > 0 for size in sizes):
            raise InputError(
                f"{self._name} must set `slots` and `slot_symbols` to whole numbers above 0, got {slots} and {symbols}"
            )
        self.layout = FrameLayout(slots=int(slots), slot_samples=int(symbols), waveform=radio.link == "waveform")  # type: ignore
        if self.layout.frame_samples > MAX_FRAME_SYMBOLS:
            raise InputError(
                f"{self._name} has {self.layout.frame_samples:,} symbols a frame; the limit is {MAX_FRAME_SYMBOLS:,}"
            )
        promises = self._transmitter
        self.promise = self.promised(
            narrow_bursts=bool(promises.narrow_bursts and not promises.random_symbols),
            balanced_iq=bool(promises.balanced_iq),
            spread_hz=radio.symbol_rate_hz if promises.random_symbols else 0.0,
        )

    def modulate(self, frame: int, packets: Sequence[Packet]) -> Transmission:
        senders, slots, rows = [], [], []
        for sender, packet in enumerate(packets):
            for slot, symbols in self._bursts_of(frame, packet.id, packet.payload):
                senders.append(sender)
                slots.append(slot)
                rows.append(symbols)
            if len(rows) * self.layout.slot_samples > MAX_SENT_SYMBOLS:
                raise InputError(
                    f"{self._name} sends over {MAX_SENT_SYMBOLS:,} symbols in a frame; lower traffic.phones"
                )
        truth = columns_of(words_of(packets, self.payload_bits), self.payload_bits)
        plan = Plan(np.array(senders, np.int64), np.array(slots, np.int64), self.layout.slots, truth)
        return Transmission(plan, np.array(rows, np.complex64).reshape(-1, self.layout.slot_samples))

    def decoder(self) -> FrameDecoder:
        # An object of its own, so that nothing which the transmitter keeps can reach it.
        receiver, layout = self._make(), self.layout

        def decode(frame: int, symbols: NDArray[np.complex64]) -> Outcome:
            answer = receiver.receive(frame, symbols.reshape(*symbols.shape[:-1], layout.slots, layout.slot_samples))
            return outcome_of(answer, self, frame, f"`receive` of {self._name}")

        return WholeFrameDecoder(decode)

    def truth_fields(self, conditions: Conditions) -> dict[str, Any]:
        energy = ebn0_field(conditions, self._energy_per_bit) if self._energy_per_bit else {}
        return super().truth_fields(conditions) | energy

    @cached_property
    def _energy_per_bit(self) -> float:
        draw, air = random.Random(0).getrandbits, self.air
        sent = (self._bursts_of(frame, draw(air.id_bits), draw(air.payload_bits)) for frame in range(_SAMPLED_MESSAGES))
        energy = math.fsum(np.vdot(symbols, symbols).real for bursts in sent for _, symbols in bursts)
        return energy / _SAMPLED_MESSAGES / (air.id_bits + air.payload_bits)

    def _bursts_of(self, frame: int, phone: int, payload: int) -> list[tuple[int, NDArray[np.complex128]]]:
        answer, layout = self._transmitter.transmit(frame, phone, payload), self.layout
        pair = f"a slot in 0..{layout.slots - 1} and {layout.slot_samples} finite symbols"
        wanted = f"`transmit` of {self._name} must return pairs of {pair}"
        bursts = list(answer) if isinstance(answer, Iterable) else None
        try:
            checked = [(operator.index(slot), np.array(symbols, np.complex128)) for slot, symbols in bursts]  # type: ignore
        except (TypeError, ValueError):
            raise InputError(f"{wanted}, got {reprlib.repr(answer if bursts is None else bursts)}") from None
        for slot, symbols in checked:
            if not (
                0 <= slot < layout.slots and symbols.shape == (layout.slot_samples,) and np.isfinite(symbols).all()
            ):
                raise InputError(f"{wanted}, got slot {slot} and {reprlib.repr(symbols)} of shape {symbols.shape}")
        return sorted(checked, key=lambda burst: burst[0])
