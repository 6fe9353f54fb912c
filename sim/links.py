"""What each packet's link gave and cost: its mean SNR, its time on the air and its energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .channel import MeanGains
from .model import Packet
from .settings import Channel


def note_links(
    packets: Sequence[Packet],
    senders: NDArray[np.int64],
    full_power_s: NDArray[np.float64],
    means: MeanGains | None,
    channel: Channel,
    snr_db: float,
) -> None:
    """Give each packet this attempt's mean SNR, and add the attempt to its energy.

    A burst holds as much energy as a signal of magnitude 1 that lasts its `full_power_s`. A channel script has no
    `means`, and so no known SNR.
    """
    count = len(packets)
    if means:
        bursts = np.maximum(np.bincount(senders, minlength=count), 1)
        powers = np.maximum(np.bincount(senders, means.amplitudes**2, count) / bursts, 1e-30)
        for packet, gain_db in zip(packets, (10 * np.log10(powers)).tolist(), strict=True):
            packet.snr_db = round(snr_db + gain_db, 2)
    if channel.tx_power_dbm is not None:
        powers_w = 1e-3 * 10 ** (channel.tx_power_dbm / 10) * (means.radiated_powers(packets, senders) if means else 1)
        energies_j = np.bincount(senders, powers_w * full_power_s, count)
        for packet, energy_j in zip(packets, energies_j.tolist(), strict=True):
            packet.energy_j = (packet.energy_j or 0) + energy_j


def link_columns(packets: Sequence[Packet]) -> dict[str, list[Any]]:
    """For the truth. What is not known is None."""
    return {
        "woke_s": [round(packet.woke_s, 9) for packet in packets],
        "x_m": [packet.device and _rounded(packet.device.x_m) for packet in packets],
        "y_m": [packet.device and _rounded(packet.device.y_m) for packet in packets],
        "distance_m": [_rounded(packet.distance_m) for packet in packets],
        "snr_db": [packet.snr_db for packet in packets],
        "air_s": [round(packet.air_s, 9) for packet in packets],
        "energy_j": [packet.energy_j and float(f"{packet.energy_j:.7g}") for packet in packets],
    }


def _rounded(metres: float | None) -> float | None:
    return None if metres is None else round(metres, 3)
