"""The decoder's methods on the same samples: the figures of docs/results/methods.md, and the README's picture."""

import subprocess
import tempfile
from collections.abc import Generator
from pathlib import Path
from typing import Any

import numpy as np
from losses.runs import ETU, POISSON, report
from measuring import ROOT, SHOFA

from shofa.runner import decode, frames, run
from shofa.scenarios import load
from shofa.sim import Cell

# Not a seed that the receivers were developed on.
SEED = {"seed": 2027}
AT_REST, EQUAL = {"channel.fading": "frame"}, {"channel.fading": "none"}
FRAME_S = 0.1  # of `unslotted`


def compare(name: str, frame_count: int, keys: dict[str, Any], *methods: str) -> None:
    for method in methods:
        report(name, frame_count, SEED | keys | {"decoder.method": method})


def cases() -> None:
    compare("cell", 100, {"traffic.phones": 520}, "peel", "combine")
    compare("cell", 300, AT_REST, "peel", "combine")
    compare("cell", 100, EQUAL, "peel", "combine")
    compare("cell", 200, EQUAL | {"traffic.phones": 100, "channel.snr_db": -3}, "peel", "combine")
    compare("cell", 30, {"traffic.phones": 620}, "peel", "combine", "soft")
    compare("cell", 30, EQUAL | {"traffic.phones": 400}, "peel", "combine", "soft")
    compare("unslotted", 100, AT_REST, "peel", "combine")


def impaired() -> None:
    for keys in ({"channel.multipath": ETU}, {"impairments.phone_ppm": 1}):
        for phones in (400, 480):
            compare("cell", 20, keys | {"traffic.phones": phones}, "peel", "combine")
        compare("cell", 10, keys | {"traffic.phones": 550}, "combine", "soft")


def recovery() -> None:
    """`unslotted` with twice its capacity in the second second."""
    usual, sent, lost = 450, np.zeros(35), np.zeros(35)

    def traffic(cell: Cell) -> Generator[Any]:
        while True:
            phones = 1100 if 1 <= cell.env.now < 2 else usual
            yield cell.env.timeout(cell.rng.exponential(FRAME_S / phones))
            cell.wake()

    found, truths = set(), []

    def note(line: dict[str, Any], truth: dict[str, Any] | None) -> None:
        found.update(phone["id"] for phone in line["phones"])
        truths.extend([truth] if truth else [])

    run(load("unslotted", SEED | {"frames": len(sent)}), traffic=traffic, on_frame=note)
    for truth in truths:
        sent[truth["frame"]] = len(truth["phones"])
        lost[truth["frame"]] = sum(phone["id"] not in found for phone in truth["phones"])
    print(f"{usual} a frame, overloaded in frames 10 to 19; each frame's loss:", *np.round(lost / sent, 3))


def cold() -> None:
    """A receiver switched on in full traffic knows none of the packets that are already on the air."""
    for phones in (450, 525):
        scenario = load("unslotted", SEED | POISSON | {"frames": 23, "traffic.phones": phones})
        heard = list(frames(scenario))[2:]
        lines = decode(np.concatenate([frame.samples for frame in heard]), scenario)
        found = {phone["id"] for line in lines for phone in line["phones"]}
        # The samples end before the last frame's packets do.
        losses = [np.mean([id not in found for id in frame.truth.ids.tolist()]) for frame in heard[:-1]]
        print(f"switched on among {phones} a frame; each frame's loss:", *np.round(losses, 3), flush=True)


def overload() -> None:
    """For false phones."""
    for phones, frame_count in ((700, 300), (3000, 300)):
        compare("cell", frame_count, {"traffic.phones": phones, "radio.link": "symbols"}, "combine")
    compare("cell", 20, {"traffic.phones": 900, "radio.link": "symbols"}, "soft")
    compare("unslotted", 50, {"traffic.phones": 1100}, "combine")


def picture() -> None:
    """Draws docs/img/methods.png, and prints each point."""
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder, "methods.csv")
        subprocess.run([*SHOFA, "sweep", Path(__file__).with_name("methods.toml"), "--out", out], check=True)
        subprocess.run([*SHOFA, "plot", out, "--out", ROOT / "docs" / "img" / "methods.png", "--force"], check=True)


PARTS = (cases, impaired, recovery, cold, overload, picture)
