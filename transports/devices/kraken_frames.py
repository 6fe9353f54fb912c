"""The frames in which a KrakenSDR's program, Heimdall, sends and stores its samples.

A frame is a header of 1,024 bytes, then all of channel 0's samples, then all of channel 1's, and so on. These are the
header's fields that matter, all little-endian:

    0 mark           40 centre, Hz        72 Unix time of the end, ms   100 bits of I
    4 kind           48 the ADC's rate    80 index of the USB block     104 a bit for each channel that clipped
    28 channels      56 the frame's rate  84 index of the frame         236 channels are lined up in time
                     64 samples a channel                               248 the noise source replaces the antennas
"""

import logging
import struct
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ..antennas import block_samples, block_shaped, pick_channels
from ..base import Block, Description
from ..formats import CF32, CU8, SampleFormat

log = logging.getLogger(__name__)

MARK = b"\x5a\xb9\xf7\x2b"
HEADER_BYTES = 1024
MAX_CHANNELS = 32  # the header has room for this many gains
MAX_FRAME_BYTES = 256 << 20  # as shipped, a frame has 40 MiB

_FIELDS = struct.Struct("<4xI20xI8xQQQI4xQII12xII128xI8xI")
_DATA = 0
_OTHER_KINDS = {1: "a dummy", 2: "a test ramp", 3: "for calibration", 4: "waiting for a trigger"}
_FORMATS = {32: CF32, 8: CU8}
_MAX_HZ = 10**10
_MAX_LOST_FRAMES = 1 << 16  # a larger step of the index is a restart


@dataclass(frozen=True)
class Header:
    kind: int
    channels: int
    center_hz: int
    adc_rate_hz: int
    whole_rate_hz: int
    samples: int  # of each channel
    end_ms: int
    block_index: int
    frame_index: int
    bits: int
    clipped: int
    is_lined_up: int
    hears_noise_source: int

    @property
    def sample_format(self) -> SampleFormat:
        return _FORMATS[self.bits]

    @property
    def channel_bytes(self) -> int:
        return self.samples * self.bits // 4

    @property
    def payload_bytes(self) -> int:
        return self.channels * self.channel_bytes

    @property
    def rate_hz(self) -> float:
        """The header's rate is rounded down after the ADC's is divided by the decimation."""
        exact_hz = self.adc_rate_hz / max(self.adc_rate_hz // self.whole_rate_hz, 1)
        return exact_hz if int(exact_hz) == self.whole_rate_hz else float(self.whole_rate_hz)

    @property
    def why_skipped(self) -> str | None:
        """What the frame is, unless it holds the antennas' samples."""
        if self.kind != _DATA:
            return _OTHER_KINDS.get(self.kind, f"of the unknown kind {self.kind}")
        if self.hears_noise_source:
            return "of the noise source"
        if not self.is_lined_up:
            return "of channels that are not yet lined up"
        return None if self.samples else "empty"


def parse_header(data: bytes) -> Header:
    """Raises InputError with what is wrong, as a phrase. Every size in the result is within the limits."""
    if not MARK.startswith(data[:4]):
        raise InputError(f"it begins with the wrong mark, {data[:4].hex(' ')} instead of {MARK.hex(' ')}")
    if len(data) < HEADER_BYTES:
        raise InputError(f"it was cut after {len(data):,} of its header's {HEADER_BYTES:,} bytes")
    header = Header(*_FIELDS.unpack_from(data))
    if not header.samples:
        return header
    if not 1 <= header.channels <= MAX_CHANNELS:
        raise InputError(f"it states {header.channels:,} channels, but must have 1 to {MAX_CHANNELS}")
    if header.bits not in _FORMATS:
        raise InputError(f"it states samples of {header.bits:,} bits, but must have 32 or 8")
    if header.payload_bytes > MAX_FRAME_BYTES:
        raise InputError(f"it states {header.payload_bytes:,} bytes of samples, and the limit is {MAX_FRAME_BYTES:,}")
    if not header.why_skipped and not (0 < header.whole_rate_hz <= _MAX_HZ and header.center_hz <= _MAX_HZ):
        raise InputError(f"it states {header.whole_rate_hz:,} S/s at {header.center_hz:,} Hz, which no radio has")
    return header


class FrameJoiner:
    """Makes one stream of the frames that hold the antennas' samples, with a gap wherever samples are missing.

    `dated` gives a description its start time, from a frame and the number of samples up to that frame's end.
    """

    def __init__(
        self,
        name: str,
        first_channel: int | None,
        wanted: Description,
        dated: Callable[[Description, Header, int], Description],
    ) -> None:
        self._name, self._first_channel, self._description, self._dated = name, first_channel, wanted, dated
        self._picked, self._channels = range(0), 0
        self._last: Header | None = None
        self._block_steps = Counter[int]()  # how often each number of USB blocks has made up a frame
        self._warned_of_clipping = False
        self.position = 0

    def interrupt(self) -> None:
        """The next frame does not follow the last one, whatever its indices say."""
        self._last = None

    def blocks(self, header: Header, payload: NDArray[np.uint8]) -> Iterator[Block]:
        """The samples of a frame that is not to be skipped. One that was cut gives what every picked channel has."""
        if header.channels != self._channels:
            self._picked = pick_channels(self._name, header.channels, self._first_channel, self._description.antennas)
            self._channels = header.channels
        self._note_clipping(header)
        lost_samples = self._lost_before(header)
        after_gap = lost_samples is None and self.position > 0
        if lost_samples is None:
            tuned = replace(self._description, sample_rate_hz=header.rate_hz, center_hz=float(header.center_hz) or None)
            self._description = self._dated(tuned, header, self.position + header.samples)
        planes = [payload[channel * header.channel_bytes :][: header.channel_bytes] for channel in self._picked]
        sample_bytes, step = header.sample_format.sample_bytes, block_samples(len(planes))
        count, start = len(planes[-1]) // sample_bytes, self.position + (lost_samples or 0)
        self._last = header if count == header.samples else None
        for at in range(0, count, step):
            end = min(at + step, count)
            rows = [header.sample_format.decode(plane[at * sample_bytes : end * sample_bytes]) for plane in planes]
            self.position = start + end
            yield Block(block_shaped(np.stack(rows)), start + at, self._description, after_gap=after_gap and not at)

    def _lost_before(self, header: Header) -> int | None:
        """How many samples are missing before this frame, or None if that cannot be known."""
        last = self._last
        if last is None or (last.center_hz, last.whole_rate_hz) != (header.center_hz, header.whole_rate_hz):
            return None
        frames = (header.frame_index - last.frame_index) % 2**32
        blocks = (header.block_index - last.block_index) % 2**32
        usual = self._block_steps.most_common(1)[0][0] if self._block_steps else None
        if frames != 1:
            # The lost frames have a known size only if the USB blocks show that all of them were of the usual kind.
            is_counted = 1 < frames <= _MAX_LOST_FRAMES and usual is not None and blocks == frames * usual
            return (frames - 1) * header.samples if is_counted and header.samples == last.samples else None
        # Where a frame is not a whole number of blocks, some frames take one more than the others.
        follows = usual is None or blocks <= usual or (blocks == usual + 1 and blocks in self._block_steps)
        if usual is None or blocks <= usual + 1:
            self._block_steps[blocks] += 1
        return 0 if follows else None

    def _note_clipping(self, header: Header) -> None:
        clipped = [str(channel) for channel in self._picked if header.clipped >> channel & 1]
        if clipped and not self._warned_of_clipping:
            self._warned_of_clipping = True
            log.warning(
                "%s: the ADC of channel %s clipped; a lower gain may decode more", self._name, ", ".join(clipped)
            )
