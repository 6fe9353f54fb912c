"""Your own traffic: 2,000 meters, each a SimPy process that reports about once a second."""

from collections.abc import Generator

import simpy

from shofa.runner import run
from shofa.scenarios import load
from shofa.sim import Cell


def meter(cell: Cell, serial: int) -> Generator[simpy.Event, None, None]:
    reading = 0
    yield cell.env.timeout(cell.rng.uniform(0, 1))
    while True:
        reading += int(cell.rng.integers(10))
        cell.wake(id=serial, payload=reading)
        yield cell.env.timeout(cell.rng.uniform(0.9, 1.1))


def meters(cell: Cell) -> Generator[simpy.Event, None, None]:
    yield cell.env.all_of([cell.env.process(meter(cell, serial)) for serial in range(2000)])


summary = run(load("cell", {"frames": 30}), traffic=meters)
print(f"{summary.decoded} of {summary.sent} readings arrived, after {summary.delay_ms:.0f} ms on average")
