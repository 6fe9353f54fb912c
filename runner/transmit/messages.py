"""`shofa transmit`: given messages, sent to an address."""

import itertools
from collections.abc import Callable
from pathlib import Path

import numpy as np

from ... import InputError
from ...radio.composer import Composer
from ...radio.settings import Impairments
from ...scenarios import Scenario
from ...scenarios.tables import read_messages
from ...schemes.cells import BurstScheme
from ...schemes.registry import scheme_for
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
    scheme = scheme_for(scenario.air, scenario.radio)
    check_address(scheme, address)
    if not isinstance(scheme, BurstScheme):
        raise InputError(f'air.scheme = "{scenario.air.scheme}" has no waveform to transmit')
    packets = read_messages(messages, scheme.id_count, scheme.payload_bits, scenario.frames)
    layout = scheme.layout
    composer = Composer(layout.frame_samples, scheme.radio.samples_per_symbol if layout.waveform else None, beacon)
    description, start, frame = describe(scheme, Impairments()), 0, -1
    with opened(address, description, options) as output:
        output.connect(on_bound)
        for frame in range(scenario.frames) if scenario.frames else itertools.count():
            sent = scheme.modulate(frame, packets.get(frame, []))
            slots = sent.plan.slots
            composer.open_frame(frame)
            composer.add(sent.symbols, np.arange(len(slots)), slots * layout.slot_samples, np.ones(len(slots), "F"))
            samples = composer.read(layout.frame_samples)
            output.write(Block(samples, start, description, frame=frame, opens_frame=True, closes_frame=True))
            start += len(samples)
            if stopped():
                break
    return frame + 1
