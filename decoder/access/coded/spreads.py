"""What one gain leaves of a burst: its echoes, the drift of its gain, and its phone's own carrier.

A cancelled burst may leave copies of itself a few symbols early or late (which is also what a timing error looks
like) and a copy under a ramp. Fitted freely, these *shapes* would mostly soak up noise and other phones. So the frame's
bursts first show how much each shape holds on average, and every fit is shrunk by that (empirical Bayes). Carriers are
treated likewise, with one for all of a phone's replicas.
"""

import numpy as np
from numpy.typing import NDArray

from ...core.kernel import inlined, kernel, subkernel
from ...core.record import Record
from ..burst import BurstFormat
from ..vectors import corrected_turn, delay, energy, inner, ramp, ramp_slope, squared, subtract
from .cancellation import Phones, Slots, burst_power, power_left, rebuild, row_of, solve_gains

# An echo later than the guard falls into the next slot.
_LAGS_SYMBOLS = (1, -1, 2, -2, 3, -3, 4)
_RAMP = len(_LAGS_SYMBOLS)
_SHAPES = _RAMP + 1
_CARRIER = _SHAPES
# A spread counts once it lies this many standard errors above zero.
_SIGNIFICANCE = 3.0
# Without noise, the phone nearest to the beacon's carrier is measured far best, and would stand for all. So phones are
# weighted as if their carriers were spread by at least this much over a burst.
_LEAST_TURN_RAD = 0.05
# A slot's shapes are fitted in turn, and again while that leaves under this share of its power.
_MOST_SWEEPS, _WORTH_A_SWEEP = 4, 0.6


class Spreads(Record):
    variance: NDArray[np.float64]  # each shape's share of a burst's power; then the carriers' mean square turn
    evidence: NDArray[np.float64]  # for each variance, twice: a weighted sum of estimates, and the sum of the weights
    fitted: NDArray[np.complex64]  # by basis row, shape and antenna
    phone_power: NDArray[np.float64]  # the mean of its bursts; 0 until known
    turns: NDArray[np.float64]  # by phone: the turn that its bursts show, and the inverse of that one's variance
    spent: NDArray[np.float64]  # by antenna: how many symbols' worth of noise the shapes took
    burst: NDArray[np.float32]
    shape: NDArray[np.float32]


def new_spreads(slots: Slots) -> Spreads:
    rows, antennas = slots.gains.shape
    return Spreads(
        np.zeros(_SHAPES + 1),
        np.zeros((_SHAPES + 1, 4)),
        np.zeros((rows, _SHAPES, antennas), np.complex64),
        np.zeros(rows),
        np.zeros((rows, 2)),
        np.zeros(antennas),
        np.zeros_like(slots.basis[0]),
        np.zeros_like(slots.basis[0]),
    )


def learn_spreads(
    form: BurstFormat, slots: Slots, phones: Phones, spreads: Spreads, witnesses: NDArray[np.int64]
) -> bool:
    """Estimate the variances from these phones, whose gains are solved. False if all are zero."""
    spreads.evidence[:] = 0
    _examine_all(form, slots, phones, spreads, witnesses)
    test_totals, test_weights, totals, weights = spreads.evidence.T
    # The square of a real number scatters twice as much as that of a complex one.
    scatter = np.where(np.arange(len(totals)) == _CARRIER, 2, 1)
    significant = (test_totals > _SIGNIFICANCE * np.sqrt(test_weights * scatter)) | (spreads.variance > 0)
    spreads.variance[:] = np.where(significant, np.maximum(totals, 0) / np.maximum(weights, 1e-300), 0)
    return bool(spreads.variance.any())


def move_carriers(phones: Phones, spreads: Spreads, witnesses: NDArray[np.int64]) -> None:
    """To where the last `learn_spreads` saw them. Their bursts must then be cancelled anew."""
    turns_rad, precisions = spreads.turns[witnesses].T
    trust = spreads.variance[_CARRIER] * precisions
    phones.turn_rad[witnesses] = turns_rad * trust / (1 + trust)


def echo_lags(spreads: Spreads, least_share: float) -> list[int]:
    """Where echoes hold at least this share of a burst's power, strongest first."""
    shares = spreads.variance[:_RAMP]
    return [_LAGS_SYMBOLS[shape] for shape in np.argsort(-shares, kind="stable") if shares[shape] >= least_share]


def carrier_spread_rad(spreads: Spreads) -> float:
    """The root mean square of the phones' turns per symbol."""
    return float(np.sqrt(spreads.variance[_CARRIER]))


@kernel
def _examine_all(
    form: BurstFormat, slots: Slots, phones: Phones, spreads: Spreads, witnesses: NDArray[np.int64]
) -> None:
    for phone in witnesses:
        _examine(form, slots, phones, spreads, phone)


@inlined
def _examine(form: BurstFormat, slots: Slots, phones: Phones, spreads: Spreads, phone: int) -> None:
    """Add what a phone's bursts show to the evidence. For its carrier this is a Gauss-Newton step."""
    total, bursts = 0.0, 0
    for slot in phones.slots[phone]:
        row = row_of(slots, slot, phone)
        if row >= 0:
            total, bursts = total + burst_power(slots.gains, row), bursts + 1
    spreads.phone_power[phone] = total / max(bursts, 1)
    pull = precision = 0.0
    for slot in phones.slots[phone]:
        row = row_of(slots, slot, phone)
        if row < 0:
            continue
        rebuild(form, phones, phone, slot, spreads.burst)
        for shape in range(_SHAPES):
            _draw_shape(spreads.burst, shape, spreads.shape)
            for antenna in range(slots.gains.shape[1]):
                gain, error = slots.gains[row, antenna], slots.power[slot, antenna] / form.symbols
                scale = _scale(gain, spreads.phone_power[phone])
                if error <= 0 or scale <= 0:
                    continue
                seen = spreads.fitted[row, shape, antenna] + _share(spreads.shape, slots.residual[slot, antenna])
                _weigh(spreads.evidence[shape], spreads.variance[shape], squared(seen) / scale, error / scale)
                if shape == _RAMP:
                    pull += 2 * (gain.conjugate() * seen).imag / error
                    precision += 2 * squared(gain) / error
    slope, turn_rad = ramp_slope(form.symbols), phones.turn_rad[phone]
    if precision > 0:
        turn_rad = corrected_turn(turn_rad, pull / precision, form.symbols)
        variance = max(spreads.variance[_CARRIER], (_LEAST_TURN_RAD / form.symbols) ** 2)
        _weigh(spreads.evidence[_CARRIER], variance, turn_rad**2, slope**2 / precision)
    spreads.turns[phone, 0], spreads.turns[phone, 1] = turn_rad, precision / slope**2


@subkernel
def _weigh(evidence: NDArray[np.float64], variance: float, square: float, error: float) -> None:
    """A square whose mean is the variance plus `error`.

    It is weighted as maximum likelihood would at a variance of zero, to test for that, and at the last estimate.
    """
    for first, assumed in ((0, 0.0), (2, variance)):
        weight = 1 / (assumed + max(error, 1e-18)) ** 2
        evidence[first] += weight * (square - error)
        evidence[first + 1] += weight


@subkernel
def cancel_shapes(form: BurstFormat, slots: Slots, phones: Phones, spreads: Spreads, slot: int) -> None:
    """Fit the shapes of a slot's cancelled bursts one after another, and then all the gains again."""
    residual, members = slots.residual[slot], slots.cancelled_count[slot]
    for _ in range(_MOST_SWEEPS):
        before = power_left(slots.power, slot)
        solve_gains(slots, slot)
        spreads.spent[:] = members
        for member in range(members):
            row, phone = slots.basis_row[slot, member], slots.members[slot, member]
            if spreads.phone_power[phone] == 0:
                spreads.phone_power[phone] = burst_power(slots.gains, row)
            phone_power = float(spreads.phone_power[phone])
            rebuild(form, phones, phone, slot, spreads.burst)
            for shape in range(_SHAPES):
                if spreads.variance[shape] == 0:
                    continue
                _draw_shape(spreads.burst, shape, spreads.shape)
                for antenna in range(len(residual)):
                    expected = spreads.variance[shape] * _scale(slots.gains[row, antenna], phone_power)
                    trust = expected / (expected + slots.power[slot, antenna] / form.symbols + 1e-60)
                    old = spreads.fitted[row, shape, antenna]
                    new = np.complex64(trust * (old + _share(spreads.shape, residual[antenna])))
                    subtract(residual[antenna], new - old, spreads.shape)
                    spreads.fitted[row, shape, antenna] = new
                    spreads.spent[antenna] += trust
        for antenna in range(len(residual)):
            for row in slots.basis_row[slot, :members]:
                along = inner(slots.basis[row], residual[antenna])
                slots.projection[row, antenna] += along
                subtract(residual[antenna], along, slots.basis[row])
            free = max(form.symbols - spreads.spent[antenna], (form.symbols - members) / 2, 1.0)
            slots.power[slot, antenna] = energy(residual[antenna]) / free
        if power_left(slots.power, slot) > _WORTH_A_SWEEP * before:
            break


@subkernel
def _share(shape: NDArray[np.float32], residual: NDArray[np.float32]) -> np.complex64:
    return inner(shape, residual) * np.float32(1 / shape.shape[1])


@subkernel
def _scale(gain: np.complex64, phone_power: float) -> float:
    """The power that a burst's shapes are shares of: echoes follow its phone's mean, a timing error its own gain."""
    return (squared(gain) + phone_power) / 2


@subkernel
def _draw_shape(burst: NDArray[np.float32], shape: int, drawn: NDArray[np.float32]) -> None:
    if shape == _RAMP:
        ramp(burst, drawn)
    else:
        delay(burst, _LAGS_SYMBOLS[shape], drawn)
