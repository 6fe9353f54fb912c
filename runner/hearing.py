"""Whole frames as arrays, for other people's receivers."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..radio.pieces import Piece
from ..scenarios.showing import ShownAsTable
from ..schemes.answers import has_payloads
from ..schemes.base import FrameScheme, Scheme
from ..transports import Block
from .lines import Line
from .receive.intake import Intake
from .receive.numbering import Part
from .receive.runs import Run


@dataclass(frozen=True, eq=False)
class Frame(ShownAsTable):
    """What a receiver is given. With several antennas, both arrays have a leading axis for them."""

    number: int
    samples: NDArray[Any]
    symbols: NDArray[Any] | None  # by slot and symbol; None with no slots, or if the frame's beacon was not found

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        return f"Frame {self.number}", _outlines({"samples": self.samples, "symbols": self.symbols})


@dataclass(frozen=True, eq=False)
class Truth(ShownAsTable):
    """An entry for each phone in the first three, and for each burst in the rest. What a scheme lacks is None."""

    ids: NDArray[np.int64]
    payloads: list[int] | list[bytes] | None
    values: NDArray[Any] | None
    senders: NDArray[np.int64] | None  # an index into the phones
    slots: NDArray[np.int64] | None
    times_s: NDArray[np.float64] | None
    frequencies_hz: NDArray[np.float64] | None
    pilots: NDArray[np.int64] | None
    gains: NDArray[np.complex128] | None

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        return "Truth", _outlines(vars(self))


@dataclass(frozen=True, eq=False)
class FrameWithTruth(Frame):
    truth: Truth

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        title, rows = super()._table()
        return title, rows + _outlines({f"truth.{name}": column for name, column in vars(self.truth).items()})


def _outlines(columns: dict[str, Any]) -> list[tuple[str, str]]:
    """The size and kind of each that there is."""
    return [
        (name, f"list of {len(each)}" if isinstance(each, list) else f"{each.dtype} array of shape {each.shape}")
        for name, each in columns.items()
        if each is not None
    ]


def with_truth(frame: Frame, line: Line, scheme: Scheme[Any]) -> FrameWithTruth:
    phones, bursts, payloads = line["phones"], line.get("bursts", {}), None
    if has_payloads(scheme):
        texts = phones.values("payload")
        payloads = (
            [*map(bytes.fromhex, texts)] if scheme.payload_bits is None else [int(each or "0", 16) for each in texts]
        )
    values = phones.columns.get("value", None if len(phones) or payloads is not None else ())
    columns = (bursts.get(name) for name in ("sender", "slot", "time_s", "frequency_hz", "pilot", "gain"))
    truth = Truth(
        np.array(phones.values("id"), np.int64), payloads, None if values is None else np.array(values), *columns
    )
    return FrameWithTruth(frame.number, frame.samples, frame.symbols, truth)


# A piece, and the whole frame if the piece closes one.
Collected = tuple[Run, Piece, Frame | None]


class FrameCollector:
    """Joins a simulator's blocks into frames, and passes on what the built-in receiver needs of them."""

    def __init__(self, scheme: Scheme[Any], intake: Intake) -> None:
        self._scheme, self._intake = scheme, intake
        self._blocks: dict[int | None, list[Block]] = defaultdict(list)
        self._symbols: list[NDArray[Any]] = []
        self._run: Run | None = None

    def feed(self, block: Block) -> list[Collected]:
        self._blocks[block.frame].append(block)
        if isinstance(self._scheme, FrameScheme):
            return [self._collect(self._scheme, *part) for part in self._intake.feed(block)]
        # With no slots to find, a frame is simply the sender's.
        if not block.closes_frame or block.frame is None:
            return []
        self._run = self._run or self._intake.assumptions.new_run(block.description, block.description.run)
        sample, frame = self._blocks[block.frame][0].start, self._take(block.frame)
        return [(self._run, Piece(frame.number, sample, frame.samples, True, True), frame)]

    def finish(self) -> list[Collected]:
        parts: list[Part] = self._intake.finish()
        return [self._collect(self._scheme, *part) for part in parts] if isinstance(self._scheme, FrameScheme) else []

    def _collect(self, scheme: FrameScheme[Any], run: Run, piece: Piece) -> Collected:
        self._symbols = [piece.values] if piece.opens else [*self._symbols, piece.values]
        if not piece.closes:
            return run, piece, None
        if piece.absent:
            return run, piece, self._take(piece.frame)
        symbols = np.concatenate(self._symbols, axis=-1)
        return run, piece, self._take(piece.frame, symbols.reshape(*symbols.shape[:-1], -1, scheme.layout.slot_samples))

    def _take(self, number: int, symbols: NDArray[Any] | None = None) -> Frame:
        runs = [block.samples for block in self._blocks.pop(number, ())] or [np.empty(0, self._scheme.sample_type)]
        return Frame(number, np.concatenate(runs, axis=-1), symbols)
