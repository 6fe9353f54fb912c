"""The unslotted figures in docs/results/losses.md."""

import json
import subprocess
import tempfile
from pathlib import Path

import numpy as np
from losses.runs import ETU, POISSON, report
from measuring import SHOFA

from shofa.runner import run
from shofa.scenarios import load
from shofa.sim import Bursts

# Not a seed that the receiver was developed on.
SEED = {"seed": 2026}
NOISE_S = 600


def random_arrivals() -> None:
    at_rest = SEED | POISSON | {"channel.fading": "frame"}
    report("unslotted", 300, SEED | POISSON)
    report("unslotted", 100, at_rest)
    for antennas, phones in ((2, 500), (4, 700)):
        report("unslotted", 100, at_rest | {"radio.antennas": antennas, "traffic.phones": phones})


def capacity() -> None:
    """One busy spell can start a collapse that lasts, so only a long run shows that a load is carried."""
    for phones, frame_count in ((450, 200), (525, 600), (575, 200)):
        report("unslotted", frame_count, SEED | POISSON | {"traffic.phones": phones})


def channels() -> None:
    for keys in ({"traffic.phones": 200, "channel.fading": "none"}, {"traffic.phones": 250, "channel.multipath": ETU}):
        report("unslotted", 100, SEED | keys)
    report("hopping", 50, SEED)
    report("hopping", 50, SEED | {"air.hops": 1, "traffic.phones": 120})


def spread() -> None:
    def gains(bursts: Bursts, rng: np.random.Generator) -> np.ndarray:
        phones = np.unique(bursts.ids, return_inverse=True)[1]
        return 10 ** (rng.uniform(0, 30, len(phones))[phones] / 20) * np.exp(2j * np.pi * rng.random(len(phones)))

    for phones in (300, 600):
        summary = run(load("unslotted", SEED | {"frames": 50, "traffic.phones": phones}), channel=gains)
        print(f"{phones} phones from 10 to 40 dB: {summary.lost} lost and {summary.false} false of {summary.sent:,}")


def noise() -> None:
    rng = np.random.default_rng(2026)
    command = [*SHOFA, "decode", "--scenario=unslotted", "--from=-", "--format=cf32", "--rate=1024000", "--json"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as decoder:
        for _ in range(NOISE_S):
            decoder.stdin.write(rng.standard_normal(2 * 1_024_000, np.float32).tobytes())
        summary = json.loads(decoder.communicate()[0])
    print(f"{summary['decoded']} phones from {summary['frames'] / 10:.0f} s of noise")


def radios() -> None:
    from real_radios.radio_trials import five_transmitters

    with tempfile.TemporaryDirectory() as folder:
        score = five_transmitters(Path(folder), 100)
    print(f"five transmitters: {score['lost']} lost and {score['false']} false of {score['sent']:,}")


PARTS = (random_arrivals, capacity, channels, spread, noise, radios)
