"""`shofa transmit`: given messages, sent to an address."""

from collections.abc import Callable
from pathlib import Path

from ... import InputError
from ...radio.settings import Impairments
from ...scenarios import Scenario
from ...scenarios.model import conditions_of
from ...scenarios.tables import read_messages, read_timed_messages
from ...schemes.cells import BurstScheme
from ...schemes.registry import scheme_for
from ...schemes.stream.scheme import SlotlessScheme
from ...sim.model import whole_slots
from ...transports import Block, Options
from ...transports.stream.ends import StreamSink
from ..lines import LINE_VERSION, Line
from ..packets import Packets
from .output import opened
from .world import check_address, describe


def transmit(
    scenario: Scenario,
    messages: Path,
    address: str | None,
    options: Options,
    *,
    beacon: bool = True,
    truth: Callable[[Line], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
) -> int:
    """Send the clean waveform of given phones at unit gain, and return the number of frames sent.

    With no address, only the truth is told.
    """
    # The antennas are the receiver's; a transmitter has one.
    scheme = scheme_for(scenario.air, scenario.radio.model_copy(update={"antennas": 1}))
    check_address(scheme, address or "-")
    # The receiver's noise is not known here, and no value is sent.
    if isinstance(scheme, BurstScheme):
        packets = read_messages(messages, scheme.id_count, scheme.payload_bits, scenario.frames)
        frames, kept = scheme.clean_frames(packets, scenario.frames, beacon), ("frame_symbols",)
        slots = scheme.layout.slots
    elif isinstance(scheme, SlotlessScheme):
        limits = (scheme.id_count, scheme.payload_bits, scenario.frames, scheme.frame_s, scheme.same_within_s)
        frames = scheme.clean_frames(
            read_timed_messages(messages, *limits, scheme.check_payload), scenario.frames, scenario.seed
        )
        kept, slots = ("frame_symbols", "scoring", "packet_s"), scheme.slots_per_frame(conditions_of(scenario))
    else:
        raise InputError(f'air.scheme = "{scenario.air.scheme}" has no waveform to transmit')
    description, start, frame = describe(scheme, Impairments()), 0, -1
    fields = {name: value for name, value in scheme.truth_fields(conditions_of(scenario)).items() if name in kept}
    with opened(address, description, options, scheme.needed_band_hz, stopped) as output:
        output.connect(on_bound)
        for frame, (samples, phones) in enumerate(frames):
            if truth:
                head = {"version": LINE_VERSION, "run": description.run, "frame": frame, "sample": start}
                truth(head | {"slots": whole_slots(frame, slots)} | fields | {"phones": Packets(phones)})
            output.write(Block(samples, start, description, frame=frame, opens_frame=True, closes_frame=True))
            start += len(samples)
            if stopped():
                break
    return frame + 1
