"""What a container's reader is given, and what it gives back."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import InputError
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
    side_file: str | None = None  # the name of a file beside it that describes it, whatever their stems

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
    channels: int | None = 1  # None for bare samples
    # Reads the picked channels, where they are not simply interleaved in `parts`.
    arrays: Callable[[range, SampleFormat], Iterator[NDArray[Any]]] | None = None


def check_channels(name: str, channels: int, parameters: Parameters) -> None:
    if (given := parameters.index("channels")) not in (None, channels):
        raise InputError(f"{name} has {channels} channel(s) of IQ by its header, but the address says {given}")


def bare(region: Region) -> Contents:
    return Contents(Hints(), [Part(region)], channels=None)
