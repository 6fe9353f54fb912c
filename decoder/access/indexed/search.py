"""Finding which pilots are in a slot, by their energy over all antennas."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.typing import NDArray
from scipy.special import gammaincc, gammainccinv

from ....whitening import directions_of
from .burst import BurstFormat, pilot_count

# A direction is turned down to this many times the quietest one, so that an interferer cannot drown the phones.
_LOUDEST_DIRECTION = 8.0
# Unless that keeps this share of the power, it may have buried a strong phone under the drift of its own gains.
_MOSTLY_KEPT = 0.25
# The search weighs directions as if this many times the quietest were added to each: what is loud is mostly phones.
_LOADING = 2.0
_MOST_CANDIDATES = 256


class Candidates(NamedTuple):
    """The pilots that stand out, strongest first."""

    pilots: NDArray[np.int64]
    snr: NDArray[np.float64]  # of the whole pilot on all antennas, with the other phones as noise
    by_chance: NDArray[np.float64]  # how many of the slot's pilots noise alone would make this strong


class Levelled(NamedTuple):
    """The antennas, mixed into uncorrelated directions with a mean power of 1."""

    rows: NDArray[np.complex64]
    powers: NDArray[np.float64]  # rising
    share: float  # of the antennas' power that is left when the loudest directions are turned down


def levellings(residual: NDArray[np.complex64], free_symbols: int) -> Iterator[Levelled]:
    """First as if the loudest directions were an interferer's, and then as if they were strong phones'."""
    whitener, powers = directions_of(residual, free_symbols)
    turned_down = np.minimum(powers, _LOUDEST_DIRECTION * powers[0])
    for kept in (turned_down, powers):
        share, kept = kept.sum() / powers.sum(), kept / kept.mean()
        yield Levelled((np.sqrt(kept)[:, None] * whitener).astype(np.complex64) @ residual, kept, share)
        if share > _MOSTLY_KEPT:
            return


def find_pilots(form: BurstFormat, slot: int, heard: Levelled, most_by_chance: float) -> Candidates:
    rows, powers, length, count = heard.rows, heard.powers, len(form.instants), pilot_count(form, slot)
    weights = 1 / (powers + _LOADING * powers[0])
    # Under noise alone a pilot's energy is a weighted sum of exponentials, taken as a gamma variable of this shape.
    shape = np.sum(weights * powers) ** 2 / np.sum((weights * powers) ** 2)
    weights *= shape / np.sum(weights * powers) / length
    scattered = np.zeros((len(rows), len(form.circle)), np.complex64)
    scattered[:, form.instants] = rows[:, :length] * form.cover.conj()
    spectra = np.asarray(scipy.fft.fft(scattered, overwrite_x=True)).view(np.float32)
    parts = weights.astype(np.float32) @ np.square(spectra, out=spectra)
    energies = parts[0 : 2 * count : 2] + parts[1 : 2 * count : 2]
    pilots = np.flatnonzero(energies > gammainccinv(shape, min(most_by_chance / count, 0.25)))
    pilots = pilots[np.argsort(-energies[pilots], kind="stable")][: min(length // 2, _MOST_CANDIDATES)]
    strongest = energies[pilots].astype(float)
    return Candidates(pilots, (strongest / shape - 1) * len(rows), count * gammaincc(shape, strongest))
