"""Simulating and decoding in the test's own process."""

import numpy as np

from shofa.runner.lines import with_lists
from shofa.runner.receive.intake import Intake
from shofa.runner.receive.peeling import Peeler
from shofa.runner.receive.reporting import frame_line
from shofa.runner.receive.runs import Assumptions
from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.transports import Block, Description

FRAME_SAMPLES = 90_144


def cell(name="cell", **overrides):
    """A scenario, with `air__slots` for `air.slots`."""
    return load(name, {key.replace("__", "."): value for key, value in overrides.items()})


def simulated(scenario, block_s=None):
    """A run's samples and truth lines."""
    blocks, truth = [], []
    world = World(scenario, truth=lambda line: truth.append(line | {"phones": line["phones"].rows()}))
    world.block_s = block_s or world.block_s
    world.run(blocks.append)
    return np.concatenate([block.samples for block in blocks], axis=-1), truth


def intake_for(scenario):
    return Intake(Assumptions(scenario))


def line_of(*decoded):
    return with_lists(frame_line(*decoded))


def decode_blocks(blocks, scenario=None):
    intake, peeler = intake_for(scenario or load()), Peeler()
    parts = [part for block in blocks for part in intake.feed(block)] + intake.finish()
    return [line_of(*decoded) for part in parts for decoded in peeler.take(*part)]


def decoded(samples, scenario=None, cuts=(), **description):
    described, pieces = Description(**description), np.split(samples, cuts)
    starts = [0, *cuts]
    return decode_blocks(map(Block, pieces, map(int, starts), [described] * len(pieces)), scenario)
