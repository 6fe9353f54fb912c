"""Start-up beside importing Numba and SciPy's signal package, the first run's compiling, and a whole `shofa run`."""

import json
import os
import subprocess
import sys
import tempfile
from functools import partial

from measuring import SHOFA, Row, best_seconds, show

_AIR_S = 100 * 90_144 / 1_024_000


def _call(*command: str, env: dict[str, str] | None = None) -> None:
    done = subprocess.run(command, capture_output=True, check=True, env=env)
    assert "--json" not in command or json.loads(done.stdout)["loss_rate"] < 0.01


def measure() -> list[Row]:
    one_frame = partial(_call, *SHOFA, "run", "--frames", "1", "--json")
    peer_s, help_s, frame_s, whole_s = best_seconds(
        partial(_call, sys.executable, "-c", "import numba, scipy.signal"),
        partial(_call, *SHOFA, "--help"),
        one_frame,
        partial(_call, *SHOFA, "run", "--json"),
    )
    with tempfile.TemporaryDirectory() as cache:
        (cold_s,) = best_seconds(partial(one_frame, env=os.environ | {"NUMBA_CACHE_DIR": cache}), rounds=1)
    return [
        ("shofa --help", f"{help_s / peer_s:.2f} times the import; {help_s:.2f} s", "under 0.5", help_s < peer_s / 2),
        (
            "a one-frame run",
            f"{frame_s / peer_s:.2f} times the import; {frame_s:.2f} s",
            "under 3",
            frame_s < 3 * peer_s,
        ),
        ("the whole of shofa run", f"{_AIR_S / whole_s:.1f} times real time", "over 1", whole_s < _AIR_S),
        ("compiling on the first run", f"{cold_s - frame_s:.0f} s", "", True),
    ]


if __name__ == "__main__":
    show(measure())
