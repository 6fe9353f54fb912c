"""The packets whose header has been read, and their hops, as tables that kernels can walk through."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...core.record import Record
from .shape import MOST_ROWS

GAIN_TERMS = 16

PACKET = np.dtype(
    [
        ("first_hop", "i8"),  # its hops are four headers, with the countdowns 3 to 0, and then its payload's blocks
        ("hops", "i8"),  # 0 in a row that is free
        ("needed_bits", "i8"),  # how many of the payload's bits must have arrived for it to be worth reading
        ("decoded", "i8"),
        ("tried_hops", "i8"),  # how many blocks had arrived when it was last read; 0 asks for another try
        ("spread", "i8"),  # how quickly its gain changes, as an index of gains.SPREADS_HZ
        ("anchor", "f8"),  # when its payload begins
        ("clock", "f8"),  # the share by which its bits are short
        ("offset", "f8"),  # of its carrier at the anchor
        ("slide", "f8"),  # of its carrier in each bit
        ("stretch", "f8"),  # the share by which its hops lie too far from the channel's centre
        ("power", "f8"),  # on one antenna
        ("noise", "f8"),  # in one bit rate, where its headers are clearest
        ("steady", "i8"),  # whether its headers all have one gain
    ]
)

HOP = np.dtype(
    [
        ("bits", "i8"),
        ("place", "f8"),  # when it begins by its sender's clock, from the anchor
        ("nominal", "f8"),  # its frequency in the hop sequence
        ("doubt", "f8"),  # the evidence that it takes to believe that this header was sent; 0 if that is certain
        # Where it is thought to be.
        ("start", "f8"),
        ("carrier", "f8"),
        ("slide", "f8"),
        # What was last measured.
        ("measured", "i8"),
        ("evidence", "f8"),  # the log-likelihood that it is there
        ("power", "f8"),
        ("noise", "f8"),
        ("seen_start", "f8"),
        ("start_weight", "f8"),  # weights are inverse variances
        ("early_carrier", "f8"),  # in its first half
        ("late_carrier", "f8"),
        ("early_weight", "f8"),
        ("late_weight", "f8"),
        ("removed", "f8"),  # what had been cancelled around it by then
        ("fits", "i8"),  # how often it has been fitted
        ("rests", "i8"),  # for how many more rounds it is left as it is
        # What has been subtracted, which must be put back exactly.
        ("cancelled", "i8"),
        ("cancelled_start", "f8"),
        ("cancelled_carrier", "f8"),
        ("cancelled_slide", "f8"),
        ("on", "f8"),  # the samples of its rows between which its power is on
        ("off", "f8"),
    ]
)


class Packets(Record):
    rows: Any  # of PACKET
    hops: Any  # of HOP
    symbols: NDArray[np.int8]  # by hop and row
    gains: NDArray[np.complex64]  # by hop, antenna and term of the polynomial


def new_packets(packets: int, hops: int, antennas: int) -> Packets:
    return Packets(
        np.zeros(packets, PACKET),
        np.zeros(hops, HOP),
        np.zeros((hops, MOST_ROWS), np.int8),
        np.zeros((hops, antennas, GAIN_TERMS), np.complex64),
    )
