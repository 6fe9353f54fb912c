"""What a container's reader is given, and what it gives back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...base import Description, Options
from ...formats import SampleFormat
from ...parameters import Parameters
from ..hints.names import Hints
from ..regions import Region

ShowsSignal = Callable[[NDArray[np.complex64], Description], bool]


@dataclass(frozen=True)
class Request:
    """What the user and the receiver say about an address."""

    parameters: Parameters
    options: Options
    shows_signal: ShowsSignal | None = None  # settles a format that the bytes leave in doubt


@dataclass(frozen=True)
class Item:
    """A file on disk, in an archive, or unpacked from another."""

    region: Region
    file_name: str
    open_beside: Callable[[str], Region | None] = lambda name: None
    holder: "Item | None" = None
    hints: Hints = field(default_factory=Hints)  # what its holder says of it

    @property
    def lineage(self) -> list["Item"]:
        return [self, *(self.holder.lineage if self.holder else ())]


@dataclass(frozen=True)
class Part:
    """Interleaved samples, and what changed before them."""

    region: Region
    rate_hz: float | None = None
    center_hz: float | None = None
    lost_samples: int = 0


@dataclass(frozen=True)
class Contents:
    """What a header says, and where the samples are."""

    hints: Hints
    parts: Iterable[Part]
    channels: int | None = 1  # None where the address must say
    # Reads the picked channels, where they are not simply interleaved in `parts`.
    arrays: Callable[[range, SampleFormat], Iterator[NDArray[Any]]] | None = None


def bare(region: Region) -> Contents:
    return Contents(Hints(), [Part(region)], channels=None)
