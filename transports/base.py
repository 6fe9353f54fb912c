"""The small protocol that a socket, a file and a radio all meet.

Bad input raises InputError, or the OSError that fits, with one message that names the cause.
What a user should know but need not act on goes to the `shofa` logger.
"""

from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

# IQ and symbols, then what other receivers measure: exact sums, magnitudes or delays, bits, counts.
SAMPLE_TYPES = ("complex64", "complex128", "float64", "uint8", "uint32")

# A source hands back control at least this often, so that its reader can be stopped.
POLL_S = 0.1

MAX_ANTENNAS = 64


@dataclass(frozen=True, kw_only=True)
class Description:
    """What is known about a stream. None means that the source cannot tell."""

    sample_rate_hz: float | None = None
    center_hz: float | None = None
    sample_type: str = "complex64"
    antennas: int = 1
    run: str | None = None
    settings: dict[str, Any] | None = None  # the scenario's `version`, [air] and [radio]
    variable_frames: bool = False  # frames differ in length, so only the blocks' marks delimit them
    start_time: datetime | None = None  # UTC, of sample 0
    full_scale: float | None = None  # the size of I or Q at which a converter clips
    live: bool = False  # the sender does not wait for its reader
    return_address: str | None = None  # where a simulator takes feedback and controls


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """A run of consecutive samples that nobody changes afterwards: flat, or (antennas, samples) for several."""

    samples: NDArray[Any]
    start: int = 0  # index of the first sample in one antenna's stream; a jump forward is a gap
    description: Description = field(default_factory=Description)
    after_gap: bool = field(default=False, kw_only=True)  # samples were lost before it, perhaps uncounted
    frame: int | None = field(default=None, kw_only=True)  # the sender's frame that holds all of the block
    opens_frame: bool = field(default=False, kw_only=True)
    closes_frame: bool = field(default=False, kw_only=True)


IDLE = Block(np.empty(0, np.complex64))


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the command line and the scenario say about an address."""

    format: str | None = None  # --format
    rate_hz: float | None = None  # --rate
    scenario_rate_hz: float = 1_024_000.0  # what to ask of a radio, and to assume of a file, without --rate
    scenario_center_hz: float = 915e6  # for receiving only: a transmitter's frequency is never a default
    antennas: int = 1  # how many the receiver wants of a source that does not describe itself
    overwrite: bool = False  # --force
    wait_s: float = 10.0  # how long a peer that went away may take to come back
    keys: Path | None = None  # the folder of CURVE keys for our own sockets


class Source(Protocol):
    def read(self) -> Block | None:
        """The next block, an empty one if nothing came for a moment, or None at the end of the stream."""
        ...

    def close(self) -> None: ...


class Sink(Protocol):
    @property
    def sample_rate_hz(self) -> float | None:
        """The rate that blocks must have. The writer resamples if this is not the rate it described."""
        ...

    def write(self, block: Block) -> None: ...

    def close(self) -> None:
        """Flush and end the stream."""
        ...


def message_of(error: Exception) -> str:
    """An error as a user should read it, without Python's `[Errno 2]`."""
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error) or "out of memory"
