"""Your own channel: Rayleigh fading, with the phones of odd id behind a wall that costs 12 dB."""

from collections import Counter

import numpy as np

from shofa.runner import run
from shofa.scenarios import load
from shofa.sim import Bursts


def behind_a_wall(bursts: Bursts, rng: np.random.Generator) -> np.ndarray:
    rayleigh = rng.normal(size=(len(bursts.ids), 2)) @ [1, 1j] / np.sqrt(2)
    return rayleigh * np.where(bursts.ids % 2, 10 ** (-12 / 20), 1)


sent, found = Counter(), Counter()


def count(result: dict, truth: dict) -> None:
    sent.update(phone["id"] % 2 for phone in truth["phones"])
    found.update(phone["id"] % 2 for phone in result["phones"])


run(load("cell", {"frames": 20, "traffic.phones": 200}), channel=behind_a_wall, on_frame=count)
print(f"decoded: {found[0] / sent[0]:.1%} in the open, {found[1] / sent[1]:.1%} behind the wall")
