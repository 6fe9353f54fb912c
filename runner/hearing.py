"""Whole frames as arrays, for other people's receivers."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..radio.sync import Piece
from ..schemes.base import FrameLayout
from ..transports import Block
from .lines import Line


@dataclass(frozen=True, eq=False)
class Frame:
    """What a receiver is given. With several antennas, both arrays have a leading axis for them."""

    number: int
    samples: NDArray[Any]
    symbols: NDArray[Any] | None  # by slot and symbol; None with no slots, or if the frame's beacon was not found


@dataclass(frozen=True, eq=False)
class Truth:
    """An entry for each phone in the first three, and for each burst in the rest. What a scheme lacks is None."""

    ids: NDArray[np.int64]
    payloads: list[int] | None
    values: NDArray[Any] | None
    senders: NDArray[np.int64] | None  # an index into the phones
    slots: NDArray[np.int64] | None
    times_s: NDArray[np.float64] | None
    frequencies_hz: NDArray[np.float64] | None
    pilots: NDArray[np.int64] | None
    gains: NDArray[np.complex128] | None


@dataclass(frozen=True, eq=False)
class FrameWithTruth(Frame):
    truth: Truth


def with_truth(frame: Frame, line: Line, has_payloads: bool) -> FrameWithTruth:
    phones, bursts = line["phones"], line.get("bursts", {})
    payloads = [int(phone["payload"] or "0", 16) for phone in phones] if has_payloads else None
    values = [complex(*value) if isinstance(value := phone.get("value"), list) else value for phone in phones]
    columns = (bursts.get(name) for name in ("sender", "slot", "time_s", "frequency_hz", "pilot", "gain"))
    ids = np.array([phone["id"] for phone in phones], np.int64)
    truth = Truth(ids, payloads, None if None in values or has_payloads else np.array(values), *columns)
    return FrameWithTruth(frame.number, frame.samples, frame.symbols, truth)


class FrameCollector:
    """Joins a simulator's blocks, and the front end's pieces of them, into frames."""

    def __init__(self, layout: FrameLayout) -> None:
        self._layout = layout
        self._samples: dict[int | None, list[NDArray[Any]]] = defaultdict(list)
        self._symbols: list[NDArray[Any]] = []

    def add_block(self, block: Block) -> None:
        self._samples[block.frame].append(block.samples)

    def add_piece(self, piece: Piece) -> Frame | None:
        """The frame that this piece closes."""
        self._symbols = [piece.symbols] if piece.opens else [*self._symbols, piece.symbols]
        if not piece.closes:
            return None
        if piece.absent:
            return self.take(piece.frame)
        symbols = np.concatenate(self._symbols, axis=-1)
        return self.take(piece.frame, symbols.reshape(*symbols.shape[:-1], -1, self._layout.slot_samples))

    def take(self, number: int, symbols: NDArray[Any] | None = None) -> Frame:
        blocks = self._samples.pop(number, None) or [np.empty(0, self._layout.sample_type)]
        return Frame(number, np.concatenate(blocks, axis=-1), symbols)
