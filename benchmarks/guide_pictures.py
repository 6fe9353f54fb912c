"""Redraws the guides' pictures, docs/img/guide-*.png."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from driving.commands import lines_in
from matplotlib.figure import Figure
from measuring import ROOT
from promises.pages import GUIDES, follow
from real_radios.walkthrough import RATE_HZ, walk_through

from shofa.runner import decode, frames
from shofa.scenarios import load


def frame(folder: Path) -> Path:
    cell = load("cell")
    first = next(frames(cell))
    found_ms = np.sort([phone["decoded_ms"] for phone in decode(first.samples, cell)[0]["phones"]])
    frame_ms = 1e3 * len(first.samples) / cell.radio.sample_rate_hz
    figure = Figure((8, 2.8), layout="constrained")
    slots, phones = figure.subplots(1, 2)
    slots.bar(range(cell.air.slots), np.bincount(first.truth.slots, minlength=cell.air.slots), width=1)
    slots.set(title="What was sent", xlabel="Slot", ylabel="Bursts in the slot", xlim=(0, cell.air.slots))
    phones.step([0, *found_ms, frame_ms], [*range(len(found_ms) + 1), len(found_ms)], where="post")
    phones.set(title="Peeling as the slots arrive", xlabel="Time in the frame (ms)", ylabel="Phones decoded")
    phones.grid(color="0.9")
    figure.savefig(folder / "frame.png", dpi=120)
    return folder / "frame.png"


def load_curve(folder: Path) -> Path:
    follow(GUIDES / "first-ten-minutes.md", folder)
    return folder / "load.png"


def receiver(folder: Path) -> Path:
    longer = folder / "guide.md"
    longer.write_text((GUIDES / "own-receiver.md").read_text().replace('"frames": 10', '"frames": 300'))
    follow(longer, folder)
    return folder / "mine.png"


def scheme(folder: Path) -> Path:
    follow(GUIDES / "own-scheme.md", folder)
    return folder / "roll-call.png"


def aloha(folder: Path) -> Path:
    follow(GUIDES / "own-stream-scheme.md", folder)
    return folder / "aloha.png"


def air(folder: Path) -> Path:
    with pytest.MonkeyPatch.context() as patch:
        walk_through("Several transmitters", folder, patch)
    heard = (np.fromfile(folder / "heard.cu8", np.uint8) - 127.5).view(complex)
    phones = [phone for line in lines_in(folder / "results.jsonl") for phone in line["phones"]]
    figure = Figure((8, 4.4), layout="constrained")
    spectrum, packets = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    spectrum.specgram(heard, NFFT=256, Fs=RATE_HZ, noverlap=0, vmin=-62, vmax=-25)
    spectrum.yaxis.set_major_formatter(lambda hz, _: f"{hz / 1e3:.0f}")
    spectrum.set(title="What the dongle heard: bursts 250 kHz below its DC spike", ylabel="Frequency (kHz)")
    for id, name in enumerate(("a.csv", "b.csv")):
        own = [phone for phone in phones if phone["id"] == id]
        packets.plot([phone["time_s"] for phone in own], [phone["offset_hz"] / 1e3 for phone in own], "o", label=name)
    packets.set(title="The packets decoded", xlabel="Time (s)", ylabel="Carrier offset (kHz)", ylim=(-8, 8))
    packets.set_xlim(0.25, 1.35)
    packets.legend(loc="center right")
    figure.savefig(folder / "air.png", dpi=100)
    return folder / "air.png"


def deployment() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        print(*follow(GUIDES / "deployment.md", Path(scratch), timeout_s=3600))
        for name in ("sensors", "power", "capture"):
            shutil.copy(Path(scratch, f"{name}.png"), ROOT / "docs" / "img" / f"guide-{name}.png")


def draw() -> None:
    for name, picture in {
        "frame": frame,
        "load": load_curve,
        "receiver": receiver,
        "scheme": scheme,
        "aloha": aloha,
        "air": air,
    }.items():
        with tempfile.TemporaryDirectory() as scratch:
            shutil.copy(picture(Path(scratch)), ROOT / "docs" / "img" / f"guide-{name}.png")


PARTS = (draw, deployment)
