"""`shofa decode` of a recording beside one filter, beside itself on one core, and beside earlier releases."""

import os
import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measuring import Row, at_least, at_most, in_turns, on_cores, seconds_of
from numpy.typing import NDArray
from speed.whole_commands import (
    FIRST_RELEASE,
    LAST_RELEASE,
    Command,
    beside_release,
    decoding,
    recording,
    release,
    sized,
)

from shofa.runner import decode, frames
from shofa.scenarios import load

CELL_FRAMES, CELL_FRAME_SAMPLES, CELL_FRAME_S = 1000, 90_144, 90_144 / 1_024_000
UNSLOTTED_FRAME_S = 0.1
MOST_MB = 400
# Freed memory stays with the process. Without this, most of the filter's time is page faults.
_WARM_MEMORY = {"MALLOC_TRIM_THRESHOLD_": str(2**30), "MALLOC_MMAP_THRESHOLD_": str(2**25)}


def _filter_s(folder: Path) -> float:
    """For one frame of `cell`."""
    samples = recording(folder, sized(CELL_FRAMES), "cell").with_suffix(".sigmf-data")
    peer = [sys.executable, "-P", Path(__file__).with_name("filter_peer.py"), samples]
    with on_cores(1):
        return float(subprocess.check_output(peer, env=os.environ | _WARM_MEMORY)) * CELL_FRAME_SAMPLES


def _three_ways(folder: Path, name: str, frames: int) -> tuple[Command, Command, Command]:
    """On one core, on two, and the last release on two."""
    command = partial(Command, decoding(folder, name), frames)
    return command(cores=1), command(), command(environment=release(LAST_RELEASE))


def _rows(name: str, frame_s: float, commands: tuple[Command, ...], seconds: list[float]) -> list[Row]:
    (one, two, released), (one_s, two_s, released_s) = commands, seconds
    assert one.summary["decoded"] == two.summary["decoded"] > 0.98 * two.frames * load(name).traffic.phones
    memory = f"decoding {name}, peak memory", f"{two.peak_mb:.0f} MB"
    return [
        Row(f"decoding {name}, one core; two", f"{frame_s / one_s:.1f}; {frame_s / two_s:.1f} times real time"),
        at_least(f"decoding {name}, two cores beside one", one_s / two_s, "times as fast", 1.6),
        beside_release(f"decoding {name}, two cores, beside {LAST_RELEASE}", released_s / two_s, two, released, 1.5),
        Row(*memory) if name == "hopping" else Row(*memory, f"under {MOST_MB}", two.peak_mb < MOST_MB),
    ]


def cell() -> list[Row]:
    with TemporaryDirectory() as temporary:
        folder = Path(temporary)
        commands = _three_ways(folder, "cell", CELL_FRAMES)
        simulating = Command(
            lambda frames: ["simulate", "cell", "--frames", frames, "--to=-"],
            CELL_FRAMES // 2,
            cores=1,
        )
        filter_s, simulate_s, *seconds = in_turns(partial(_filter_s, folder), simulating, *commands)
    return [
        Row("oaconvolve with 65 taps, one core", f"{CELL_FRAME_SAMPLES / filter_s / 1e6:.0f} MS/s"),
        at_most("decoding cell, one core, beside it", seconds[0] / filter_s, "times its time", 2),
        at_most("simulating cell, one core, beside it", simulate_s / filter_s, "times its time", 6),
        *_rows("cell", CELL_FRAME_S, commands, seconds),
    ]


def _without_slots(name: str, frames: int) -> list[Row]:
    with TemporaryDirectory() as folder:
        commands = _three_ways(Path(folder), name, frames)
        return _rows(name, UNSLOTTED_FRAME_S, commands, list(in_turns(*commands)))


def unslotted() -> list[Row]:
    return _without_slots("unslotted", 60)


def hopping() -> list[Row]:
    return _without_slots("hopping", 30)


def antennas() -> list[Row]:
    rows = []
    for name, scenario, frame_count in (
        ("array", ["array"], 100),
        ("cell with 32 antennas", ["cell", "--set=radio.antennas=32"], 20),
    ):
        with TemporaryDirectory() as folder:
            (frame_s,) = in_turns(Command(decoding(Path(folder), *scenario), frame_count))
        rows.append(at_least(f"decoding {name}, two cores", CELL_FRAME_S / frame_s, "times real time", 1))
    return rows


def methods() -> list[Row]:
    """`combine` must cost little where peeling clears a frame, and keep up with the air where it does not."""

    def frame_s(phones: int, frame_count: int, *chosen: str, cores: int = 1) -> NDArray[np.float64]:
        with TemporaryDirectory() as folder:
            decode_with = decoding(Path(folder), "cell", f"--set=traffic.phones={phones}")
            return in_turns(
                *(
                    Command(lambda count, key=key: [*decode_with(count), key], frame_count, cores, statuses=(0, 1))
                    for key in (f"--set=decoder.method={method}" for method in chosen)
                ),
                rounds=5 if len(chosen) > 1 else 1,
            )

    peel_s, combine_s = frame_s(300, CELL_FRAMES, "peel", "combine")
    rows = [at_most("combine at 300 phones, beside peel", combine_s / peel_s, "times its time", 1.05)]
    for phones in (520, 580, 620, 700, 3000):
        (combine_s,) = frame_s(phones, 60, "combine")
        rows.append(at_least(f"combine at {phones} phones, one core", CELL_FRAME_S / combine_s, "times real time", 1))
    (combine_s,) = frame_s(620, 60, "combine", cores=2)
    rows.append(at_least("combine at 620 phones, two cores", CELL_FRAME_S / combine_s, "times real time", 1))
    for phones in (620, 900):
        (soft_s,) = frame_s(phones, 12, "soft")
        rows.append(Row(f"soft at {phones} phones, one core", f"{CELL_FRAME_S / soft_s:.2f} times real time"))
    return rows


def id_bits() -> list[Row]:
    """The time must not grow with the number of possible phones. Both messages have 64 bits."""
    rows = []
    for name, frame_count in (("cell", 100), ("unslotted", 15)):
        timings = []
        for bits in (16, 48):
            scenario = load(name, {"frames": sized(frame_count), "air.id_bits": bits, "air.payload_bits": 64 - bits})
            samples = np.concatenate([frame.samples for frame in frames(scenario)])
            assert decode(samples, scenario)[0]["phones"]
            timings.append(partial(seconds_of, partial(decode, samples, scenario)))
        short_s, long_s = in_turns(*timings)
        rows.append(at_most(f"decoding {name}, 48 id bits beside 16", long_s / short_s, "times its time", 1.2))
    return rows


def first_release() -> list[Row]:
    with TemporaryDirectory() as folder:
        command = partial(Command, decoding(Path(folder), "cell"), CELL_FRAMES)
        ours, theirs = command(), command(environment=release(FIRST_RELEASE))
        ours_s, theirs_s = in_turns(ours, theirs)
    return [beside_release(f"decoding cell, two cores, beside {FIRST_RELEASE}", theirs_s / ours_s, ours, theirs, 1.5)]


PARTS = (cell, unslotted, hopping, antennas, methods, id_bits, first_release)
