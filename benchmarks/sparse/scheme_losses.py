"""What the scenarios that are built on the library lose, as bundled and with a few settings changed."""

import logging
from typing import Any

from reporting import header, row

from shofa.runner import run
from shofa.scenarios import load

SNR, DESIGN_SNR = "channel.snr_db", "air.design_snr_db"

# Each scenario's frames, and its changes.
CASES: dict[str, tuple[int, list[dict[str, Any]]]] = {
    "paper": (300, []),
    "noisy": (
        200,
        [
            {"impairments.carrier_offset_hz": 50_000, "impairments.adc_bits": 8},
            {"impairments.phone_timing_symbols": 0.05},
            {"impairments.phone_offset_hz": 2},
            {SNR: 20},
            {SNR: 20, DESIGN_SNR: 8},
            {SNR: 10, DESIGN_SNR: 0},
            {SNR: 10, DESIGN_SNR: 0, "radio.link": "symbols"},
        ],
    ),
    "constellation": (200, [{SNR: 30}, {SNR: 25}, {SNR: 30, "air.levels": 2}, {"air.levels": 16}]),
    "discovery": (100, []),
    "envelope": (20, [{"traffic.phones": 400}, {"traffic.phones": 500}]),
    "backhaul": (20, [{"traffic.phones": 10}, {"traffic.phones": 20}]),
    "heavy-tail": (20, [{SNR: 0}, {SNR: -3}]),
}


def print_losses() -> None:
    logging.disable(logging.WARNING)
    header("Scenario", "Changes", "Sent", "Lost", "False", "Value error")
    for name, (frames, changes) in CASES.items():
        for change in [{}, *changes]:
            summary = run(load(name, {"frames": frames, **change}))
            shown = ", ".join(f"`{key}={value}`" for key, value in change.items())
            error = "" if summary.value_error is None else f"{summary.value_error:.1g}"
            row(f"`{name}`", shown, summary.sent, f"{summary.loss_rate:.2g}", summary.false, error)
