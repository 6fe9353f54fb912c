"""What a scheme tells the health findings: what its receiver needs, and what it makes of samples that gave nothing."""

from dataclasses import dataclass
from typing import NamedTuple


@dataclass(frozen=True, kw_only=True)
class Sensitivity:
    """What the SNRs that a scheme's receiver reports are to be held against."""

    needed_snr_db: float  # for one burst alone, on one antenna
    replicas: float = 1.0  # of a packet, on average
    guard_symbols: int = 0  # with slots: the silence at the end of each
    noise_band_hz: float = 0.0  # without slots: the band in which an SNR counts the noise
    packet_air_s: float = 0.0  # without slots: the longest that a packet's bursts last, added up
    narrow_hops: bool = False  # a burst takes only a small part of the band


class Clue(NamedTuple):
    """A finding without its time. docs/reference/health.md lists the kinds."""

    kind: str
    measured: str
    advice: str
    topic: str = ""  # tells apart those of one kind that can hold at once, such as two faulty antennas


SILENT = Clue(
    "no_signal", "the samples are constant, so the source is silent", "check the recorder, the radio and its gain"
)
