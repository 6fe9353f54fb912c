"""`shofa transmit`: given messages, sent to an address."""

from collections.abc import Callable
from pathlib import Path

from ... import InputError
from ...radio.settings import Impairments
from ...scenarios import Scenario
from ...scenarios.tables import read_messages, read_timed_messages
from ...schemes.cells import BurstScheme
from ...schemes.registry import scheme_for
from ...schemes.unslotted.scheme import UnslottedScheme
from ...transports import Block, Options
from ...transports.stream.ends import StreamSink
from .output import opened
from .world import check_address, describe


def transmit(
    scenario: Scenario,
    messages: Path,
    address: str,
    options: Options,
    *,
    beacon: bool = True,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
) -> int:
    """Send the clean waveform of given phones at unit gain, and return the number of frames sent."""
    # The antennas are the receiver's; a transmitter has one.
    scheme = scheme_for(scenario.air, scenario.radio.model_copy(update={"antennas": 1}))
    check_address(scheme, address)
    if isinstance(scheme, BurstScheme):
        packets = read_messages(messages, scheme.id_count, scheme.payload_bits, scenario.frames)
        frames = scheme.clean_frames(packets, scenario.frames, beacon)
    elif isinstance(scheme, UnslottedScheme):
        limits = (scheme.id_count, scheme.payload_bits, scenario.frames, scheme.timing.frame_s, scheme.packet_s)
        frames = scheme.clean_frames(read_timed_messages(messages, *limits), scenario.frames)
    else:
        raise InputError(f'air.scheme = "{scenario.air.scheme}" has no waveform to transmit')
    description, start, frame = describe(scheme, Impairments()), 0, -1
    with opened(address, description, options, scheme.band_hz) as output:
        output.connect(on_bound)
        for frame, samples in enumerate(frames):
            output.write(Block(samples, start, description, frame=frame, opens_frame=True, closes_frame=True))
            start += len(samples)
            if stopped():
                break
    return frame + 1
