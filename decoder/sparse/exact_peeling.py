"""The peeling loop of exact SHO-FA.

Waiting slots are taken in batches, and each step runs over a whole batch before the next begins. The arithmetic then
uses vector instructions and the waits for memory overlap. The newest slots go first, while they are still in the cache.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...jit import compiled
from ..core.hashing import absorb, below, draw
from ..core.kernel import kernel
from ..core.prefetch import prefetch
from .exact_weights import SlotRows, fill_weights, fit, identify

_BATCH = 128
_PREFETCH_DISTANCE = 48
# A lone entry has the same power in every row. Slots further from that than this share are not worth reading.
_POWER_MISMATCH = 0.01
_MAGNITUDE_BITS = 2**63 - 1


class _Batch(NamedTuple):
    """Working arrays, with one lane for each slot being read."""

    sources: NDArray[np.int64]
    indices: NDArray[np.int64]
    accepted: NDArray[np.int64]
    replicas: NDArray[np.int64]
    chosen: NDArray[np.int64]
    held: NDArray[np.float64]
    parts: NDArray[np.float64]
    fits: NDArray[np.float64]
    edges: NDArray[np.int64]


def peel(
    residual: NDArray[np.complex128],
    n: int,
    key: np.uint64,
    degrees: NDArray[np.int64],
    layout: SlotRows,
    slack: float,
    floor: float,
) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
    """Take entries above `floor` out of `residual` while some slot holds one alone, to within `slack` in each row.

    Returns their indices and their values, complex ones as pairs.
    """
    slots = residual.size // layout.rows
    indices, values = np.empty(slots, np.int64), np.empty((slots, 1 + layout.complex_values))
    waiting = np.empty(slots * degrees.size + 1, np.uint32)
    found = _peel(residual, n, key, degrees, layout, slack, floor, indices, values, waiting)
    return indices[:found], values[:found].ravel()


def largest_part(measurements: NDArray[np.complex128]) -> float:
    """The largest real or imaginary part, or NaN if there is one."""
    return float(np.int64(_largest_bits(measurements.view(np.int64))).view(np.float64))


@kernel
def _largest_bits(bits: NDArray[np.int64]) -> int:
    # As integers, magnitudes keep their order and NaN comes above them all.
    largest = 0
    for position in range(bits.size):
        largest = max(largest, bits[position] & _MAGNITUDE_BITS)
    return largest


@kernel
def _take_batch(
    batch: _Batch,
    lanes: int,
    residual: NDArray[np.complex128],
    rows: int,
    floor: float,
    waiting: NDArray[np.uint32],
    top: int,
) -> tuple[int, int]:
    """Pop slots until `lanes` of them may hold one entry each. Returns how many do, and how many still wait."""
    width, last_row = np.uint64(rows), np.uint64(rows - 1)
    sources, held = batch.sources, batch.held
    count = 0
    while top > 0 and count < lanes:
        top -= 1
        prefetch(residual, waiting[np.uint64(max(top - _PREFETCH_DISTANCE, 0))] * width)
        slot = waiting[np.uint64(top)]
        first, last = residual[slot * width], residual[slot * width + last_row]
        power = first.real * first.real + first.imag * first.imag
        mismatch = abs(power - last.real * last.real - last.imag * last.imag)
        sources[np.uint64(count)] = slot
        count += int((mismatch < _POWER_MISMATCH * power) & (power > floor * floor))
    for row in range(rows):
        real, imag = held[2 * row], held[2 * row + 1]
        for lane in range(count):
            measured = residual[np.uint64(sources[lane] * rows + row)]
            real[lane], imag[lane] = measured.real, measured.imag
    return count, top


@kernel
def _choose_slots(batch: _Batch, count: int, key: np.uint64, degrees: NDArray[np.int64], slots: int) -> None:
    """What `hashing.choose_slots` gives, for a batch. Lines of `chosen` past a lane's replicas mean nothing."""
    indices, replicas, chosen, digests = batch.indices, batch.replicas, batch.chosen, batch.edges[0]
    for lane in range(count):
        digests[lane], replicas[lane] = absorb(key, indices[lane]), 1
    for degree in range(degrees.size - 1):
        bound = degrees[degree]
        for lane in range(count):
            replicas[lane] += bound == 0 or below(draw(np.uint64(digests[lane]), 0), 1 << 32) >= bound
    for replica in range(degrees.size):
        line = chosen[replica]
        for lane in range(count):
            word = draw(np.uint64(digests[lane]), 1 + replica)
            line[lane] = below(word, slots - replicas[lane] + replica + 1)
        for earlier in range(replica):
            taken = chosen[earlier]
            for lane in range(count):
                line[lane] = slots - replicas[lane] + replica if line[lane] == taken[lane] else line[lane]


@kernel
def _accept(batch: _Batch, count: int, residual: NDArray[np.complex128], rows: int, n: int, slack: float) -> None:
    """Mark the lanes whose index exists, fits the slot's rows, and has that slot among its own."""
    accepted, sources, replicas = batch.accepted, batch.sources, batch.replicas
    for lane in range(count):
        accepted[lane] = 0
    for replica in range(len(batch.chosen)):
        line = batch.chosen[replica]
        for lane in range(count):
            accepted[lane] |= (line[lane] == sources[lane]) & (replica < replicas[lane])
        for lane in range(count):
            prefetch(residual, line[lane] * rows)
    indices, misfit = batch.indices, batch.fits[2]
    for lane in range(count):
        accepted[lane] &= (misfit[lane] <= rows * slack * slack) & (np.uint64(indices[lane]) < np.uint64(n))


@kernel
def _cancel(
    batch: _Batch, count: int, residual: NDArray[np.complex128], rows: int, waiting: NDArray[np.uint32], top: int
) -> int:
    """Subtract the accepted entries from their slots and push those slots. Returns how many now wait."""
    parts, starts, lanes = batch.parts, batch.edges[0], batch.edges[1]
    edges = np.uint64(0)
    for lane in range(count):
        source = batch.sources[lane]
        # A slot that has changed since it was read gave this same entry to an earlier lane.
        batch.accepted[lane] &= residual[np.uint64(source * rows)].real == batch.held[0, lane]
        first_row = complex(parts[0, lane], parts[1, lane])
        for replica in range(batch.replicas[lane] * batch.accepted[lane]):
            slot = batch.chosen[replica, lane]
            residual[np.uint64(slot * rows)] -= first_row
            starts[edges], lanes[edges] = slot * rows, lane
            edges += np.uint64(1)
            waiting[np.uint64(top)] = slot
            top += slot != source
    for row in range(1, rows):
        real, imag = parts[2 * row], parts[2 * row + 1]
        for edge in range(edges):
            lane = np.uint64(lanes[edge])
            residual[np.uint64(starts[edge] + row)] -= complex(real[lane], imag[lane])
    return top


@compiled(nogil=True)
def _peel(
    residual: NDArray[np.complex128],
    n: int,
    key: np.uint64,
    degrees: NDArray[np.int64],
    layout: SlotRows,
    slack: float,
    floor: float,
    found_indices: NDArray[np.int64],
    found_values: NDArray[np.float64],
    waiting: NDArray[np.uint32],
) -> int:
    numbers, floats = np.empty((4 + degrees.size, _BATCH), np.int64), np.empty((4 * layout.rows + 3, _BATCH))
    batch = _Batch(
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4:],
        floats[: 2 * layout.rows],
        floats[2 * layout.rows : -3],
        floats[-3:],
        np.empty((2, _BATCH * degrees.size), np.int64),
    )
    slots = top = found_indices.size
    for slot in range(slots):
        waiting[slot] = slots - 1 - slot
    found = 0
    # A right find empties a slot for good, so there are never more finds than slots.
    while top > 0 and found < slots:
        count, top = _take_batch(batch, min(_BATCH, slots - found), residual, layout.rows, floor, waiting, top)
        identify(batch.held, count, key, layout, batch.indices)
        fill_weights(batch.indices, count, key, layout, batch.parts)
        fit(batch.held, batch.parts, count, layout, batch.fits)
        _choose_slots(batch, count, key, degrees, slots)
        _accept(batch, count, residual, layout.rows, n, slack)
        top = _cancel(batch, count, residual, layout.rows, waiting, top)
        for lane in range(count):
            found_indices[found] = batch.indices[lane]
            found_values[found, 0] = batch.fits[0, lane]
            if layout.complex_values:
                found_values[found, 1] = batch.fits[1, lane]
            found += batch.accepted[lane]
    return found
