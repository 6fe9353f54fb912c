"""What the author of a scheme without slots writes and is handed. Such a scheme sees only samples and seconds."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .settings import StreamSettings


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What a scheme is told beside its [air] table. Later releases may add to it."""

    rate_hz: float  # of all samples that it sends and is given
    center_hz: float  # the radio frequency that 0 Hz stands for
    antennas: int
    method: str  # how hard the receiver should try: one of its settings' `methods`


@dataclass(frozen=True, kw_only=True, eq=False)
class Emission:
    """One burst of a packet: samples at `setup.rate_hz`, around 0 Hz and of magnitude 1 for a phone at unit gain."""

    samples: ArrayLike
    delay_s: float = 0.0  # from the packet's start
    carrier_hz: float = 0.0  # from the centre; the simulator moves the samples there
    bandwidth_hz: float | None = None  # by which overlaps are judged; the sample rate unless given


class HeardBurst(NamedTuple):
    """Where one of a heard packet's bursts lay. Its time is counted as the packet's is."""

    time_s: float
    carrier_hz: float  # from the centre, with its sender's error included
    snr_db: float | None = None
    gave: bool | None = None  # whether the packet was read from this burst
    duration_s: float | None = None
    bandwidth_hz: float | None = None


@dataclass(kw_only=True, slots=True)
class Heard:
    """A packet that a receiver has decoded. Its `time_s` is its start. The fields after `id` are for viewers."""

    payload: bytes
    time_s: float
    id: int | None = None  # needed unless the scheme's `carries_id` is False
    carrier_hz: float | None = None  # how far its sender's carrier was off
    snr_db: float | None = None
    bursts: Sequence[HeardBurst] = ()


class StreamReceiver(ABC):
    """A receiver that keeps state between blocks, as peeling does. Its times count from the first sample pushed.

    It reports each packet as soon as it likes. To improve a packet's carrier, SNR or bursts, it may report the packet
    again with the very same `time_s`, before that time has settled.
    """

    settled_s: float = 0.0  # every packet that begins before this time has been reported; keep it rising
    swapped_iq: bool = False  # set it if the packets are found with I and Q swapped

    @abstractmethod
    def push(self, samples: NDArray[np.complex64]) -> Iterable[Heard]:
        """Take the next samples, which may be any number, and return the packets found. Zeros stand for a short gap."""

    def finish(self) -> Iterable[Heard]:
        """No more samples will come: return the packets that are left. After a long gap, a new receiver is made."""
        return ()


class StreamScheme(ABC):
    """Phones send when they like, on a bare stream of samples. Write `transmit`, and either `receive` or `receiver`.

    Set `longest_s` here or in `__init__`, and any of the attributes after it. With several antennas, the samples that
    a receiver is given have the shape (antennas, samples).
    """

    name: ClassVar[str]
    Settings: ClassVar[type[StreamSettings]] = StreamSettings

    longest_s: float  # from a packet's start to its last sample
    carries_id: bool = True  # False if packets name no sender; they are then scored by payload and time
    band_hz: float | None = None  # the width that it uses around the centre; the sample rate unless given
    noise_band_hz: float | None = None  # the band in which `channel.snr_db` counts the noise; likewise
    needed_snr_db: float | None = None  # below this a lost packet was too weak; for an Eb/N0 of 10 dB unless given

    # What the cleaning stage may assume. These defaults promise nothing: bursts may be narrow or unbalanced.
    narrow_bursts: bool = True  # False promises that no burst has a mean of its own or looks like a carrier
    longest_burst_s: float | None = None  # a carrier that lasts longer is interference; `longest_s` unless given
    balanced_iq: bool = False  # True promises that I and Q have equal power and are uncorrelated
    spread_hz: float | None = None  # promises that each burst spreads its power evenly over this width, at every moment

    def __init__(self, air: Any, setup: Setup) -> None:
        self.air, self.setup = air, setup

    @abstractmethod
    def transmit(self, id: int, payload: bytes, rng: np.random.Generator) -> Iterable[Emission]:
        """A packet's bursts. Draw anything random from `rng`."""

    def receive(self, samples: NDArray[np.complex64]) -> Iterable[Heard]:
        """The packets in a window of the stream, with times from the window's start.

        Windows overlap so that every packet lies whole in one, and a packet that is heard twice is reported once.
        """
        return ()

    def receiver(self) -> StreamReceiver | None:
        """A new receiver that keeps state, to use in place of `receive`."""
        return None
