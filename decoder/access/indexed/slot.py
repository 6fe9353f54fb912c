"""Peeling one slot: find pilots, separate their bursts, read them, cancel what was read, and look again."""

import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .burst import BurstFormat, build_bursts, pilot_symbols
from .reading import Reader, read_bursts
from .search import Levelled, find_pilots, levellings
from .separation import separate, separate_again


class _Effort(NamedTuple):
    list_size: int
    most_by_chance: float  # which pilots are tried
    passes: int  # of estimating several antennas' gains from the data
    phases: tuple[float, ...]  # tried, in standard errors from the pilot's
    guesses: int  # the most further tries on gains from the best wrong codewords
    retry_power: float  # a pilot that failed is tried again once the slot's power has fallen to this share


# Each is taken only when the one before finds nobody, so long lists are spent on few bursts.
_EFFORTS = (
    _Effort(4, 1e-3, 0, (0,), 0, 0.97),
    _Effort(32, 1.0, 4, (0,), 1, 0.98),
    _Effort(128, 0.3, 4, (0, 1.3, -1.3), 6, 0.99),
)
LONGEST_LIST = _EFFORTS[-1].list_size
# The odds that a message needs. A pilot that noise could have made needs more, by this factor for each such pilot.
_LEAST_LOG_ODDS, _DOUBT_OF_PILOT = 3.5, 40.0
# A cancelled burst whose gain drifted leaves most at its ends. That is not the even noise that the odds assume, so a
# message then needs far more.
_LEAST_LOG_ODDS_IN_DRIFT = 14.0
# What is left is taken for drift under this share of the received power, with ends this many times its middle.
_MAY_BE_DRIFT, _UNEVEN_POWER = 0.1, 1.5
# An easy try is made of so many bursts for each antenna at once, as the rest lie under those.
_EASY_BURSTS = 8
# The more gains a burst has, the more a guess tells of them. So many antennas earn one.
_ANTENNAS_A_GUESS = 8
_MOST_PHONES = 512
# Under this share of the received power, what is left is the rounding of what was cancelled.
_ROUNDING = 1e-10
# A pilot that failed leaves its slot stuck if noise makes one like it only this rarely, unless under this share of the
# received power is left, which a real radio's distortion explains.
_STUCK_BY_CHANCE, _REMAINS = 1e-3, 1e-3


class PeeledSlot(NamedTuple):
    bits: NDArray[np.uint8]  # a row for each phone, in the order of finding
    snr: NDArray[np.float64]  # per symbol at the mean antenna, against all that is left
    stuck: bool
    first_burst: NDArray[np.complex64] | None  # the first phone's data symbols, with the others cancelled


def peel_slot(
    form: BurstFormat, reader: Reader, frame: int, slot: int, heard: NDArray[np.complex64], cancels: bool
) -> PeeledSlot:
    """`heard` has a row for each antenna. Unless it `cancels`, every phone is read from the slot as it was received."""
    received = heard * np.float32(1 / max(np.abs(heard.view(np.float32)).max(), 1e-30))
    symbols, whole_power = received.shape[1], float(np.vdot(received, received).real) / received.size
    bits, bursts = np.empty((0, form.message_bits), np.uint8), np.empty((0, symbols), np.complex64)
    residual, gains, power = received, np.empty((len(received), 0), np.complex64), whole_power
    # By levelling, effort and pilot. The second levelling is for strong phones, which do not need the last effort.
    failed_at_power: list[list[dict[int, float]]] = [[{} for _ in _EFFORTS], [{} for _ in _EFFORTS[:-1]]]
    known: set[bytes] = set()
    stuck = False
    while power > _ROUNDING * whole_power and len(bits) < min(symbols // 2, _MOST_PHONES):
        stuck = False
        is_drift = power < _MAY_BE_DRIFT * whole_power and _is_stronger_at_the_ends(residual)
        for left, failures in zip(levellings(residual, symbols - len(bits) * cancels), failed_at_power, strict=False):
            look = _Look(form, reader, frame, slot, left, _LEAST_LOG_ODDS_IN_DRIFT if is_drift else _LEAST_LOG_ODDS)
            stuck |= bool(np.any(look.found.by_chance < _STUCK_BY_CHANCE))
            if new := look.read_new(failures, power * left.share, known):
                break
        else:
            break
        for failed in itertools.chain(*failed_at_power):
            failed.update(dict.fromkeys(look.found.pilots[new].tolist(), np.inf))
        known.update(look.bits[burst].tobytes() for burst in new)
        bits = np.concatenate([bits, look.bits[new]])
        bursts = np.concatenate([bursts, build_bursts(form, look.found.pilots[new], look.bits[new])])
        if cancels:
            gains, residual, power = _cancel(received, bursts, left.share)
    if len(bits) and not cancels:  # the phones' SNRs still come from a fit
        gains, residual, power = _cancel(received, bursts, 1.0)
    snr = np.mean(np.abs(gains) ** 2, axis=0, dtype=float) / max(power, _ROUNDING * whole_power, 1e-30)
    first = bursts[0] + gains[:, 0].conj() @ residual / np.vdot(gains[:, 0], gains[:, 0]) if len(bits) else None
    data = None if first is None else first[len(form.instants) :]
    return PeeledSlot(bits, snr, stuck and power > _REMAINS * whole_power, data)


def _is_stronger_at_the_ends(residual: NDArray[np.complex64]) -> bool:
    quarter = residual.shape[1] // 4
    powers = np.sum(np.abs(residual) ** 2, axis=0)
    ends = (powers[:quarter].mean() + powers[-quarter:].mean()) / 2
    return bool(ends > _UNEVEN_POWER * powers[quarter:-quarter].mean())


def _cancel(
    received: NDArray[np.complex64], bursts: NDArray[np.complex64], share: float
) -> tuple[NDArray[Any], NDArray[Any], float]:
    """Fit all the bursts' gains together. Returns them, what they leave, and its power.

    Only `share` of that power counts as noise, since an interferer from one direction does not hide the gains.
    """
    (antennas, symbols), conjugates = received.shape, bursts.conj()
    overlaps, seen = conjugates @ bursts.T, conjugates @ received.T
    gains = np.linalg.solve(overlaps, seen)
    left = (
        share
        * max(np.vdot(received, received).real - np.vdot(gains, seen).real, 0)
        / (antennas * (symbols - len(bursts)))
    )
    # Least squares takes noise and other phones out too, so a weak burst's gains are shrunk as linear MMSE would.
    error = left / symbols
    ridge = left / np.maximum(np.mean(np.abs(gains) ** 2, axis=1) - error, error / 3 + 1e-30)
    gains = np.linalg.solve(overlaps + np.diag(ridge.astype(np.float32)), seen).T
    residual = received - gains @ bursts
    return gains, residual, float(np.vdot(residual, residual).real) / (antennas * (symbols - len(bursts)))


class _Look:
    """A slot between two cancellations. Bursts are numbered as its candidates are."""

    def __init__(
        self, form: BurstFormat, reader: Reader, frame: int, slot: int, heard: Levelled, least_log_odds: float
    ) -> None:
        self._least_log_odds = least_log_odds
        self._form, self._rows, self._where = form, heard.rows, (form, reader, frame, slot)
        self.found = find_pilots(form, slot, heard, max(effort.most_by_chance for effort in _EFFORTS))
        self.bits = np.empty((len(self.found.pilots), form.message_bits), np.uint8)
        self._pilots = pilot_symbols(form, self.found.pilots)
        self._separated: dict[int, NDArray[np.complex64]] = {}

    def read_new(self, failed_at_power: list[dict[int, float]], power: float, known: set[bytes]) -> list[int]:
        """Which bursts give a new message, at the least effort that gives any."""
        for effort, failed in zip(_EFFORTS, failed_at_power, strict=False):
            due = self._due(effort, failed, power)
            failed.update(dict.fromkeys(self.found.pilots[due].tolist(), power))
            if new := [burst for burst in self._read(effort, due) if self.bits[burst].tobytes() not in known]:
                return new
        return []

    def _due(self, effort: _Effort, failed_at_power: dict[int, float], power: float) -> NDArray[np.int64]:
        found = self.found
        last_power = np.array([failed_at_power.get(pilot, np.inf) for pilot in found.pilots.tolist()])
        due = np.flatnonzero((found.by_chance <= effort.most_by_chance) & (power < effort.retry_power * last_power))
        return due[: _EASY_BURSTS * len(self._rows)] if effort is _EFFORTS[0] else due

    def _read(self, effort: _Effort, due: NDArray[np.int64]) -> list[int]:
        """Which of these bursts give a message. It is then in `bits`."""
        if not due.size:
            return []
        found, rows, several = self.found, self._rows, len(self._rows) > 1
        passes = effort.passes * several
        if passes not in self._separated:
            self._separated[passes] = separate(rows, self._pilots, found.snr, passes)
        symbols, snr = self._separated[passes], np.maximum(found.snr, 1)
        error_rad = np.sqrt((snr + len(rows)) / 2) / snr
        needed = self._least_log_odds + np.log1p(_DOUBT_OF_PILOT * found.by_chance)
        read: list[int] = []
        for phase in (*effort.phases, *[None] * min(effort.guesses, -(-len(rows) // _ANTENNAS_A_GUESS) * several)):
            if phase is None:
                guesses = build_bursts(self._form, found.pilots[due], self.bits[due])[:, self._pilots.shape[1] :]
                symbols = separate_again(rows, self._pilots, found.snr, symbols, due, guesses)
            turned = symbols[due]
            if phase:
                turned *= np.exp(1j * phase * error_rad[due, None]).astype(np.complex64)
            bits, log_odds = self.bits[due], np.empty(len(due))
            read_bursts(*self._where, effort.list_size, found.pilots[due], turned, bits, log_odds)
            self.bits[due], believed = bits, log_odds > needed[due]
            read += due[believed].tolist()
            if not (due := due[~believed]).size:
                break
        return read
