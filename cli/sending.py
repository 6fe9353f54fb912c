"""`shofa simulate` and `shofa transmit`."""

from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import InputError
from .options import Force, Format, Frames, Keys, ScenarioName, Seed, Sets, Wait, load_scenario, overrides_from
from .stopping import stop_requests
from .terminal import announce_compiling, closed_pipe_named, say, show_progress

if TYPE_CHECKING:
    from ..runner.lines import LineWriter
    from ..scenarios import Scenario

_To = Annotated[str | None, typer.Option("--to", metavar="ADDRESS", help="A file, -, tcp://, ipc:// or a radio.")]
_Truth = Annotated[
    Path | None,
    typer.Option("--truth", metavar="FILE", help="Write what is sent, as frame lines. Without --to, nothing is."),
]
_Realtime = Annotated[bool, typer.Option("--realtime", help="Keep to the clock, and never wait.")]
# So far above any receiver's noise that there is none to speak of.
_NOISELESS_DB = 300


def simulate(
    scenario: ScenarioName = "cell",
    to: _To = None,
    truth: _Truth = None,
    noiseless: Annotated[bool, typer.Option("--noiseless", help="Leave the noise to a real receiver.")] = False,
    bursts: Annotated[
        bool, typer.Option("--bursts", help="Add each burst's place, pilot and gain to --truth.")
    ] = False,
    realtime: _Realtime = False,
    sets: Sets = None,
    frames: Frames = None,
    seed: Seed = None,
    format: Format = None,
    force: Force = False,
    wait: Wait = 10.0,
    keys: Keys = None,
) -> None:
    """Run the simulator alone."""
    from .files import guarded_files

    loaded = load_scenario(scenario, sets, frames, seed)
    if bursts and not truth:
        raise InputError("--bursts adds to the truth; give --truth FILE")
    _check_outputs(to, truth, loaded.frames)
    files = guarded_files(scenario, [loaded], {"--to": to, "--truth": truth}, keys=keys)
    with files, stop_requests() as stop, ExitStack() as stack, closed_pipe_named():
        from ..runner.compiling import on_first_compile
        from ..runner.lines import LineWriter, with_lists, without_bursts
        from ..runner.transmit import simulating
        from ..scenarios import load
        from ..transports import Options
        from ..transports.addresses import is_radio

        loaded = load(loaded, {"channel.snr_db": _NOISELESS_DB}) if noiseless else loaded
        on_first_compile(announce_compiling)
        writer = stack.enter_context(LineWriter(truth, force)) if truth else None

        def on_truth(line: dict[str, Any]) -> None:
            if line["frame"] == 0 and to and is_radio(to):
                say(_what_is_sent(loaded, noiseless))
            if noiseless:
                line = {name: value for name, value in line.items() if name not in ("ebn0_db", "needed_snr_db")}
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
            on_bound=partial(_on_bound, writer, waits=not realtime),
        )
        _say_sent(count, to)


def transmit(
    messages: Annotated[
        Path, typer.Option(metavar="CSV", help="The columns frame (or time), id, and payload (hex) or text; or -.")
    ],
    scenario: ScenarioName = "cell",
    to: _To = None,
    truth: _Truth = None,
    no_beacon: Annotated[bool, typer.Option("--no-beacon", help="Leave the beacon to another transmitter.")] = False,
    realtime: _Realtime = False,
    sets: Sets = None,
    frames: Frames = None,
    seed: Seed = None,
    format: Format = None,
    force: Force = False,
    wait: Wait = 10.0,
    keys: Keys = None,
) -> None:
    """Send the clean waveform of given phones at unit gain."""
    from .files import guarded_files

    loaded = load_scenario(scenario, sets, frames, seed)
    _check_outputs(to, truth, loaded.frames)
    piped, written = str(messages) == "-", {"--to": to, "--truth": truth}
    if piped and not overrides_from(sets, frames).keys() & {"frames", "duration_s"}:
        loaded = loaded.model_copy(update={"frames": 0})  # until the input ends
    reads: dict[str, Any] = {"sources": ["-"]} if piped else {"messages": messages}
    files = guarded_files(scenario, [loaded], written, keys=keys, **reads)
    with files, stop_requests() as stop, ExitStack() as stack, closed_pipe_named():
        from ..runner.compiling import on_first_compile
        from ..runner.lines import LineWriter
        from ..runner.transmit.messages import transmit as send
        from ..transports import Options

        on_first_compile(announce_compiling)
        options = Options(format=format, overwrite=force, wait_s=wait, keys=keys)
        writer = stack.enter_context(LineWriter(truth, force)) if truth else None
        count = send(
            loaded,
            messages,
            to,
            options,
            beacon=not no_beacon,
            realtime=realtime,
            truth=writer.write if writer else None,
            stopped=stop.is_set,
            on_bound=partial(_on_bound, writer, waits=not realtime),
        )
        _say_sent(count, to)


def _check_outputs(to: str | None, truth: Path | None, frames: int) -> None:
    if to is None and truth is None:
        raise InputError("give --to, the address to send to; or --truth alone, to write what would be sent")
    if to is None and not frames:
        raise InputError("without --to, the truth needs an end; give --frames")
    if to == "-" and str(truth) == "-":
        raise InputError(f"--to and --truth are both {to}")


def _what_is_sent(scenario: "Scenario", noiseless: bool) -> str:
    channel = scenario.channel
    fading = (
        "without fading" if channel.fading == "none" else f'with simulated fading (channel.fading = "{channel.fading}")'
    )
    noise = f"with simulated noise {channel.snr_db:g} dB below a phone; --noiseless leaves that out"
    return f"sending the sum of simulated phones, {fading} and {'without noise' if noiseless else noise}"


def _on_bound(truth: "LineWriter | None", sink: Any, waits: bool = True) -> None:
    if truth:
        truth.begin()  # the decoder that is about to connect must not find the truth of an earlier run
    say(f"sending on {sink.address}" + ("; waiting for a decoder" if waits else ""))


def _say_sent(frames: int, address: str | None) -> None:
    if address is None:
        say(f"wrote the truth of {frames:,} frame{'' if frames == 1 else 's'}, and sent nothing")
    elif address != "-":
        say(f"sent {frames:,} frame{'' if frames == 1 else 's'} to {address}")
