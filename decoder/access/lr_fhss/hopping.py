"""Which frequency each block of an LR-FHSS packet takes."""

import functools

import numpy as np
from numpy.typing import NDArray

from .shape import MOST_BLOCKS, MOST_HEADERS

# By bandwidth code: how many slots the channel holds, each one bit rate wide.
CHANNEL_SLOTS = (80, 176, 280, 376, 688, 792, 1480, 1584, 3120, 3224)
# By grid code: a packet uses only every so many slots.
GRID_SLOTS = (52, 8)
LEAST_BANDWIDTH_CODE = (6, 0)

# For channels of up to so many positions: the width of the shift register, and its feedback masks.
_REGISTERS = ((62, 6, (33, 45, 48, 51, 54, 57)), (99, 7, (65, 68, 71, 72)), (198, 8, (142, 149)), (403, 9, (264,)))


def hop_id_count(bandwidth_code: int, grid_code: int) -> int:
    width, masks = _register(CHANNEL_SLOTS[bandwidth_code] // GRID_SLOTS[grid_code])
    return len(masks) << width


@functools.lru_cache(maxsize=4096)
def hop_slots(bandwidth_code: int, grid_code: int, hopping: int, hop_id: int) -> NDArray[np.float64]:
    """Frequencies from the channel's centre, in bit rates: of four headers, and then of the most payload blocks.

    A packet with fewer headers leaves out the first. Its sender also lowers all by its *device offset*, in slots.
    """
    step, count = GRID_SLOTS[grid_code], MOST_HEADERS + MOST_BLOCKS
    positions = CHANNEL_SLOTS[bandwidth_code] // step
    drawn = np.array(_draw(positions, hop_id, count) if hopping else [hop_id % positions] * count)
    centred = np.where(drawn < positions // 2, drawn, drawn - positions)
    slots = -(step * centred + (step if positions % 2 else step // 2)).astype(float)
    if hopping:
        slots[:MOST_HEADERS:2] += 0.5  # the headers that an odd number of others follow
    slots.flags.writeable = False
    return slots


def _register(positions: int) -> tuple[int, tuple[int, ...]]:
    return next((width, masks) for most, width, masks in _REGISTERS if positions <= most)


def _draw(positions: int, hop_id: int, count: int) -> list[int]:
    width, masks = _register(positions)
    mask_number, seed = divmod(hop_id, 1 << width)
    state, drawn = 56 if positions in (60, 62) else 6, []
    while len(drawn) < count:
        state, fell_out = divmod(state, 2)
        state ^= masks[mask_number] * fell_out
        value = seed if state == seed else state ^ seed
        if value <= positions:
            drawn.append(value - 1)
    return drawn
