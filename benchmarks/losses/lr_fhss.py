"""The figures in docs/results/lr-fhss.md. Speeds here are in CPU seconds, not by the clock."""

import logging
import resource
import time
from typing import Any

import numpy as np
from inputs.lr_fhss_air import (
    OTHER_RECORDINGS,
    chip_cancelled_db,
    chip_copies_lost,
    noise_of,
    payloads_in,
    peer_packet,
    recording_of,
    textbook_packet,
    traffic_heard,
    waits_s,
)
from matplotlib.figure import Figure
from measuring import ROOT

from shofa.runner import decode, frames, run
from shofa.scenarios import load

# Not a seed that the receiver was developed on.
SEED = 2026
ALIKE = {"channel.snr_spread_db": 0}
CAPTURE = {"decoder.method": "capture"}
_FRAMES_IN_TEN_MINUTES = 6000
# The share of 12-byte DR8 packets that Xexell/LR-FHSS-sim delivers, by packets a second.
_MODEL = {20: 0.97, 40: 0.86, 100: 0.35, 140: 0.13}
_MODEL_WITH_CANCELLING = {40: 0.99, 100: 0.89, 140: 0.30}


def report(per_s: int, seconds: int, keys: dict[str, Any] | None = None) -> float:
    """Returns the share delivered. The CPU time is the simulator's, the receiver's and the scorer's together."""
    keys, longest_wait_s = keys or {}, 0.0

    def note_frame(line: dict[str, Any], truth: dict[str, Any]) -> None:
        nonlocal longest_wait_s
        longest_wait_s = max([longest_wait_s, *waits_s(line)])
        if line["frame"] and line["frame"] % _FRAMES_IN_TEN_MINUTES == 0:
            print(f"after {line['frame'] // 600} minutes: peak memory {_peak_mb():.0f} MB", flush=True)

    scenario = load("lr-fhss", {"seed": SEED, "frames": 10 * seconds, "traffic.phones": per_s // 10} | keys)
    began_s = time.process_time()
    summary = run(scenario, on_frame=note_frame)
    print(
        f"{per_s} a second for {seconds} s {' '.join(f'{key}={value}' for key, value in keys.items())}: "
        f"{summary.lost:,} lost and {summary.false} false of {summary.sent:,} ({summary.loss_rate:.2g}); "
        f"reported at most {longest_wait_s:.1f} s after its end; "
        f"{(time.process_time() - began_s) / seconds:.2f} CPU s/s; peak memory so far {_peak_mb():.0f} MB",
        flush=True,
    )
    return 1 - summary.loss_rate


def hour() -> None:
    """Run it alone, as also `bundled_load`, since the peak memory is that of the whole process."""
    report(10, 3600)


def bundled_load() -> None:
    report(100, 300)


def delivery() -> None:
    """One busy spell can start a collapse that lasts, so a short run would flatter the highest loads."""
    peeled = {per_s: report(per_s, 30) for per_s in (20, 100, 300, 500, 1000, 1200)}
    captured = {per_s: report(per_s, 20, CAPTURE) for per_s in (20, 40, 100, 140, 200, 300, 500)}
    draw_delivery(peeled, captured)


def draw_delivery(peeled: dict[int, float], captured: dict[int, float]) -> None:
    figure = Figure((8, 4), layout="constrained")
    axes = figure.subplots()
    for label, shares, style in (
        ("shofa", peeled, "C0o-"),
        ("shofa without cancelling", captured, "C1o-"),
        ("LR-FHSS-sim with ACRDA", _MODEL_WITH_CANCELLING, "C0s:"),
        ("LR-FHSS-sim", _MODEL, "C1s:"),
    ):
        axes.semilogx(list(shares), list(shares.values()), style, label=label, markersize=4)
    loads = [20, 50, 100, 200, 500, 1000, 1500]
    axes.set_xticks(loads, [f"{per_s:,}" for per_s in loads])
    axes.set(title="DR8 in one channel of 137 kHz", xlabel="Packets sent a second", ylabel="Share delivered")
    axes.set_ylim(0, 1.03)
    axes.grid(color="0.9")
    axes.legend(loc="lower left")
    figure.savefig(ROOT / "docs" / "img" / "lr-fhss-delivery.png", dpi=110)


def overload() -> None:
    report(5000, 6)


def weak() -> None:
    for snr_db in (-23, -24, -25):
        report(10, 50, ALIKE | {"channel.snr_db": snr_db})


def channels() -> None:
    for per_s, seconds, doppler_hz in ((100, 40, 1), (100, 100, 5), (40, 20, 20), (100, 20, 20)):
        report(per_s, seconds, {"channel.fading": "frame", "channel.doppler_hz": doppler_hz})
    report(100, 20, {"channel.fading": "slot"})
    report(100, 20, {"channel.fading": "frame", "channel.doppler_hz": 5, "radio.antennas": 2})
    satellite = {"impairments.phone_ppm": 0, "impairments.phone_offset_hz": 20e3, "air.max_slide_hz_per_s": 400}
    report(20, 100, satellite | {"impairments.phone_slide_hz_per_s": 400})


def chip() -> None:
    print(f"the real packet is cancelled by {chip_cancelled_db():.1f} dB")
    for most_hz in (20_000, 5000, 2000):
        lost = chip_copies_lost(100, most_hz, np.random.default_rng(SEED))
        print(f"ten copies within a second and {most_hz:,} Hz of its place: {lost} lost of 1,000", flush=True)


def other_modulators() -> None:
    for modulator, per_s in ((textbook_packet, 100), (textbook_packet, 500), (peer_packet, 10), (peer_packet, 100)):
        sent, heard = traffic_heard(modulator, per_s, 10, np.random.default_rng(SEED))
        lost, false = len(set(sent) - set(heard)), len(heard) - len(set(sent) & set(heard))
        print(f"{modulator.__name__}, {per_s} a second: {lost} lost and {false} false of {len(sent):,}", flush=True)


def receiver_cpu() -> None:
    """From the source's samples to frame lines, with the cleaning."""
    wide = {"air.bandwidth_hz": 1_523_438}
    logging.disable(logging.WARNING)
    decode(noise_of(250_000, np.random.default_rng(0)), load("lr-fhss"))
    for per_s in (100, 500):
        scenario = load("lr-fhss", {"seed": SEED, "frames": 200, "traffic.phones": per_s // 10})
        samples = np.concatenate([frame.samples for frame in frames(scenario)])
        began_s = time.process_time()
        decode(samples, scenario)
        print(f"{per_s} a second: {(time.process_time() - began_s) / 20:.2f} CPU s for each second of traffic")
    samples, began_s = noise_of(10 * 2_048_000, np.random.default_rng(SEED)), time.process_time()
    decode(samples, load("lr-fhss", wide), rate_hz=2_048_000)
    print(f"an idle 1.5 MHz channel at 2.048 MS/s: {(time.process_time() - began_s) / 10:.2f} CPU s/s")


def false_packets() -> None:
    """Each of the other recordings is tried at two rates, since few of them state their own."""
    logging.disable(logging.WARNING)
    rng = np.random.default_rng(SEED)
    heard = sum(len(payloads_in(noise_of(60 * 250_000, rng))) for _ in range(10))
    print(f"{heard} packets from ten minutes of noise", flush=True)
    for name in OTHER_RECORDINGS:
        samples = recording_of(name)
        print(f"{name}: {sum(len(payloads_in(samples, rate_hz)) for rate_hz in (250_000, 1_000_000))} packets")


def _peak_mb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


PARTS = (hour, bundled_load, delivery, overload, weak, channels, chip, other_modulators, receiver_cpu, false_packets)
