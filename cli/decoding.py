"""`shofa run` and `shofa decode`."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import InputError
from .dashboard import Page
from .options import (
    AllowHost,
    Force,
    Format,
    Frames,
    Json,
    Keys,
    Port,
    ScenarioName,
    Seed,
    Sets,
    Wait,
    load_scenario,
    overrides_from,
)
from .stopping import stop_requests
from .terminal import announce_compiling, closed_pipe_named, progress_of, say, show_progress, show_summary

if TYPE_CHECKING:
    from ..runner.receive.live import Job, LiveDecoder
    from ..scenarios import Scenario

_Out = Annotated[Path | None, typer.Option("--out", metavar="FILE", help="Write a JSON line for each frame, or -.")]
_Record = Annotated[Path | None, typer.Option("--record", metavar="FILE", help="Record the samples as SigMF.")]
_Publish = Annotated[
    str | None, typer.Option("--publish", metavar="ADDRESS", help="Publish results on tcp:// or ipc://.")
]
_Dashboard = Annotated[bool, typer.Option("--dashboard", help="Serve the dashboard, and print its URL.")]
_KeepOpen = Annotated[
    bool | None,
    typer.Option(
        "--keep-open/--no-keep-open",
        help="Whether the dashboard stays up after the end, until Ctrl-C. By default it does at a terminal.",
        show_default=False,
    ),
]


def run(
    scenario: ScenarioName = "cell",
    sets: Sets = None,
    frames: Frames = None,
    seed: Seed = None,
    as_json: Json = False,
    out: _Out = None,
    packets: Annotated[
        Path | None, typer.Option("--packets", metavar="CSV", help="Write a row for each packet sent, or -.")
    ] = None,
    record: _Record = None,
    publish: _Publish = None,
    dashboard: _Dashboard = False,
    port: Port = None,
    allow_host: AllowHost = None,
    keep_open: _KeepOpen = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Keep to the clock; --dashboard does too.")] = False,
    force: Force = False,
    keys: Keys = None,
) -> None:
    """Run the simulator and the live decoder as two processes, and print the summary."""
    from ..runner.transmit.process import SimulatorProcess
    from ..transports import Options
    from .files import guarded_files

    loaded = load_scenario(scenario, sets, frames, seed)
    written = {"--record": record, "--out": out, "--packets": packets, "--publish": publish}
    switches = {
        "realtime": realtime or dashboard,
        "may_skip": not (realtime or dashboard or record or publish),
        "lists_packets": packets is not None,
    }
    with (
        guarded_files(scenario, [loaded], written, keys=keys),
        # Started first, so that the two processes import side by side.
        closing(SimulatorProcess(loaded, keys=keys, on_compile=announce_compiling, **switches)) as simulator,
        stop_requests() as stop,
        ExitStack() as files,
    ):
        from ..runner.compiling import warm_up
        from ..runner.receive.live import Job
        from ..runner.scoring.packet_table import PacketWriter
        from ..schemes.registry import scheme_for

        def stopped() -> bool:
            simulator.check()
            return stop.is_set()

        options = Options(overwrite=force, keys=keys, wait_s=float("inf"))
        outputs: dict[str, Any] = {"out": out, "record": record, "publish": publish}
        name = f"simulator: {scenario}"
        job = Job(
            scenario=loaded,
            options=options,
            source_name=name,
            simulator_compiles=simulator.compiles,
            simulator_truth=simulator.next_truth,
            on_packets=files.enter_context(PacketWriter(packets, force)).write_rows if packets else None,
            **outputs,
        )
        with _session(
            job, Page(dashboard, port, allow_host, keep_open), as_json, stop.is_set, str(packets) == "-"
        ) as decoder:
            warm_up(scheme_for(loaded.air, loaded.radio, loaded.decoder))
            if address := simulator.address(stop.is_set):
                decoder.decode(address, stopped=stopped, on_status=_progress(loaded.frames))


def decode(
    sources: Annotated[
        list[str],
        typer.Option(
            "--from", metavar="ADDRESS", help="A file, -, tcp://, ipc:// or a radio, or one for each antenna."
        ),
    ],
    scenario: Annotated[
        str, typer.Option(metavar="S", help="[air] and [radio] for a source that does not describe itself.")
    ] = "cell",
    sets: Sets = None,
    frames: Annotated[int | None, typer.Option(metavar="N", help="Stop after this many frames.")] = None,
    seed: Annotated[int | None, typer.Option(hidden=True)] = None,
    format: Format = None,
    rate: Annotated[
        str | None, typer.Option(metavar="HZ", help="The source's sample rate, such as 2.4e6 or 20M.")
    ] = None,
    truth: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="Score against what was sent. Give one for each transmitter."),
    ] = None,
    realtime: Annotated[bool, typer.Option("--realtime", help="Replay a file at the pace of the air.")] = False,
    as_json: Json = False,
    out: _Out = None,
    append: Annotated[bool, typer.Option("--append", help="Continue the file of --out, and mark the break.")] = False,
    follow: Annotated[bool, typer.Option("--follow", help="When the sender ends or dies, wait for another.")] = False,
    record: _Record = None,
    publish: _Publish = None,
    dashboard: _Dashboard = False,
    port: Port = None,
    allow_host: AllowHost = None,
    keep_open: _KeepOpen = None,
    force: Force = False,
    wait: Wait = 10.0,
    keys: Keys = None,
) -> None:
    """Run the live decoder alone."""
    from ..scenarios import load
    from ..scenarios.validation import is_receiver_key
    from ..transports import Options
    from ..transports.parameters import parse_number
    from .files import guarded_files

    if (rate_hz := None if rate is None else parse_number(rate)) is not None and math.isnan(rate_hz):
        raise InputError(f"--rate is {rate!r} but must be a positive number of samples a second, such as 2.4e6 or 20M")
    if append and (out is None or str(out) == "-"):
        raise InputError("--append continues a file of results; give --out FILE")
    overrides = overrides_from(sets, frames, seed)
    # Keys of [air] and [radio] are checked later, against the settings of a source that describes itself.
    loaded = load(scenario, {key: value for key, value in overrides.items() if not is_receiver_key(key)})
    if len(sources) > 1:
        overrides = {**overrides, "radio.antennas": _antennas_for(len(sources), loaded, overrides)}
    limit = loaded.frames if overrides.keys() & {"frames", "duration_s"} else 0
    written = {"--record": record, "--out": out, "--publish": publish}
    files = guarded_files(scenario, [loaded], written, sources=sources, truth=truth or (), keys=keys)
    with files, stop_requests() as stop:
        from ..runner.receive.live import Job

        options = Options(
            format=format, rate_hz=rate_hz, overwrite=force, wait_s=math.inf if follow else wait, keys=keys
        )
        outputs: dict[str, Any] = {"out": out, "record": record, "publish": publish}
        job = Job(
            scenario=loaded,
            options=options,
            overrides=overrides,
            frames=limit,
            truth=truth or (),
            realtime=realtime,
            append=append,
            follow=follow,
            **outputs,
        )
        with _session(job, Page(dashboard, port, allow_host, keep_open, sources), as_json, stop.is_set) as decoder:
            for source in sources:
                if source.startswith(("tcp://", "ipc://")):
                    say(f"waiting for a sender on {source}")
            decoder.decode(*sources, stopped=stop.is_set, on_status=_progress(limit))
        if decoder.health.found_nothing:
            raise typer.Exit(1)


def _antennas_for(sources: int, scenario: "Scenario", overrides: dict[str, Any]) -> int:
    """Several sources are an antenna each. Only the default of one antenna gives way to their number."""
    stated = overrides.get("radio.antennas", scenario.radio.antennas if scenario.radio.antennas > 1 else sources)
    if stated != sources:
        raise InputError(
            f"--from is given {sources} times, once for each antenna, but radio.antennas is {stated!r}; "
            f"give --set radio.antennas={sources}"
        )
    return sources


@contextmanager
def _session(
    job: "Job",
    page: Page,
    as_json: bool,
    stopped: Callable[[], bool],
    stdout_taken: bool = False,
) -> Iterator["LiveDecoder"]:
    """A decoder with its outputs open. However it ends, the summary so far is shown."""
    from dataclasses import replace

    from ..runner.compiling import on_first_compile
    from ..runner.receive.live import LiveDecoder
    from ..transports.base import POLL_S

    page.check()
    on_first_compile(announce_compiling)
    summary_file = sys.stderr if stdout_taken or str(job.out) == "-" else sys.stdout
    with closed_pipe_named(), ExitStack() as stack:
        job = replace(job, publish=job.publish or ("tcp://127.0.0.1:0" if page.wanted else None))
        job = replace(job, journal=stack.enter_context(page.journal_folder()))
        with LiveDecoder(job) as decoder:
            if decoder.publisher and page.wanted:
                url = stack.enter_context(page.served(decoder.publisher.address, job.options.keys, job.journal))
                say(f"dashboard at {url}")
            elif decoder.publisher:
                say(f"publishing on {decoder.publisher.address}")
            try:
                yield decoder
            except BaseException as error:
                if decoder.summary().frames or isinstance(error, KeyboardInterrupt):
                    show_summary(decoder.summary(), as_json, summary_file)
                raise
            show_summary(decoder.summary(), as_json, summary_file)
            if page.stays_up(as_json) and not stopped():
                say("the run has ended; the dashboard stays up until Ctrl-C")
                while not stopped():
                    time.sleep(POLL_S)


def _progress(frames: int) -> Callable[..., None]:
    return lambda state, summary: show_progress(progress_of(state, summary, frames))
