"""Several antennas: which of a source's channels are read, and the shapes that blocks and files give them."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import InputError
from .base import MAX_ANTENNAS, Description
from .parameters import Parameters

log = logging.getLogger(__name__)

MAX_CHANNELS = 1024
BLOCK_SAMPLES = 65_536
MAX_BLOCK_VALUES = 1 << 19  # of all antennas together


def block_samples(antennas: int) -> int:
    """How many of each antenna's samples a source puts in one block."""
    return min(BLOCK_SAMPLES, MAX_BLOCK_VALUES // antennas)


def file_block_samples(antennas: int) -> int:
    """Nobody waits for a file's block, and several frames in one are decoded faster."""
    return min(4 * BLOCK_SAMPLES, MAX_BLOCK_VALUES // antennas)


def check_antennas(name: str, antennas: int) -> None:
    if isinstance(antennas, bool) or not isinstance(antennas, int | np.integer) or not 1 <= antennas <= MAX_ANTENNAS:
        raise InputError(f"{name} is {antennas!r} but must be a whole number from 1 to {MAX_ANTENNAS}")


def check_enough(name: str, channels: int, first: int, wanted: int) -> None:
    if first >= channels:
        raise InputError(f"{name} has no channel {first}: it has {channels}, counted from 0")
    if first + wanted > channels:
        left = f", so {channels - first} from channel {first} on" if first else ""
        raise InputError(f"{name} has {channels} channel{'s' * (channels > 1)}{left}, but radio.antennas is {wanted}")


def pick_channels(name: str, channels: int, first: int | None, wanted: int) -> range:
    """`wanted` channels in a row. Where the address names no `first`, leaving some out is said."""
    check_enough(name, channels, first or 0, wanted)
    if first is None and wanted < channels:
        which, other = ("channel 0", "another") if wanted == 1 else (f"the first {wanted} channels", "others")
        log.info(
            "reading %s of the %d in %s; add ?channel=N for %s, or set radio.antennas", which, channels, name, other
        )
    return range(first or 0, (first or 0) + wanted)


def bare_channels(name: str, parameters: Parameters, wanted: int) -> tuple[int, range]:
    """How many channels are interleaved in samples that cannot say so themselves, and which to read."""
    channels = parameters.count("channels", MAX_CHANNELS)
    if channels is None and wanted > 1:
        log.info("taking %s for %d interleaved channels (radio.antennas); ?channels=N overrides", name, wanted)
    channels = channels or wanted
    return channels, pick_channels(name, channels, parameters.index("channel"), wanted)


def with_antennas(description: Description, antennas: int) -> Description:
    """The description of some of a stream's antennas. Its settings must not ask the decoder for all of them."""
    settings = description.settings
    if settings and isinstance(radio := settings.get("radio", {}), dict) and radio.get("antennas", 1) != antennas:
        settings = settings | {"radio": radio | {"antennas": antennas}}
    return replace(description, antennas=antennas, settings=settings)


def block_shaped(rows: NDArray[Any]) -> NDArray[Any]:
    """A row for each antenna, as a block holds them: contiguous, and flat for one."""
    return np.ascontiguousarray(rows[0] if len(rows) == 1 else rows)


def separated(values: NDArray[Any], channels: int, picked: range) -> NDArray[Any]:
    """Some channels of interleaved values.

    >>> separated(np.arange(6), 3, range(1, 3)).tolist()
    [[1, 4], [2, 5]]
    """
    return block_shaped(values.reshape(-1, channels).T[picked.start : picked.stop])


def interleaved(samples: NDArray[Any]) -> NDArray[Any]:
    """The first sample of every antenna, then the second, and so on."""
    return samples.T.ravel()


def checked_samples(name: str, samples: NDArray[Any], antennas: int) -> NDArray[Any]:
    """A block's samples, if their shape fits the description that the sink was opened with."""
    samples = np.asarray(samples)
    if samples.ndim == antennas == 1:
        return samples
    if antennas == 1 and samples.size in (0, len(samples)):
        return samples.reshape(-1)
    if not samples.size:
        return samples.reshape(antennas, 0)
    if antennas == 1 or samples.shape[:-1] != (antennas,):
        wanted = "one antenna, in flat blocks" if antennas == 1 else f"{antennas} antennas, in blocks of a row for each"
        raise InputError(f"{name} was opened for {wanted}, but a block has the shape {samples.shape}")
    return samples
