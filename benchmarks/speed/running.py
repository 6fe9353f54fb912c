"""`shofa run` and `shofa sweep`, which simulate as well as decode."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from measuring import Row, at_least, at_most, in_turns
from speed.whole_commands import LAST_RELEASE, Command, beside_release, release, running

SYMBOL_RATE_HZ = 256_000


def _times_real_time(command: Command, frame_s: float) -> float:
    return command.summary["frame_symbols"] / SYMBOL_RATE_HZ / frame_s


def cell() -> list[Row]:
    ours, theirs = Command(running("cell"), 600), Command(running("cell"), 600, environment=release(LAST_RELEASE))
    large = Command(running("cell", "--set=air.slots=15000", "--set=traffic.phones=30000"), 8)
    ours_s, theirs_s, large_s = in_turns(ours, theirs, large)
    return [
        Row("shofa run cell", f"{_times_real_time(ours, ours_s):.1f} times real time"),
        beside_release(f"shofa run cell, beside {LAST_RELEASE}", theirs_s / ours_s, ours, theirs, 1.5),
        at_most("its time for each phone, at 100 times the slots and phones", large_s / 100 / ours_s, "times", 1.2),
    ]


def indexed() -> list[Row]:
    rows = []
    for name in ("benchmark-rayleigh", "benchmark-8-antennas"):
        (frame_s,) = in_turns(command := Command(running(name), 30))
        rows.append(at_least(f"shofa run {name}", _times_real_time(command, frame_s), "times real time", 1))
    return rows


def _sweep_arguments(out: Path, frames: int) -> list[object]:
    return ["sweep", "cell", "--vary", "traffic.phones=150:375:75", "--frames", frames, "--force", "--out", out]


def sweep() -> list[Row]:
    """The whole command is held to the cores, so that one worker gets no help from its parent's core."""
    with TemporaryDirectory() as folder:
        outs = {cores: Path(folder, f"{cores}.csv") for cores in (1, 2)}
        one_s, two_s = in_turns(*(Command(partial(_sweep_arguments, out), 200, cores) for cores, out in outs.items()))
        assert outs[1].read_bytes() == outs[2].read_bytes(), "one core and two gave different counts"
    return [at_least("a sweep of cell, two cores beside one", one_s / two_s, "times as fast", 1.8)]


PARTS = (cell, indexed, sweep)
