"""Compares with theory, and redraws the main figure of docs/results/validation.md."""

import math
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from measuring import ROOT, SHOFA, Row

from shofa.decoder.core.evolution import Replicas, threshold
from shofa.runner.plots import panels, plotting
from shofa.runner.plots.curves import style_of
from shofa.runner.sweeps.grid import text_of
from shofa.runner.sweeps.results.csv_format import parse_results
from shofa.runner.sweeps.results.result import Result

FIGURE = ROOT / "docs" / "img" / "loss-vs-load.png"
IRSA = {2: 0.5, 3: 0.28, 8: 0.22}
THRESHOLDS = ((2, 0.500), (3, 0.818), (4, 0.772), (5, 0.702), (IRSA, 0.938))
LARGE_SLOTS, TURNING_LOSS = 10_000, 0.1
FIGURE_SLOTS = 150
PEEL = "decoder.method=peel"
# Name, scenario, its other settings, phones, and the most frames for a point.
CURVES = (
    ("Slotted ALOHA", "irsa", ["air.replicas=1"], "15:150:15,180:480:60", 100),
    ("Plain peeling, 3 replicas", "irsa", ["air.replicas=3"], "30:90:15,98,105:150:15,180", 3000),
    ("IRSA, $0.5x^2+0.28x^3+0.22x^8$", "irsa", [], "15:150:15,180", 600),
    ("cell, a gain for each burst", "cell", [PEEL], "75:375:75,390:480:15", 600),
    ("cell, one gain for a phone's frame", "cell", [PEEL, "channel.fading=frame"], "75:375:75,390:480:30", 100),
)


def sweep(out: Path, scenario: str, settings: list[str], phones: str, frames: int, *more: str) -> list[Result]:
    command = [*SHOFA, "sweep", scenario, "--vary", f"traffic.phones={phones}"]
    command += [word for setting in settings for word in ("--set", setting)]
    subprocess.run([*command, "--frames", str(frames), "--out", out, *more], check=True, stdout=subprocess.DEVNULL)
    return sorted(parse_results(out.read_text(encoding="utf-8"), out).values(), key=phones_of)


def phones_of(result: Result) -> int:
    return int(result.labels["traffic.phones"])


def compare_thresholds() -> list[Row]:
    comparisons = []
    for replicas, expected in THRESHOLDS:
        found = threshold(replicas)
        work = f"Density evolution, replicas {text_of(replicas)}"
        comparisons.append(Row(work, f"{found:.4f}", f"{expected:.3f}", abs(found - expected) < 1e-3))
    return comparisons


def compare_turn(out: Path, replicas: Replicas, phones: str) -> Row:
    """The load at which a large cell's loss rises through `TURNING_LOSS`."""
    results = sweep(out, "irsa", [f"air.slots={LARGE_SLOTS}", f"air.replicas={text_of(replicas)}"], phones, 10)
    losses = np.maximum.accumulate([result.counts.loss_rate for result in results])
    loads = [phones_of(result) / LARGE_SLOTS for result in results]
    turn = float(np.interp(TURNING_LOSS, losses, loads, left=math.nan, right=math.nan))
    work, expected = f"Turn of {LARGE_SLOTS:,} slots, replicas {text_of(replicas)}", threshold(replicas)
    return Row(work, f"{turn:.3f}", f"{expected:.4f} ± 0.02", abs(turn - expected) <= 0.02)


def compare_aloha_peak(out: Path) -> Row:
    results = sweep(out, "irsa", ["air.slots=1000", "air.replicas=1", "traffic.model=poisson"], "500:1500:250", 100)
    best = max(results, key=lambda result: result.counts.phones_per_slot)
    peak, load = best.counts.phones_per_slot, phones_of(best) / 1000
    # Three standard deviations of the share of slots that hold one phone.
    margin = 3 * math.sqrt((1 - 1 / math.e) / math.e / best.counts.slots)
    met = load == 1 and abs(peak - 1 / math.e) <= margin
    return Row(
        "Peak of slotted ALOHA", f"{peak:.4f} at load {load:g}", f"{1 / math.e:.4f} ± {margin:.4f} at load 1", met
    )


def draw_main_figure(folder: Path) -> None:
    figure = Figure(figsize=(7.2, 4.9), layout="constrained")
    axes = figure.subplots()
    handles, drawn = [], []
    for number, (name, scenario, settings, phones, frames) in enumerate(CURVES):
        results = sweep(folder / f"curve-{number}.csv", scenario, settings, phones, frames, "--errors", "20000")
        xs, counts = [phones_of(result) for result in results], [result.counts for result in results]
        style = style_of(number)
        drawn.append(([x / FIGURE_SLOTS for x in xs], counts, style))
        theory = panels.theory_along(results, "traffic.phones", xs)
        panels.draw_theory(axes, theory[:, 0] / FIGURE_SLOTS, theory[:, 1], style["color"])
        handles.append(Line2D([], [], label=name, **style))
    panels.draw_losses(axes, drawn)
    axes.grid(color="0.9")
    axes.set(xlabel=f"Load (phones per slot, {FIGURE_SLOTS} slots a frame)", xlim=(0, 3.3))
    note = "cell (10 dB, Rayleigh fading) gains by decoding\nthrough collisions. The others, on an ideal channel,\n"
    note += "decode only a slot that holds one phone."
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 2}
    axes.text(0.98, 0.03, note, transform=axes.transAxes, ha="right", va="bottom", fontsize=9, bbox=backing)
    handles.append(Line2D([], [], color="0.3", label="theory", **panels.THEORY_LINE))
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False, fontsize=9)
    FIGURE.parent.mkdir(exist_ok=True)
    plotting.save(figure, FIGURE, overwrite=True)


def picture() -> None:
    with tempfile.TemporaryDirectory() as folder:
        draw_main_figure(Path(folder))


def thresholds() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [
            *compare_thresholds(),
            compare_turn(Path(folder, "turn-3.csv"), 3, "7800:8500:100"),
            compare_turn(Path(folder, "turn-irsa.csv"), IRSA, "9000:9700:100"),
            compare_aloha_peak(Path(folder, "aloha.csv")),
        ]


PARTS = (picture, thresholds)
