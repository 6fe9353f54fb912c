"""What a live decoder is given, and what it tells of a frame."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

EMPTY, RESOLVED, STUCK = 0, 1, 2

# Phones as a table: `id`, then `payload` or `value`, and whatever else is known. Each is an array or a list.
Columns = Mapping[str, Any]


@dataclass(frozen=True, eq=False)
class Outcome:
    phones: Columns = field(default_factory=dict)  # in the order of finding
    slot_states: NDArray[np.uint8] | None = None  # EMPTY, RESOLVED or STUCK
    replicas: NDArray[np.int64] | None = None  # each phone's slots, padded with -1, to step through the peeling
    more: dict[str, Any] = field(default_factory=dict)  # joins the frame line, as `complete` does
    feedback: dict[str, Any] = field(default_factory=dict)  # reaches the simulator beside the ids
    constellation: NDArray[np.complex64] | None = None
    bursts: Columns | None = None  # where there are no slots: each replica's `sender`, time and channel
    combined: Mapping[int, list[int]] = field(default_factory=dict)  # by a phone's row: the slots added up to find it


def listed(column: Any) -> list[Any]:
    """With each complex number as a pair."""
    if not isinstance(column, np.ndarray):
        return column
    return (np.stack([column.real, column.imag], -1) if column.dtype.kind == "c" else column).tolist()


def rows_of(columns: Columns) -> list[dict[str, Any]]:
    """Phones as a frame line lists them.

    >>> rows_of({"id": np.array([7]), "value": np.array([1 + 2j])})
    [{'id': 7, 'value': [1.0, 2.0]}]
    """
    rows: list[dict[str, Any]] = [{} for _ in range(len(columns.get("id", ())))]
    for name, column in columns.items():
        for row, value in zip(rows, listed(column), strict=True):
            row[name] = value
    return rows


class FrameDecoder(ABC):
    """Lives as long as its run. A frame that is missed is skipped, or started and never finished."""

    @abstractmethod
    def start(self, frame: int) -> None: ...

    @abstractmethod
    def push(self, samples: NDArray[Any], /) -> None:
        """The frame's next samples, cut anywhere. They are finite, and must not be changed."""

    @abstractmethod
    def finish(self) -> Outcome: ...

    def found(self, first: int) -> Columns:
        """The frame's phones so far, from number `first` on, for a decoder that need not wait for its end."""
        return {}

    def constellation(self) -> NDArray[np.complex64] | None:
        """One decoded burst of the frame just finished."""
        return None


class WholeFrameDecoder(FrameDecoder):
    """For a design that decodes all of a frame's measurements at once."""

    def __init__(self, decode: Callable[[int, NDArray[Any]], Outcome]) -> None:
        self._decode = decode
        self._frame, self._pieces = 0, []

    def start(self, frame: int) -> None:
        self._frame, self._pieces = frame, []

    def push(self, samples: NDArray[Any]) -> None:
        self._pieces.append(samples)

    def finish(self) -> Outcome:
        return self._decode(self._frame, np.concatenate(self._pieces, axis=-1))
