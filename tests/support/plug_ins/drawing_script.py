"""A channel script that draws from every generator but the one that it is handed."""

import random

import numpy as np

KEPT = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
normal, gauss = np.random.normal, random.gauss


def draw_from_everything():
    return np.random.normal(), normal(), random.random(), gauss(), KEPT[0].normal(), KEPT[1].normal(), KEPT[2].gauss()


def noting_channel(path):
    def channel(bursts, rng):
        with open(path, "a") as file:
            print(*draw_from_everything(), file=file)
        return np.ones(len(bursts.ids))

    return channel
