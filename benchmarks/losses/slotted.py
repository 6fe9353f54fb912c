"""The slotted figures of docs/results/losses.md and channels.md, and the channel code's in validation.md."""

import numpy as np
from losses.runs import CAPTURES, ETU, POISSON, report


def cell() -> None:
    for fading, frames in (("slot", 2000), ("frame", 500)):
        report("cell", frames, {"channel.fading": fading})


def random_arrivals() -> None:
    report("cell", 2000, POISSON)
    report("cell", 500, POISSON | {"channel.fading": "frame"})
    for phones, frames in ((475, 1000), (500, 1000), (525, 500)):
        report("cell", frames, POISSON | {"traffic.phones": phones})


def radio() -> None:
    for fading in ("slot", "frame"):
        report("rtl-sdr", 300, {"channel.fading": fading})
        for name, sample_format in (("modes1.bin", "cu8"), ("test_1641427457780.iq", "ci16")):
            if (CAPTURES / name).exists():
                background = {"channel.background": CAPTURES / name, "channel.background_format": sample_format}
                report("cell", 300, {"channel.fading": fading, "traffic.phones": 225} | background)


def channels() -> None:
    still, wide = {"channel.fading": "frame"}, {"channel.cell_radius_m": 1000}
    cases = [
        *({"channel.multipath": [[0, 0], [delay_us, -6]]} for delay_us in (1, 2, 4, 12, 20)),
        *({"channel.multipath": ETU, "traffic.phones": phones} for phones in (300, 350)),
        *({"impairments.phone_offset_hz": hz} for hz in (915, 2000, 3000)),
        {"impairments.phone_ppm": 1},
        {"impairments.phone_ppm": 10, "traffic.phones": 20},
        {"channel.multipath": ETU, "impairments.phone_ppm": 1},
        *({"impairments.phone_timing_symbols": symbols} for symbols in (0.3, 0.5)),
        *(still | {"channel.doppler_hz": hz} for hz in (0, 5, 50, 200, 400, 800)),
        *({"channel.rician_k": k} for k in (1, 3, 10)),
        *({"channel.fading": "none", "traffic.phones": phones} for phones in (300, 400)),
        *(wide | {"channel.min_distance_m": metres} for metres in (35, 1)),
        *({"channel.shadowing_db": db} for db in (4, 8)),
        *(wide | {"channel.power_control": 1, "channel.power_control_error_db": db} for db in (2, 4)),
    ]
    for keys in cases:
        report("cell", 60, keys)


def code() -> None:
    """One phone alone and without fading, beside an independent Viterbi decoder that is told the gain."""
    from references.reference_viterbi import frame_error_rate

    lone = {"air.slots": 1, "air.replicas": 1, "traffic.phones": 1, "channel.fading": "none", "radio.link": "symbols"}
    snrs_db, rng = np.arange(-1.5, 1.6, 0.5), np.random.default_rng(1)
    ours = [report("cell", 30_000, lone | {"channel.snr_db": snr_db}) for snr_db in snrs_db]
    ideal = [frame_error_rate(snr_db, 30_000, rng) for snr_db in snrs_db]
    for loss in (0.1, 0.01, 0.003):
        needs = [np.interp(-np.log(loss), -np.log(curve), snrs_db) for curve in (ours, ideal)]
        print(f"a loss of {loss} takes {needs[0]:.2f} dB; the ideal decoder takes {needs[1]:.2f} dB")


PARTS = (cell, random_arrivals, radio, channels, code)
