"""The last seconds of the band, cut into overlapping strips, and how a hop is taken from them or added to them.

Strips lie 8 bit rates apart and have 16 samples a bit, so one bit is one set of lanes. A hop lies whole in its nearest
strip, which makes the work on it independent of the channel's width.
"""

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, spread, store
from ...core.kernel import subkernel
from ...core.record import Record
from .shape import LEAD_ROWS

STRIP_SLOTS = 8
KEPT_BITS = 4096
KEPT_SAMPLES = KEPT_BITS * LANES
CELL_BITS = 32
CELLS = KEPT_BITS // CELL_BITS

Floats = NDArray[np.float32]


class Band(Record):
    samples: Floats  # by antenna, strip, I or Q, and time; a ring in time
    span: NDArray[np.int64]  # the first bit that the ring holds, and the one after its last
    mirrored: int  # 1 to see the samples with I and Q swapped
    removed: NDArray[np.float64]  # the energy that has been cancelled, by cell of time (a ring) and slot
    ramp: Floats  # lanes that rise from 0 towards 1
    alternating: Floats
    spare: Floats  # two sets of lanes


def band_of(samples: Floats, span: NDArray[np.int64], mirrored: bool) -> Band:
    ramp, alternating = np.arange(LANES) / LANES, np.resize([1, -1], LANES)
    removed = np.zeros((CELLS, samples.shape[1] * STRIP_SLOTS))
    return Band(
        samples,
        span,
        int(mirrored),
        removed,
        ramp.astype(np.float32),
        alternating.astype(np.float32),
        aligned_zeros((2, 2 * LANES)),
    )


@subkernel
def slot_of(band: Band, carrier: float) -> float:
    """A frequency counted from the band's lower edge."""
    return carrier + band.removed.shape[1] / 2


@subkernel
def _nearest_strip(band: Band, carrier: float) -> int:
    return min(max(int(slot_of(band, carrier)) // STRIP_SLOTS, 0), band.samples.shape[1] - 1)


@subkernel
def holds(band: Band, start: float, bits: int, carrier: float) -> bool:
    """Whether a hop has ended, and lies in the band and at least half in the ring."""
    in_time = band.span[0] < start + bits / 2 and start + bits + 3 <= band.span[1]
    return in_time and 0 <= slot_of(band, carrier) < band.removed.shape[1]


@subkernel
def first_sample(start: float) -> int:
    """Of the rows of a hop whose first bit begins at this time."""
    return math.ceil((start - LEAD_ROWS) * LANES)


@subkernel
def read_row(band: Band, antenna: int, strip: int, sample: int) -> Any:
    """The lanes from this sample on. Outside the ring's span they are 0."""
    row = band.samples[antenna, band.samples.shape[1] - 1 - strip if band.mirrored else strip]
    at = sample & KEPT_SAMPLES - 1
    if band.span[0] * LANES <= sample <= (band.span[1] - 1) * LANES and at <= KEPT_SAMPLES - LANES:
        values = load(row, at)
    else:
        for lane in range(LANES):
            is_held = band.span[0] * LANES <= sample + lane < band.span[1] * LANES
            for part in range(2):
                band.spare[part, lane] = row[part, at + lane & KEPT_SAMPLES - 1] if is_held else 0
        values = load(band.spare, 0)
    return conjugate(values) if band.mirrored else values


@subkernel
def take(band: Band, antenna: int, start: float, carrier: float, slide: float, rows: int, out: Floats) -> None:
    """A hop's rows, moved to 0 Hz. `carrier` is its frequency at its middle, and `slide` the change in each bit."""
    strip, first = _nearest_strip(band, carrier), first_sample(start)
    rotor, step, chirp = _carrier(band, strip, start, carrier, slide, rows)
    for row in range(rows):
        store(out, row * LANES, read_row(band, antenna, strip, first + row * LANES) * conjugate(rotor))
        rotor, step = rotor * step, step * chirp


@subkernel
def add(band: Band, antenna: int, start: float, carrier: float, slide: float, rows: int, wave: Floats) -> None:
    """The reverse of `take`, to both strips that hold the hop. It overwrites `wave`."""
    slot, first, strips = slot_of(band, carrier), first_sample(start), band.samples.shape[1]
    nearest = _nearest_strip(band, carrier)
    rotor, step, chirp = _carrier(band, nearest, start, carrier, slide, rows)
    for row in range(rows):
        values = load(wave, row * LANES) * rotor
        store(wave, row * LANES, conjugate(values) if band.mirrored else values)
        rotor, step = rotor * step, step * chirp
    lower = math.floor(slot / STRIP_SLOTS - 0.5)
    for strip in range(max(lower, 0), min(lower + 2, strips)):
        # The strip beside the nearest is half its sample rate away.
        signs = spread(1.0) if strip == nearest else load(band.alternating, 0) * (1 - 2 * (first & 1))
        target = band.samples[antenna, strips - 1 - strip if band.mirrored else strip]
        for row in range(rows):
            sample, values = first + row * LANES, load(wave, row * LANES) * signs
            at = sample & KEPT_SAMPLES - 1
            if band.span[0] * LANES <= sample <= (band.span[1] - 1) * LANES and at <= KEPT_SAMPLES - LANES:
                store(target, at, load(target, at) + values)
                continue
            store(band.spare, 0, values)
            for lane in range(max(band.span[0] * LANES - sample, 0), min(band.span[1] * LANES - sample, LANES)):
                for part in range(2):
                    target[part, at + lane & KEPT_SAMPLES - 1] += band.spare[part, lane]


@subkernel
def _carrier(band: Band, strip: int, start: float, carrier: float, slide: float, rows: int) -> Any:
    """The carrier's first row, what turns it into the next, and what turns that. Its phase is 0 near the middle."""
    offset = slot_of(band, carrier) - (strip + 0.5) * STRIP_SLOTS
    time = first_sample(start) / LANES - (math.floor(start) - LEAD_ROWS + rows // 2)
    rotor = cmath.rect(1.0, math.tau * time * (offset + slide * time / 2))
    turn = cmath.rect(1.0, math.tau * (offset + slide * time) / LANES)
    step = cmath.rect(1.0, math.tau * (offset + slide * (time + 0.5)))
    step_turn = cmath.rect(1.0, math.tau * slide / LANES)
    for lane in range(LANES):
        band.spare[0, lane], band.spare[1, lane] = rotor.real, rotor.imag
        band.spare[0, LANES + lane], band.spare[1, LANES + lane] = step.real, step.imag
        rotor, step = rotor * turn, step * step_turn
    return load(band.spare, 0), load(band.spare, LANES), cmath.rect(1.0, math.tau * slide)


@subkernel
def note_removal(band: Band, start: float, bits: int, carrier: float, energy: float) -> None:
    """Record that a hop's place has lost this energy, so that what lay under it is looked at again."""
    centre, first, last = slot_of(band, carrier), int(start) // CELL_BITS, int(start + bits) // CELL_BITS
    for slot in range(max(int(centre) - 1, 0), min(int(centre) + 2, band.removed.shape[1])):
        share = max(1 - 0.6 * (slot + 0.5 - centre) ** 2, 0.02) / bits
        for cell in range(max(first, band.span[0] // CELL_BITS), last + 1):
            overlap = min(start + bits, (cell + 1) * CELL_BITS) - max(start, cell * CELL_BITS)
            band.removed[cell % CELLS, slot] += energy * share * overlap


@subkernel
def removed_from(band: Band, start: float, bits: int, slot: int) -> float:
    """All the energy that has been cancelled in a slot around this time."""
    energy, stop = 0.0, min(int(start + bits) // CELL_BITS + 1, band.span[1] // CELL_BITS)
    for cell in range(max(int(start), band.span[0]) // CELL_BITS, stop):
        energy += band.removed[cell % CELLS, slot]
    return energy
