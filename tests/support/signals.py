"""Simulating and decoding in the test's own process."""

import numpy as np

from shofa.runner.receive.decoding import Peeler
from shofa.runner.receive.framing import Framer
from shofa.runner.transmit.world import World, describe
from shofa.scenarios import load
from shofa.schemes.base import Scripts
from shofa.schemes.registry import scheme_for
from shofa.transports import Block, Description

FRAME_SAMPLES = 90_144


def cell(name="cell", **overrides):
    """A scenario, with `air__slots` for `air.slots`."""
    return load(name, {key.replace("__", "."): value for key, value in overrides.items()})


def simulated(scenario, block_s=None):
    """A run's samples and truth lines."""
    scheme, blocks, truth = scheme_for(scenario.air, scenario.radio), [], []
    world = World(scheme, scenario, describe(scheme, scenario), blocks.append, truth=truth.append)
    world.block_s = block_s or world.block_s
    scheme.simulate(scenario, world, Scripts())
    return np.concatenate([block.samples for block in blocks]), truth


def decode_blocks(blocks, scenario=None):
    framer, peeler = Framer(scenario or load()), Peeler()
    parts = [part for block in blocks for part in framer.feed(block)] + framer.finish()
    return [result.line() for part in parts for result in peeler.take(part)]


def decoded(samples, scenario=None, cuts=(), **description):
    described, pieces = Description(**description), np.split(samples, cuts)
    starts = [0, *cuts]
    return decode_blocks(map(Block, pieces, map(int, starts), [described] * len(pieces)), scenario)
