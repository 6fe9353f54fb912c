"""Linking: finding the other replicas of a burst that cannot be read alone.

They lie whole cells away, on any channel, and their phone's clock moves them a little. So the burst that the group
expects is drawn once as samples, and correlated with each such place.
"""

import math

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros, conjugate, load, power, spread, store, total
from ...codes.lengths import SPAN_SYMBOLS
from ...core.kernel import subkernel
from ...core.record import Record
from .burst import TAIL_SYMBOLS, PacketFormat
from .filters import STEPS_PER_SYMBOL, Filters, fill_rotor, set_tilt, subtract
from .group import Group
from .peeling import Window

# Times are tried a third of a symbol apart, which loses at most 0.4 dB, and at most so many to either side.
_TIMINGS, _MOST_SHIFTS = 3, 6
_SHORTLIST = 4


class Linker(Record):
    templates: NDArray[np.float32]  # by timing, phase, I or Q, symbol
    padded: NDArray[np.float32]  # the expected symbols at their turn, with LANES zeros on either side
    shape: NDArray[np.float32]
    energies: NDArray[np.float32]  # by block of a template
    scores: NDArray[np.float64]  # of the likeliest places, best first
    places: NDArray[np.float64]  # and their cell, channel and time


def new_linker(form: PacketFormat, phases: int) -> Linker:
    return Linker(
        aligned_zeros((_TIMINGS, phases, 2, form.symbols + LANES)),
        aligned_zeros((2, form.symbols + 2 * LANES)),
        aligned_zeros((2, LANES)),
        np.zeros(form.symbols // LANES + 1, np.float32),
        np.zeros(_SHORTLIST),
        np.zeros((_SHORTLIST, 3)),
    )


@subkernel
def draw_templates(linker: Linker, filters: Filters, group: Group, time: float, turn: float, mirrored: bool) -> None:
    """The group's expected burst as samples, at the fraction of `time` and a third of a symbol to either side."""
    symbols = group.expected.shape[1]
    set_tilt(filters.tilt, turn)
    fill_rotor(group.combined, 0.0, turn)
    for at in range(0, symbols, LANES):
        lanes = load(group.expected, at)
        store(linker.padded, LANES + at, (conjugate(lanes) if mirrored else lanes) * load(group.combined, at))
    for block in range(len(linker.energies)):
        linker.energies[block] = total(power(load(linker.padded, block * LANES + LANES // 2))).real
    for timing in range(_TIMINGS):
        fraction = round((1 + time % 1 + (timing - 1) / _TIMINGS) * STEPS_PER_SYMBOL)
        for phase in range(len(filters.tilt)):
            template = linker.templates[timing, phase]
            for at in range(0, symbols + LANES, LANES):
                store(template, at, spread(0))
            store(linker.shape, 0, load(filters.tilt[phase], 0) * load(filters.basis[fraction, 0, phase], 0) * -1)
            subtract(template, np.int64(0), linker.padded, linker.shape)  # type: ignore


@subkernel
def fill_shortlist(form: PacketFormat, window: Window, linker: Linker, time: float, channel: int) -> None:
    """Correlate the templates with every place that a replica of the burst at `time` in the window may have."""
    counts, stride = window.counts[0], form.symbols + 2 * TAIL_SYMBOLS
    cells, latest = SPAN_SYMBOLS // stride, counts.end - counts.origin - form.symbols - 4 * LANES
    linker.scores[:] = 0
    for cell in range(1 - cells, cells):
        position = math.floor(time) + cell * stride
        if cell == 0 or not LANES <= position <= latest:
            continue
        shifts = min(round(abs(cell) * stride * window.clock_error * _TIMINGS), _MOST_SHIFTS)
        for other in range(form.hops):
            # A packet comes back to a channel only when it has used them all.
            if other == channel and form.hops >= len(form.degree_table):
                continue
            quiet, expected = window.quiet[other, (position + LANES // 2) // LANES :], 1e-30
            for block in range(len(linker.energies)):
                expected += quiet[block] * linker.energies[block]
            best, best_shift = 0.0, 0
            for shift in range(-shifts, shifts + 1):
                whole, timing = divmod(shift + 1, _TIMINGS)
                seen = _correlation(window.samples[other], position + whole, linker.templates[timing], quiet)
                if seen > best:
                    best, best_shift = seen, shift
            _note(linker, best / expected, cell, other, time + cell * stride + best_shift / _TIMINGS)


@subkernel
def _correlation(
    samples: NDArray[np.float32], position: int, template: NDArray[np.float32], quiet: NDArray[np.float32]
) -> float:
    seen = 0.0
    for antenna in range(len(samples)):
        sums = spread(0)
        for at in range(0, template.shape[2], LANES):
            lanes = spread(0)
            for phase in range(len(template)):
                lanes += load(samples[antenna, phase], position + at) * conjugate(load(template[phase], at))
            sums += lanes * quiet[at // LANES]
        fit = total(sums)
        seen += fit.real**2 + fit.imag**2
    return seen


@subkernel
def _note(linker: Linker, score: float, cell: int, channel: int, time: float) -> None:
    scores, places, rank = linker.scores, linker.places, len(linker.scores) - 1
    if score > scores[rank]:
        while rank and scores[rank - 1] < score:
            scores[rank] = scores[rank - 1]
            for column in range(3):
                places[rank, column] = places[rank - 1, column]
            rank -= 1
        scores[rank], places[rank, 0], places[rank, 1], places[rank, 2] = score, cell, channel, time
