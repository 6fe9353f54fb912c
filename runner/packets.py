"""A frame's packets as columns, which is how they travel from the decoder to the scorer and the writer."""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic_core import to_json

from ..decoder.core.outcome import Columns, listed


class Packets:
    """Each column is an array or a list. A payload is the hex of its bytes, and None is a key that a packet lacks.

    >>> packets = Packets({"id": np.array([7, 8]), "payload": ["00ab", "ab"], "waited_ms": [None, 2.5]})
    >>> packets.take([1]).rows(), packets.rows()[0]
    ([{'id': 8, 'payload': 'ab', 'waited_ms': 2.5}], {'id': 7, 'payload': '00ab'})
    """

    __slots__ = ("columns",)

    def __init__(self, columns: Columns | None = None) -> None:
        self.columns = columns or {}

    @classmethod
    def from_rows(cls, rows: Sequence[Mapping[str, Any]]) -> "Packets":
        names = dict.fromkeys(itertools.chain.from_iterable(rows))
        return cls({name: [row.get(name) for row in rows] for name in names})

    @classmethod
    def joined(cls, parts: Sequence["Packets"]) -> "Packets":
        names = dict.fromkeys(name for part in parts for name in part.columns)
        return cls({name: [value for part in parts for value in part.values(name)] for name in names})

    def __len__(self) -> int:
        return len(self.columns.get("id", ()))

    def values(self, name: str) -> list[Any]:
        """As plain Python values; all None if there is no such column."""
        return listed(self.columns[name]) if name in self.columns else [None] * len(self)

    def numbers(self, name: str, default: float = np.nan) -> NDArray[np.float64]:
        if name not in self.columns:
            return np.full(len(self), default)
        numbers = np.array(self.columns[name], float)
        numbers[np.isnan(numbers)] = default
        return numbers

    def messages(self, with_ids: bool = True) -> list[tuple[int | None, str | None]]:
        """Each packet's id and payload, by which it is matched."""
        ids = self.values("id") if with_ids else itertools.repeat(None)
        return list(zip(ids, self.values("payload"), strict=False))

    def take(self, indices: Sequence[int], names: Iterable[str] | None = None) -> "Packets":
        """These packets, with the columns of these names that there are."""
        chosen = {name: self.columns[name] for name in names or self.columns if name in self.columns}
        return Packets({name: _taken(column, indices) for name, column in chosen.items()})

    def with_columns(self, **columns: Any) -> "Packets":
        return Packets({**self.columns, **columns})

    def rows(self) -> list[dict[str, Any]]:
        """A dict for each packet, as a frame line lists them."""
        rows: list[dict[str, Any]] = [{} for _ in range(len(self))]
        for name in self.columns:
            for row, value in zip(rows, self.values(name), strict=True):
                if value is not None:
                    row[name] = value
        return rows

    def to_json(self) -> bytes:
        """The JSON of `rows`, made a column at a time where every packet has every key."""
        columns = {name: self.values(name) for name in self.columns}
        if not len(self) or any(None in column for column in columns.values()):
            return to_json(self.rows(), inf_nan_mode="null")
        width = 2 * len(columns)
        parts = [b""] * (width * len(self))
        for place, (name, column) in enumerate(columns.items()):
            parts[2 * place :: width] = [(b"," if place else b"},{") + to_json(name) + b":"] * len(self)
            parts[2 * place + 1 :: width] = _each_in_json(column)
        return b"[" + b"".join(parts)[2:] + b"}]"


def _taken(column: Any, indices: Sequence[int]) -> Any:
    return column[np.asarray(indices, int)] if isinstance(column, np.ndarray) else [column[index] for index in indices]


def _each_in_json(values: list[Any]) -> list[bytes] | Iterator[bytes]:
    each = to_json(values, inf_nan_mode="null")[1:-1].split(b",")
    # There are more parts than values if a value has commas of its own.
    return each if len(each) == len(values) else (to_json(value, inf_nan_mode="null") for value in values)
