"""Which of a source's channels are taken as antennas."""

from dataclasses import replace

from ... import InputError
from ...transports import Block


def check_enough(channels: int, antennas: int) -> None:
    if channels < antennas:
        raise InputError(
            f"radio.antennas is {antennas} but the source has only {channels} channel{'s' * (channels != 1)}"
        )


def first_antennas(block: Block, antennas: int) -> Block:
    """A source's other channels are left out."""
    samples = block.samples
    channels = len(samples) if samples.ndim > 1 else 1
    if not samples.size:
        return replace(block, samples=samples.reshape((antennas, 0) if antennas > 1 else 0))
    check_enough(channels, antennas)
    if antennas == 1:
        return block if samples.ndim == 1 else replace(block, samples=samples[0])
    return block if channels == antennas else replace(block, samples=samples[:antennas])
