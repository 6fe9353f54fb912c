"""`shofa simulate` and `shofa transmit`."""

from contextlib import ExitStack
from functools import partial
from os.path import realpath
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import InputError
from .options import Force, Format, Frames, Keys, ScenarioName, Seed, Sets, Wait, load_scenario
from .stopping import stop_requests
from .terminal import announce_compiling, closed_pipe_named, say, show_progress

_To = Annotated[str, typer.Option("--to", metavar="ADDRESS", help="A file, -, tcp://, ipc:// or a radio.")]


def simulate(
    to: _To,
    scenario: ScenarioName = "cell",
    truth: Annotated[Path | None, typer.Option(metavar="FILE", help="Write what was sent, as frame lines.")] = None,
    bursts: Annotated[
        bool, typer.Option("--bursts", help="Add each burst's place, pilot and gain to --truth.")
    ] = False,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the clock, and never wait.")] = False,
    sets: Sets = None,
    frames: Frames = None,
    seed: Seed = None,
    format: Format = None,
    force: Force = False,
    wait: Wait = 10.0,
    keys: Keys = None,
) -> None:
    """Run the simulator alone."""
    loaded = load_scenario(scenario, sets, frames, seed)
    if bursts and not truth:
        raise InputError("--bursts adds to the truth; give --truth FILE")
    if truth and (str(truth) == to or realpath(truth) == realpath(to)):
        raise InputError(f"--to and --truth are both {to}")
    with stop_requests() as stop, ExitStack() as stack, closed_pipe_named():
        from ..runner.compiling import on_first_compile
        from ..runner.lines import LineWriter, with_lists, without_bursts
        from ..runner.transmit import simulating
        from ..transports import Options

        on_first_compile(announce_compiling)
        writer = stack.enter_context(LineWriter(truth, force)) if truth else None

        def on_truth(line: dict[str, Any]) -> None:
            if to != "-":  # on a pipe, the progress line is the decoder's
                show_progress(f"frame {line['frame'] + 1:,}" + (f" of {loaded.frames:,}" if loaded.frames else ""))
            if writer:
                writer.write(with_lists(line) if bursts else without_bursts(line))

        count = simulating.simulate(
            loaded,
            to,
            Options(format=format, overwrite=force, wait_s=wait, keys=keys),
            realtime=realtime,
            truth=on_truth,
            stopped=stop.is_set,
            on_bound=partial(_say_bound, waits=not realtime),
        )
        _say_sent(count, to)


def transmit(
    to: _To,
    messages: Annotated[
        Path, typer.Option(metavar="CSV", help="The columns frame (for unslotted, time), id and payload (hex).")
    ],
    scenario: ScenarioName = "cell",
    no_beacon: Annotated[bool, typer.Option("--no-beacon", help="Leave the beacon to another transmitter.")] = False,
    sets: Sets = None,
    frames: Frames = None,
    seed: Seed = None,
    format: Format = None,
    force: Force = False,
    wait: Wait = 10.0,
    keys: Keys = None,
) -> None:
    """Send the clean waveform of given phones at unit gain."""
    loaded = load_scenario(scenario, sets, frames, seed)
    if realpath(messages) == realpath(to):
        raise InputError(f"--to and --messages are both {to}")
    with stop_requests() as stop, closed_pipe_named():
        from ..runner.compiling import on_first_compile
        from ..runner.transmit.messages import transmit as send
        from ..transports import Options

        on_first_compile(announce_compiling)
        options = Options(format=format, overwrite=force, wait_s=wait, keys=keys)
        count = send(loaded, messages, to, options, beacon=not no_beacon, stopped=stop.is_set, on_bound=_say_bound)
        _say_sent(count, to)


def _say_bound(sink: Any, waits: bool = True) -> None:
    say(f"sending on {sink.address}" + ("; waiting for a decoder" if waits else ""))


def _say_sent(frames: int, address: str) -> None:
    if address != "-":
        say(f"sent {frames:,} frame{'' if frames == 1 else 's'} to {address}")
