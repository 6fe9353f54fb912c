"""When phones wake."""

import logging
import math
from collections.abc import Sequence

import numpy as np

from .. import InputError
from .cell import Cell, expect_trace, reporting_devices
from .model import Arrival, Process
from .settings import Conditions

log = logging.getLogger(__name__)

# A first row this late shows that a log's clock did not start with the run, unless the run is long enough to reach it.
_LATE_START_S = 60.0
_LATE_START_WITHOUT_END_S = 1e6


def process_for(conditions: Conditions, cell: Cell, has_slots: bool) -> Process:
    """The process of `traffic.model`."""
    settings, arrivals = conditions.traffic, conditions.arrivals
    if settings.period_s:
        return reporting_devices(cell)
    if settings.devices and settings.model != "trace" and settings.phones > settings.devices:
        raise InputError(
            f"traffic.phones is {settings.phones:,} but traffic.devices is only {settings.devices:,}; lower it, or "
            'give traffic.period_s with the model "periodic" or "poisson"'
        )
    if settings.model in ("fixed", "poisson") and not has_slots:
        return scattered(cell, poisson=settings.model == "poisson")
    if settings.model in ("fixed", "poisson"):
        return poisson(cell) if settings.model == "poisson" else fixed(cell)
    if settings.model == "trace":
        arrivals = on_run_clock(arrivals, conditions.frames * cell.frame_s, "the trace")
        expect_trace(cell, len(arrivals))
    last_s = settings.alarm_s if settings.model == "alarm" else arrivals[-1].time_s if arrivals else 0
    needed = 1 + math.ceil(min((last_s - cell.lead_s) / cell.frame_s, 2**48))
    if 0 < conditions.frames < needed:
        log.warning(
            f"the {settings.model} needs {needed:,} frames and the run has {conditions.frames:,}; "
            "phones that wake later are not counted"
        )
    return alarm(cell, settings.alarm_s, settings.devices) if settings.model == "alarm" else replay(cell, arrivals)


def on_run_clock(arrivals: Sequence[Arrival], run_s: float, name: str) -> Sequence[Arrival]:
    """A log that begins long after the run ends is moved to begin at time 0. `run_s` is 0 for a run without end."""
    first_s = arrivals[0].time_s if arrivals else 0.0
    if first_s < (max(run_s, _LATE_START_S) if run_s else _LATE_START_WITHOUT_END_S):
        return arrivals
    log.warning(f"{name} begins at {first_s:,.15g} s, so its times are counted from its first row")
    # A float holds a Unix time only to a quarter of a microsecond.
    return [arrival._replace(time_s=round(arrival.time_s - first_s, 6)) for arrival in arrivals]


def fixed(cell: Cell) -> Process:
    while True:
        for _ in range(cell.phones):
            cell.wake()
        yield cell.next_frame()


def poisson(cell: Cell) -> Process:
    """`phones` a frame on average. The first frame starts with what a frame before it would have gathered."""
    for _ in range(cell.rng.poisson(cell.phones)):
        cell.wake()
    # Each span of arrivals ends as a frame's slots begin, so each frame gathers exactly one span.
    yield cell.env.timeout(cell.lead_s)
    while True:
        start_s = cell.env.now
        times_s = start_s + np.sort(cell.rng.uniform(0, cell.frame_s, cell.rng.poisson(cell.phones)))
        yield from replay(cell, [Arrival(time_s) for time_s in times_s.tolist()])
        yield cell.env.timeout(max(start_s + cell.frame_s - cell.env.now, 0))


def scattered(cell: Cell, poisson: bool) -> Process:
    """Without slots: `phones` in each frame, or that many on average, at instants spread evenly over it."""
    while True:
        next_frame, count = cell.next_frame(), cell.rng.poisson(cell.phones) if poisson else cell.phones
        for time_s in (cell.frame_s * (cell.frame + np.sort(cell.rng.uniform(0, 1 - 1e-8, count)))).tolist():
            yield cell.env.timeout(max(time_s - cell.env.now, 0))
            cell.wake()
        yield next_frame


def alarm(cell: Cell, duration_s: float, devices: int | None) -> Process:
    """`phones` in all, arriving with the Beta(3, 4) density over the duration. No device raises the alarm twice."""
    times_s = (np.sort(cell.rng.beta(3, 4, cell.phones)) * duration_s).tolist()
    ids = cell.rng.choice(devices, cell.phones, replace=False).tolist() if devices else [None] * cell.phones
    yield from replay(cell, list(map(Arrival, times_s, ids)))


def replay(cell: Cell, arrivals: Sequence[Arrival]) -> Process:
    """Arrivals in order of time."""
    for arrival in arrivals:
        yield cell.env.timeout(max(arrival.time_s - cell.env.now, 0))
        cell.wake(id=arrival.id, payload=arrival.payload)
