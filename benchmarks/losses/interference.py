"""The figures on interference in docs/results/channels.md, and what cleaning costs in time."""

import time
from dataclasses import replace
from functools import partial

import numpy as np
from driving.signals import decoded, simulated
from inputs.crowded_band import CAPTURES, CARRIERS, MODULATED, OUTSIDE, PHONE_POWER, RATE_HZ, SENSORS, air, loss_beside
from losses.runs import report
from measuring import Row, at_most, in_turns

from shofa.radio.cleaning.stage import Cleaner, Tuning
from shofa.radio.settings import Promise, Radio
from shofa.scenarios import load
from shofa.schemes.registry import scheme_for

MOST_LOSS = 0.02
FRAMES = 4


def limits() -> None:
    """Each interferer at rising levels, until the loss is too high."""
    groups = (
        (OUTSIDE, (40, 60)),
        (CARRIERS, (30, 40, 50)),
        (MODULATED | (SENSORS if CAPTURES.is_dir() else {}), (10, 20, 30, 40)),
    )
    for interferers, levels_db in groups:
        for kind, interferer in interferers.items():
            for name in ("cell", "unslotted"):
                losses = []
                for level_db in levels_db:
                    losses.append(f"{(loss := loss_beside(name, interferer, level_db, FRAMES)):.3f} at {level_db} dB")
                    if loss > MOST_LOSS:
                        break
                print(f"{name} beside {kind}: {', '.join(losses)}", flush=True)


def full_cell() -> None:
    """The simulator's own interferers beside 300 phones, where little more noise is borne."""
    for kind, bandwidth_hz in (("carrier", 0), ("lora", 125e3), ("fsk", 50e3), ("ook", 20e3)):
        for level_db, cleans in ((10, True), (20, True), (10, False)):
            interferer = {"kind": kind, "level_db": level_db, "offset_hz": 30e3, "bandwidth_hz": bandwidth_hz}
            report("cell", 10, {"channel.interferers": [interferer], "decoder.clean": cleans})


def cost() -> list[Row]:
    """In the processor's time, on one core."""
    rows = []
    for name, frames in (("cell", 60), ("unslotted", 10)):
        scenario = load(name, {"frames": frames})
        samples, scheme = simulated(scenario)[0], scheme_for(scenario.air, scenario.radio, scenario.decoder)
        cuts = np.arange(1 << 16, len(samples), 1 << 16).tolist()
        whole_s, cleaning_s = in_turns(
            partial(_seconds, partial(decoded, samples, scenario, cuts)),
            partial(_seconds, partial(_clean, samples, scheme.promise, cuts)),
            rounds=5,
        )
        rows.append(
            at_most(f"all cleaning of a clean band, {name}", cleaning_s / (whole_s - cleaning_s), "of the rest", 0.1)
        )
        unwatched_s = in_turns(partial(_seconds, partial(_clean, samples, replace(scheme.promise, spread_hz=0), cuts)))
        rows.append(Row("  without the watch for narrow signals", f"{unwatched_s[0] / (whole_s - cleaning_s):.2f}"))
    samples, promise = air("cell", 12)[0], scheme_for(load().air, load().radio).promise
    for kind, interferer in (CARRIERS | MODULATED).items():
        crowded = samples + interferer(np.arange(len(samples)) / RATE_HZ) * np.sqrt(10 * PHONE_POWER)
        cleaning_s = in_turns(partial(_seconds, partial(_clean, crowded.astype(np.complex64), promise, [])), rounds=1)
        rows.append(Row(f"cleaning beside {kind}", f"{cleaning_s[0] * RATE_HZ / len(samples):.2f} s a second of air"))
    return rows


def _clean(samples: np.ndarray, promise: Promise, cuts: list[int]) -> None:
    cleaner = Cleaner(Radio(), promise, Tuning(RATE_HZ))
    for block in np.split(samples, cuts):
        cleaner.push(block[None])


def _seconds(work: partial) -> float:
    began_s = time.process_time()
    work()
    return time.process_time() - began_s


PARTS = (limits, full_cell, cost)
