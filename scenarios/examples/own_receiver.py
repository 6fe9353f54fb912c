"""A receiver of your own: it peels `cell` in plain NumPy, and one sweep sets its curve beside the built-in one's."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np

from shofa.runner import sweep
from shofa.scenarios import load
from shofa.schemes import CodedBursts

cell = load("cell", {"radio.link": "symbols", "frames": 10})
bursts = CodedBursts(cell.air)
pilots, GUARD_SYMBOLS = bursts.pilots, 4


def strongest_phone(number: int, slot: int, heard: np.ndarray, found: set) -> tuple[int, int] | None:
    """Decode the three strongest pilots in turn, and return the first new message that belongs in this slot."""
    gains = pilots.conj() @ heard[: len(pilots)]
    for pilot in np.argsort(-np.abs(gains))[:3]:
        bits = bursts.code.decode(bursts.demodulate(heard * gains[pilot].conj(), pilot))[0]
        message = bursts.verify(number, bits)
        if message and message not in found and slot in bursts.send(number, *message):
            return message
    return None


def peel(frame: Any) -> set[tuple[int, int]]:
    slots = frame.symbols[:, :-GUARD_SYMBOLS]
    known, found, waiting = [[] for _ in slots], set(), set(range(len(slots)))
    while waiting:
        slot = waiting.pop()
        heard = slots[slot]
        if known[slot]:
            sent = np.transpose(known[slot])
            heard = heard - sent @ np.linalg.lstsq(sent, heard, rcond=None)[0]
        if message := strongest_phone(frame.number, slot, heard, found):
            found.add(message)
            for other, symbols in bursts.send(frame.number, *message).items():
                known[other].append(symbols)
                waiting.add(other)
    return found


if __name__ == "__main__":
    table = sweep(cell, {"traffic.phones": [300, 400, 500, 600]}, receivers={"mine": peel, "built-in": None})
    print("My loss less the built-in one's:", [row["loss_difference"] for row in table if row["receiver"] == "mine"])
    for name in ("mine", "built-in"):
        rows = [row for row in table if row["receiver"] == name]
        plt.plot([row["traffic.phones"] for row in rows], [row["loss_rate"] for row in rows], "o-", label=name)
    plt.gca().set(xlabel="Phones in a frame of 150 slots", ylabel="Packet loss rate")
    plt.legend()
    plt.savefig("own_receiver.png")
