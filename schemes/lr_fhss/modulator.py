"""An LR-FHSS packet's hops as a real chip sends them, at 16 samples a bit."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...decoder.access.lr_fhss.frame import Header, header_blocks, payload_bits
from ...decoder.access.lr_fhss.gmsk import phases_in_bit, symbol_rows
from ...decoder.access.lr_fhss.hopping import hop_slots
from ...decoder.access.lr_fhss.shape import (
    BIT_RATE_HZ,
    BLOCK_BITS,
    FIRST_ON_BITS,
    HEADER_BITS,
    LAST_OFF_BITS,
    LEAD_ROWS,
    MOST_HEADERS,
    OFF_BITS,
    ON_BITS,
    SAMPLES_PER_BIT,
    TAIL_ROWS,
)

HOP_RATE_HZ = SAMPLES_PER_BIT * BIT_RATE_HZ
# As the chip warms, its carrier falls by this much in all, with this time constant.
_DRIFT_HZ, _DRIFT_S = 20.0, 1.0
_EDGE_SAMPLES = 1.5
_PHASES = phases_in_bit().astype(np.float32)
# A packet starts at the sample before its power comes on.
_FIRST_SAMPLE = math.floor((LEAD_ROWS + FIRST_ON_BITS) * SAMPLES_PER_BIT - _EDGE_SAMPLES / 2)
LEAD_IN_BITS = LEAD_ROWS - _FIRST_SAMPLE / SAMPLES_PER_BIT  # from a packet's start to its first bit


class Hops(NamedTuple):
    samples: list[NDArray[np.complex64]]  # around 0 Hz
    delays_s: NDArray[np.float64]
    carriers_hz: NDArray[np.float64]


def duration_s(frame_bits: int) -> float:
    return (LEAD_IN_BITS + frame_bits) / BIT_RATE_HZ


def modulate(
    header: Header, headers: int, sync_word: int, payload: bytes, device_offset: int, rng: np.random.Generator
) -> Hops:
    """The bits run on from hop to hop, but the power dips between hops and each has a new phase."""
    coded = payload_bits(payload, header.rate_code)
    places = np.concatenate([np.arange(-headers, 0) * HEADER_BITS, np.arange(0, len(coded), BLOCK_BITS)])
    lengths, places = np.diff(places, append=len(coded)), places - places[0]
    ons, offs = np.full(len(places), ON_BITS), lengths + OFF_BITS
    ons[0], offs[-1] = FIRST_ON_BITS, lengths[-1] + LAST_OFF_BITS
    ons, offs = ((LEAD_ROWS + edges) * SAMPLES_PER_BIT for edges in (ons, offs))
    new_phases = rng.uniform(0, math.tau, len(places))

    waves: list[NDArray[np.complex64]] = []
    for bits, block_bits in ((header_blocks(header, sync_word)[-headers:], HEADER_BITS), (coded, BLOCK_BITS)):
        symbols = symbol_rows(bits, block_bits)[:, : LEAD_ROWS + block_bits + TAIL_ROWS]
        these = slice(len(waves), len(waves) + len(symbols))
        waves += list(_waves(symbols, places[these], new_phases[these], ons[these], offs[these]))

    firsts, stops = np.floor(ons - _EDGE_SAMPLES / 2).astype(int), np.ceil(offs + _EDGE_SAMPLES / 2).astype(int) + 1
    slots = hop_slots(header.bandwidth_code, header.grid_code, header.hopping, header.hop_id)
    return Hops(
        [wave[first:stop] for wave, first, stop in zip(waves, firsts.tolist(), stops.tolist(), strict=True)],
        (places * SAMPLES_PER_BIT + firsts - _FIRST_SAMPLE) / HOP_RATE_HZ,
        (slots[MOST_HEADERS - headers :][: len(places)] - device_offset) * BIT_RATE_HZ,
    )


def _waves(
    symbols: NDArray[np.int8],
    places: NDArray[np.int64],
    new_phases: NDArray[np.float64],
    ons: NDArray[np.float64],
    offs: NDArray[np.float64],
) -> NDArray[np.complex64]:
    """A row for each block, which begins `places` bits into the packet and has power between two of its samples."""
    patterns = 3 * symbols + 13
    patterns[:, 1:] += 9 * symbols[:, :-1]
    patterns[:, :-1] += symbols[:, 1:]
    times_s = (places[:, None] + np.arange(symbols.shape[1] + 1) - LEAD_ROWS) / BIT_RATE_HZ
    drifted = (-math.tau * _DRIFT_HZ * (times_s + _DRIFT_S * np.expm1(-times_s / _DRIFT_S))).astype(np.float32)
    at_rows = math.pi / 2 * (symbols.cumsum(axis=1) - symbols) + new_phases[:, None] + drifted[:, :-1]
    phases = _PHASES[patterns] + at_rows.astype(np.float32)[..., None]
    phases += np.diff(drifted)[..., None] * (np.arange(SAMPLES_PER_BIT, dtype=np.float32) / SAMPLES_PER_BIT)
    phases = phases.reshape(len(symbols), -1)

    samples = np.arange(phases.shape[1], dtype=np.float32)
    inside = np.minimum(samples - ons[:, None].astype(np.float32), offs[:, None].astype(np.float32) - samples)
    levels = np.clip(inside / _EDGE_SAMPLES + 0.5, 0, 1)
    waves = np.empty(phases.shape, np.complex64)
    waves.real, waves.imag = levels * np.cos(phases), levels * np.sin(phases)
    return waves
