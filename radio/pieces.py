"""What a front end makes of a source: pieces of frames."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True)
class Reception:
    """How a frame's beacon was received."""

    carrier_offset_hz: float
    clock_ppm: float
    beacon_snr_db: float  # the SNR of a phone at unit gain, estimated from the beacon, which is sent 6 dB stronger
    swapped_iq: bool
    clipped: float
    slipped: bool  # the beacon was not where the last one put it


@dataclass(frozen=True, eq=False)
class Piece:
    """The next part of a frame, or word that the frame is absent."""

    frame: int
    sample: int  # where the frame began in the source; negative if that was before the source's start
    values: NDArray[Any]  # symbols, measurements or cleaned samples, along the last axis
    opens: bool
    closes: bool
    reception: Reception | None = None
    gaps: int = 0  # in the stream, since the frame before
    absent: Literal["missed", "dropped"] | None = None
    antenna_levels_db: list[float | None] | None = None
    cut: bool = False  # the stream began or ended within the frame, and zeros stand for the symbols that it lacks
    evidence: Any = None  # on a piece that closes a frame: what the runner gathered for its health findings
    answered: bool = False  # its sender could wait no longer, and was told that nothing was decoded

    @classmethod
    def joined(cls, pieces: list["Piece"]) -> list["Piece"]:
        """Consecutive pieces of one frame, as one."""
        if len(pieces) == 1:
            return pieces
        values = np.concatenate([piece.values for piece in pieces], axis=-1)
        return [replace(pieces[-1], values=values, opens=pieces[0].opens)]


@dataclass(frozen=True, eq=False, kw_only=True)
class StreamPiece(Piece):
    """Cleaned samples of a scheme without slots, whose frames are only stretches of the receiver's clock.

    The values are by reading, antenna and sample. There are two readings while it is not known where the signal lies.
    """

    time_s: float  # of its first value, from the source's sample 0
    received_s: float  # how far the source had come when the cleaning stage gave these values
    clipped: float = 0.0
    ends: bool = False  # the samples break off after this piece
    last_frame: float = math.inf  # with `ends`: frames after this one are reported only if they have packets
    marked_frame: float = math.inf  # the sender's latest frame, where the source tells of frames

    @classmethod
    def joined(cls, pieces: list[Piece]) -> list[Piece]:
        """They stay apart, so that a receiver is always pushed the same blocks."""
        return pieces
