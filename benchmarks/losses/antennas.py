"""The antennas' figures in docs/results/losses.md."""

from typing import Any

import numpy as np
from losses.runs import CAPTURES, ETU, POISSON, report
from measuring import ROOT

from shofa.runner import run
from shofa.scenarios import load

RECORDINGS = {
    "modes1.bin": "cu8",
    "test_1641427457780.iq": "ci16",
    "enocean.complex": None,
    "homematic.complex32s": None,
    "ook_overshoot.complex16s": None,
    "20200813T065220Z_77500_kiwi_iq.wav": None,
}
PEEL = {"decoder.method": "peel"}
# Peeling reads each burst alone, as the theory that it is compared with does.
LONE = PEEL | {"traffic.phones": 1, "air.slots": 3}


def array(frames: int, antennas: int, phones: int, more: dict[str, Any] | None = None) -> float:
    return report("array", frames, {"radio.antennas": antennas, "traffic.phones": phones} | (more or {}))


def most_phones(antennas: int, phones: int, more: dict[str, Any] | None = None) -> None:
    """Raise the load by 50 phones at a time until a frame collapses."""
    while array(10, antennas, phones, more) < 0.02:
        phones += 50


def random_arrivals() -> None:
    for antennas, phones in ((2, 600), (4, 1000), (8, 1300)):
        array(200, antennas, phones, POISSON)


def collapse() -> None:
    for antennas, phones in ((2, 900), (4, 1300), (8, 1850)):
        most_phones(antennas, phones)


def pilots() -> None:
    """With `peel`, which is far quicker at these loads."""
    for antennas, phones in ((2, 700), (4, 1050), (8, 1600)):
        most_phones(antennas, phones, PEEL)
    for antennas, count, phones in ((2, 31, 700), (4, 31, 1150), (4, 63, 1200), (8, 31, 1850), (8, 63, 1900)):
        most_phones(antennas, phones, PEEL | {"air.pilots": count})
    most_phones(4, 1400, PEEL | {"air.replicas": 2})
    array(50, 4, 1500, PEEL | {"air.replicas": 2})


def curves() -> None:
    """A lone phone beside maximal-ratio combining with known gains. Draws docs/img/antennas.png."""
    from matplotlib.figure import Figure
    from references.reference_combining import burst_errors, combined_loss, snr_db_for

    errors, axes = burst_errors(4000, np.random.default_rng(1)), Figure((7, 4.2), layout="constrained").subplots()
    for colour, antennas in enumerate((1, 2, 4, 8)):
        snrs_db, losses = [], []
        for ideal, frames in ((0.3, 1000), (0.1, 2000), (0.03, 3000), (0.01, 6000)):
            snrs_db.append(round(snr_db_for(errors, antennas, ideal), 1))
            summary = run(
                load("array", LONE | {"frames": frames, "radio.antennas": antennas, "channel.snr_db": snrs_db[-1]})
            )
            losses.append(summary.loss_rate)
            behind_db = snrs_db[-1] - snr_db_for(errors, antennas, summary.loss_rate)
            counts = f"{summary.lost} lost, {summary.false} false, {summary.frames_missed} missed of {frames}"
            print(f"{antennas} antennas at {snrs_db[-1]} dB: {counts}; {behind_db:.2f} dB behind", flush=True)
        fine_db = np.arange(-15, 22, 0.25)
        axes.semilogy(fine_db, [combined_loss(errors, antennas, each) for each in fine_db], f"C{colour}", linewidth=1)
        axes.semilogy(snrs_db, losses, f"C{colour}o", label=f"{antennas} antenna{'s' * (antennas > 1)}")
    axes.set(xlim=(-14, 21), ylim=(0.005, 1), xlabel="SNR at each antenna (dB)", ylabel="Loss of a lone phone at rest")
    axes.set_title("Points: shofa, blind. Lines: maximal-ratio combining with known gains", fontsize=10)
    axes.grid(alpha=0.3)
    axes.legend()
    axes.figure.savefig(ROOT / "docs" / "img" / "antennas.png", dpi=110)  # type: ignore


def interference() -> None:
    array(50, 4, 300)
    for name, sample_format in RECORDINGS.items():
        if (CAPTURES / name).exists():
            keys = {"background": CAPTURES / name, "background_format": sample_format, "background_db": 20}
            array(50, 4, 300, {f"channel.{key}": value for key, value in keys.items()})


def faults() -> None:
    for more in (
        {"impairments.antenna_gain_db": [0, -20, 3, 0], "impairments.antenna_phase_deg": [0, 70, 200, 310]},
        {"channel.antenna_correlation": 0.7},
        {"channel.antenna_correlation": 0.9},
        {"channel.multipath": ETU},
        {"impairments.phone_ppm": 1},
    ):
        array(20, 4, 700, more)


PARTS = (random_arrivals, collapse, pilots, curves, interference, faults)
