"""What a cell's parts say to each other, and to the world outside the simulation."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    import simpy

Process = Generator["simpy.Event", Any, None]

# Feedback on frame f takes effect at frame f + 2, so that neither side waits on the other.
FEEDBACK_LAG_FRAMES = 2


class Arrival(NamedTuple):
    time_s: float
    id: int | None = None
    payload: int | bytes | None = None


class Device(NamedTuple):
    """What a packet takes from its device in a fixed population. Without a cell's radius there are no places."""

    x_m: float | None
    y_m: float | None
    offset_share: float  # its carrier's error, as a share of `impairments.phone_offset_hz` from -1 to 1
    crystal_share: float  # likewise, of `impairments.phone_ppm`


@dataclass(slots=True)
class Packet:
    id: int
    payload: Any  # a whole number where the scheme has `payload_bits`, and else bytes
    woke_s: float
    attempt: int = 0
    first_frame: int = -1
    # Of distance and shadowing, against the cell's edge. Without a device it is drawn once, and lasts for all attempts.
    path_gain_db: float | None = None
    distance_m: float | None = None
    device: Device | None = None
    # These three are kept only where the truth tells of links.
    snr_db: float | None = None  # the latest attempt's mean
    air_s: float = 0.0  # of all attempts
    energy_j: float | None = None  # likewise
    bursts: Any = None  # kept here by a transmitter that had to make them to know how long they last


@dataclass(frozen=True)
class Feedback:
    """The decoder's word on a frame. A frame that it missed has no ids and no data."""

    ids: frozenset[int] = frozenset()
    data: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Plan:
    """A frame's bursts, ordered by sender and then by slot, and the packets as the truth has them."""

    senders: NDArray[np.int64]  # index into the frame's packets
    slots: NDArray[np.int64]
    slot_count: int
    truth: dict[str, Any]  # columns, with an entry for each packet
    bursts: dict[str, NDArray[Any]] | None = None  # more of each burst for the truth; None where slots mean nothing
    burst_s: float | None = None  # how long a burst is on the air; its whole slot unless given


@dataclass(frozen=True)
class Timing:
    slot_s: float
    slots: int
    lead_s: float  # before the first slot; more than zero, so that phones can join as the frame begins
    tail_s: float = 0.0

    @property
    def frame_s(self) -> float:
        return self.frame_s_with(None)

    def frame_s_with(self, slots: int | None) -> float:
        return self.lead_s + (self.slots if slots is None else slots) * self.slot_s + self.tail_s

    def closing_ms(self) -> NDArray[Any]:
        """When each slot ends, from the start of the frame."""
        return np.round(1e3 * (self.lead_s + np.arange(1, self.slots + 1) * self.slot_s), 3)


def frame_at(time_s: float, frame_s: float) -> int:
    """
    >>> frame_at(0.3, 0.1), frame_at(0.2999, 0.1)
    (3, 2)
    """
    return math.floor(round(time_s / frame_s, 9))


def whole_slots(frame: int, slots_per_frame: float) -> int:
    """A frame's whole number of slots, such that the fractions add up over the frames."""
    return round((frame + 1) * slots_per_frame) - round(frame * slots_per_frame)


class Medium(Protocol):
    """What transmitters send, and what the base station measures of it."""

    def open_frame(self, frame: int, packets: Sequence[Packet], feedback: Feedback | None) -> Plan:
        """Plan a frame. `feedback` is on the frame two before, in cells that ask for it."""
        ...

    def render(self, bursts: NDArray[np.int64], closed_slots: int) -> NDArray[Any]:
        """The next measurements, given the bursts sent since the last call and how many slots are now closed."""
        ...


class Outside(Protocol):
    """Where a simulation's output goes, and where its feedback and controls come from."""

    block_s: float  # how much air time to gather into one block
    phones: int  # traffic.phones and channel.snr_db as they are now; they change only in `begin_frame`
    snr_db: float
    frames_skipped: int  # so far. Only `begin_frame` is given frame numbers that count these too

    def begin_frame(self, frame: int) -> bool:
        """Whether to go on with this frame."""
        ...

    def skip(self, frames: int, slots: int) -> None:
        """So much idle air is left out before the next frame."""
        ...

    def tell_truth(self, frame: int, phones: dict[str, Any], **more: Any) -> None:
        """Called once for each frame, before its first block. `phones` are columns, and `more` joins the truth line."""
        ...

    def emit(self, frame: int, samples: NDArray[Any], time_s: float, closes: bool) -> None:
        """Send a block that is complete at simulated time `time_s`."""
        ...

    def feedback(self, frame: int) -> Feedback:
        """Wait for the decoder's word on a frame."""
        ...
