"""The figures of the paper's cell under noise, in docs/results/papers.md."""

import logging
import time
from typing import Any

from shofa.runner import run
from shofa.scenarios import load

MILLION = 1_000_000
# Each row's method, possible phones, phones, SNR and error of the table, both in dB, and frames.
ROWS = [
    ("peel", 1000, 150, 75, None, 500),
    ("peel", 1000, 150, 55, None, 500),
    ("peel", 1000, 150, 45, None, 100),
    ("soft", 1000, 150, 45, None, 500),
    ("soft", 1000, 150, 35, None, 100),
    ("soft", 1000, 100, 28, None, 500),
    ("soft", 1000, 100, 20, None, 100),
    ("peel", 1000, 100, 60, -30, 100),
    ("soft", 1000, 100, 60, -30, 100),
    ("peel", 2, 1, 30, None, 2000),
]


def summary_of(method: str, population: int, phones: int, snr_db: float, error_db: float | None, frames: int) -> Any:
    logging.disable(logging.WARNING)
    keys = {"decoder.method": method, "air.population": population, "traffic.phones": phones, "channel.snr_db": snr_db}
    return run(load("paper", {"frames": frames, "channel.gain_error_db": error_db} | keys))


def print_rows(rows: list[tuple[Any, ...]]) -> None:
    print(
        "| Method | Possible phones | Phones | SNR, dB | Table's error, dB | Frames | Lost | False | CPU a frame, ms |"
    )
    for row in rows:
        method, population, phones, snr_db, error_db, frames = row
        summary_of(method, 2, 1, 0, None, 1)  # loads the kernels
        began_s = time.process_time()
        summary = summary_of(*row)
        frame_ms = (time.process_time() - began_s) / frames * 1e3
        cell = f"`{method}` | {population:,} | {phones} | {snr_db} | {error_db or ''} | {frames:,}"
        print(f"| {cell} | {summary.loss_rate:.2g} | {summary.false / summary.sent:.2g} | {frame_ms:.0f} |", flush=True)


def table() -> None:
    print_rows(ROWS)


def million() -> None:
    print_rows([("peel", MILLION, 150, snr_db, None, 500) for snr_db in (300, 130, 110)])


def false_phones() -> None:
    """The largest false share over SNRs, for each method and load."""
    for method, sent in ("peel", 1500), ("soft", 500):
        for population, phones in (2, 1), (20, 10), (1000, 5), (1000, 50), (1000, 100), (1000, 150), (1000, 300):
            shares = {}
            for snr_db in (-10, 0, 5, 10, 15, 20, 25, 30, 40, 50):
                summary = summary_of(method, population, phones, snr_db, None, max(sent // phones, 3))
                shares[snr_db] = summary.false / summary.sent
            worst_db = max(shares, key=lambda snr_db: shares[snr_db])
            print(f"{method}, {phones} of {population:,} phones: {shares[worst_db]:.2g} at {worst_db} dB", flush=True)


PARTS = (table, million, false_phones)
