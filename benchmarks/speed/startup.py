"""The wait before the first result: start-up beside importing Numba, and compiling beside the last release."""

import json
import subprocess
import sys
from functools import partial
from tempfile import TemporaryDirectory

from measuring import Row, at_most, in_turns, on_cores, seconds_of
from speed.whole_commands import LAST_RELEASE, release, shofa


def _one_frame(environment: dict[str, str] | None = None) -> None:
    printed, _ = shofa("run", "cell", "--frames", 1, "--json", environment=environment)
    assert json.loads(printed)["loss_rate"] < 0.02


def start_up() -> list[Row]:
    """Importing Numba is the least that a program with Numba kernels can take."""
    _one_frame()
    peer = partial(subprocess.run, [sys.executable, "-c", "import numba"], check=True)
    works = peer, partial(shofa, "--help"), _one_frame
    with on_cores(2):
        peer_s, help_s, frame_s = in_turns(*(partial(seconds_of, work) for work in works), rounds=5)
    return [
        at_most("shofa --help, beside import numba", help_s / peer_s, f"times its time ({help_s:.2f} s)", 0.5),
        at_most("a run of one frame, beside the same", frame_s / peer_s, f"times its time ({frame_s:.2f} s)", 3),
    ]


def _compiling_s(environment: dict[str, str]) -> float:
    """How much longer the first run takes than the second."""
    with TemporaryDirectory() as cache, on_cores(2):
        run = partial(_one_frame, environment | {"NUMBA_CACHE_DIR": cache})
        return seconds_of(run) - seconds_of(run)


def compiling() -> list[Row]:
    ours_s, theirs_s = _compiling_s({}), _compiling_s(release(LAST_RELEASE))
    work = f"compiling on the first run, beside {LAST_RELEASE}"
    return [at_most(work, ours_s / theirs_s, f"times its time ({ours_s:.0f} s)", 1)]


PARTS = (start_up, compiling)
