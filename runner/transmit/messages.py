"""`shofa transmit`: given messages, sent to an address."""

from collections.abc import Callable, Sequence
from pathlib import Path

from ... import InputError
from ...radio.settings import Impairments
from ...scenarios import Scenario
from ...scenarios.model import conditions_of
from ...scenarios.tables import read_messages, read_timed_messages
from ...schemes.cells import BurstScheme
from ...schemes.registry import scheme_for
from ...schemes.stream.scheme import SlotlessScheme
from ...sim.model import Packet, whole_slots
from ...transports import Block, Options
from ...transports.stream.ends import StreamSink
from ..lines import LINE_VERSION, Line
from ..packets import Packets
from .feed import MessageFeed, Sender, standard_input_rows
from .output import opened
from .pacing import Pacer
from .world import check_address, describe


def transmit(
    scenario: Scenario,
    messages: Path,
    address: str | None,
    options: Options,
    *,
    beacon: bool = True,
    realtime: bool = False,
    truth: Callable[[Line], None] | None = None,
    stopped: Callable[[], bool] = lambda: False,
    on_bound: Callable[[StreamSink], None] = lambda sink: None,
) -> int:
    """Send the clean waveform of given phones at unit gain, and return the number of frames sent.

    With no address, only the truth is told. The messages `-` are the rows of standard input, sent as they come.
    """
    # The antennas are the receiver's; a transmitter has one.
    scheme = scheme_for(scenario.air, scenario.radio.model_copy(update={"antennas": 1}))
    check_address(scheme, address or "-")
    if not isinstance(scheme, BurstScheme | SlotlessScheme):
        raise InputError(f'air.scheme = "{scenario.air.scheme}" has no waveform to transmit')
    feed = None
    if str(messages) == "-":
        feed = MessageFeed(standard_input_rows(), scheme, scenario.frames, scenario.seed, not realtime, stopped)
    packets_in = feed.packets_in if feed else _read(messages, scheme, scenario.frames)
    # The receiver's noise is not known here, and no value is sent.
    if isinstance(scheme, BurstScheme):
        frames, kept = scheme.clean_frames(packets_in, scenario.frames, beacon), ("frame_symbols",)
        slots = scheme.layout.slots
    else:
        frames = scheme.clean_frames(packets_in, scenario.frames, scenario.seed)
        kept, slots = ("frame_symbols", "scoring", "packet_s"), scheme.slots_per_frame(conditions_of(scenario))
    description, pacer = describe(scheme, Impairments(), realtime), Pacer()
    start = sent_frames = 0
    fields = {name: value for name, value in scheme.truth_fields(conditions_of(scenario)).items() if name in kept}
    with opened(address, description, options, scheme.needed_band_hz, stopped) as output:
        output.connect(on_bound)
        for frame, (samples, phones) in enumerate(frames):
            if feed and feed.is_over_at(frame):
                break
            if realtime:
                pacer.wait_until((start + len(samples)) / scheme.sample_rate_hz)
            if truth:
                head = {"version": LINE_VERSION, "run": description.run, "frame": frame, "sample": start}
                truth(head | {"slots": whole_slots(frame, slots)} | fields | {"phones": Packets(phones)})
            output.write(Block(samples, start, description, frame=frame, opens_frame=True, closes_frame=True))
            start, sent_frames = start + len(samples), frame + 1
            if stopped():
                break
    if feed:
        feed.finish()
    return sent_frames


def _read(path: Path, scheme: Sender, frames: int) -> Callable[[int], Sequence[Packet]]:
    if isinstance(scheme, BurstScheme):
        packets = read_messages(path, scheme.id_count, scheme.payload_bits, frames)
    else:
        limits = (scheme.id_count, scheme.payload_bits, frames, scheme.frame_s, scheme.same_within_s)
        packets = read_timed_messages(path, *limits, scheme.check_payload)
    return lambda frame: packets.get(frame, [])
