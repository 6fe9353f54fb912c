"""The unslotted figures in docs/results/losses.md. Name some of this file's functions to run only those."""

import sys
import tempfile
from pathlib import Path

import numpy as np
from losses import ROOT, report

from shofa.runner import run
from shofa.runner.receive.decoding import Peeler
from shofa.runner.receive.framing import Framer
from shofa.runner.transmit.world import World
from shofa.runner.tuning import tune_process
from shofa.scenarios import load
from shofa.sim import Bursts
from shofa.transports import Block, Description

# Not a seed that the receiver was developed on.
SEED = {"seed": 2026}
ETU = {"channel.multipath": load("hopping").channel.multipath}


def headline() -> None:
    for keys in (
        {},
        {"traffic.phones": 200, "channel.fading": "none"},
        {"traffic.phones": 250} | ETU,
        {"channel.fading": "frame"},
    ):
        report("unslotted", 100, SEED | keys)
    report("hopping", 50, SEED)
    report("hopping", 50, SEED | {"air.hops": 1, "traffic.phones": 120})


def collapse() -> None:
    for keys, loads in (({}, (425, 450, 475)), ({"channel.fading": "none"}, (250, 275, 300)), (ETU, (325, 350, 375))):
        for phones in loads:
            report("unslotted", 50, SEED | keys | {"traffic.phones": phones})


def antennas() -> None:
    for count, loads in ((2, (500, 700, 800)), (4, (700, 1200, 1400))):
        for phones in loads:
            keys = {"radio.antennas": count, "traffic.phones": phones, "channel.fading": "frame"}
            report("unslotted", 40 if phones == loads[0] else 15, SEED | keys)


def cold() -> None:
    """A receiver switched on in full traffic knows none of the packets that are already on the air."""
    for phones in (350, 375, 400):
        scenario, truths, blocks = load("unslotted", SEED | {"frames": 22, "traffic.phones": phones}), [], []
        World(scenario, truth=truths.append).run(blocks.append)
        framer, peeler = Framer(scenario), Peeler()
        pieces = [piece for block in blocks if block.frame >= 2 for piece in framer.feed(block)] + framer.finish()
        found = {phone for piece in pieces for *_, outcome in peeler.take(*piece) for phone in outcome.phones["id"]}
        sent = {phone["id"] for truth in truths[2:] for phone in truth["phones"]}
        print(f"switched on among {phones} phones a frame: lost {len(sent - found):,} of {len(sent):,}", flush=True)


def spread() -> None:
    def gains(bursts: Bursts, rng: np.random.Generator) -> np.ndarray:
        phones = np.unique(bursts.ids, return_inverse=True)[1]
        return 10 ** (rng.uniform(0, 30, len(phones))[phones] / 20) * np.exp(2j * np.pi * rng.random(len(phones)))

    for phones in (300, 600):
        summary = run(load("unslotted", SEED | {"frames": 50, "traffic.phones": phones}), channel=gains)
        print(f"{phones} phones from 10 to 40 dB: {summary.lost} lost and {summary.false} false of {summary.sent:,}")


def noise() -> None:
    framer, peeler, rng, described = Framer(load("unslotted")), Peeler(), np.random.default_rng(2026), Description()
    frames = phones = 0
    for second in range(601):
        samples = rng.standard_normal(2 * 1_024_000, np.float32).view(np.complex64)
        for piece in framer.feed(Block(samples, second * len(samples), described)):
            for *_, outcome in peeler.take(*piece):
                frames, phones = frames + 1, phones + len(outcome.phones["id"])
    print(f"{phones} phones from {frames / 10:.0f} s of noise")


def radios() -> None:
    sys.path.insert(0, str(ROOT / "tests" / "support"))
    from radio_trials import five_transmitters

    with tempfile.TemporaryDirectory() as folder:
        score = five_transmitters(Path(folder), 100)
    print(f"five transmitters: {score['lost']} lost and {score['false']} false of {score['sent']:,}")


if __name__ == "__main__":
    tune_process()
    groups = {group.__name__: group for group in (headline, collapse, antennas, cold, spread, noise, radios)}
    for name in sys.argv[1:] or groups:
        groups[name]()
