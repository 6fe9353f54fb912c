"""Results frame by frame: admit more phones while the decoder keeps up, and fewer when slots get stuck."""

from collections.abc import Generator

import simpy

from shofa.runner import run
from shofa.scenarios import load
from shofa.sim import Cell

admitted = 250


def gate(cell: Cell) -> Generator[simpy.Event, None, None]:
    while True:
        for _ in range(admitted):
            cell.wake()
        yield cell.next_frame()


def adjust(result: dict, truth: dict) -> None:
    global admitted
    admitted += 10 if result["unresolved_slots"] < 5 else -40
    print(f"frame {result['frame']}: {result['score']['decoded']} of {result['score']['sent']} decoded")


summary = run(load("cell", {"frames": 30, "radio.link": "symbols"}), traffic=gate, on_frame=adjust)
print(f"{summary.phones_per_slot:.2f} phones a slot at a loss of {summary.loss_rate:.3f}")
