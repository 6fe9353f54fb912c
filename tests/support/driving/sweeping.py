"""Sweeps inside the test's own process."""

import csv
import random

from shofa.runner.sweeps.grid import parse_grid
from shofa.runner.sweeps.points import make_points
from shofa.runner.sweeps.pools.local import Pool
from shofa.runner.sweeps.results import batch_sums
from shofa.runner.sweeps.results.result_file import ResultFile
from shofa.runner.sweeps.scheduling import Sweep

SMALL = {"air.slots": 20, "frames": 30}
SMALL_FLAGS = ["irsa", "--set", "air.slots=20"]
LOADS = "traffic.phones=8,14,20"


class ShuffledPool(Pool):
    """Holds several batches, and finishes them in a seeded random order."""

    def __init__(self, size=1, seed=0):
        self.size, self.held, self.ran = size, [], 0
        self.random = random.Random(seed)

    def room(self):
        return self.size - len(self.held)

    def submit(self, batch):
        self.held.append(batch)

    def finished(self, timeout_s):
        batch = self.held.pop(self.random.randrange(len(self.held)))
        self.ran += 1
        return [(batch, batch.run())]


def points_of(*vary, scenario="irsa", base=SMALL, batch_frames=None, **overrides):
    """`air__slots=5` sets air.slots."""
    overrides = {key.replace("__", "."): value for key, value in overrides.items()}
    return make_points(scenario, base | overrides, parse_grid(vary or [LOADS]), batch_frames)


def results_of(points, errors=None, pool=None):
    sweep = Sweep(points, errors)
    sweep.run(pool or ShuffledPool())
    return sweep.results


def sweep_into(path, points, errors=None, pool=None, overwrite=False):
    with ResultFile(path, points, overwrite) as result_file:
        sweep = Sweep(points, errors, result_file.results)
        sweep.run(pool or ShuffledPool(), record=result_file.record)
    return sweep.results


def rows_in(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def counted_alike(rows):
    """Without the columns that need sums which formats 1 and 2 did not keep."""
    newer = (*batch_sums.COLUMNS, "batch_sums", "delay_counts")
    return [{name: cell for name, cell in row.items() if name not in newer} for row in rows]
