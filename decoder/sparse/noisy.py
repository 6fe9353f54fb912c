"""SHO-FA-NO and SHO-FA-NO*: sparse recovery from y = A(x + z) + e (Cai, section 3.3)."""

import math
import warnings
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import check_size, check_whole
from ..core.entries import MAX_ROWS
from ..core.evolution import Replicas
from ..core.recovery import Recovery
from ..core.scaling import in_unit
from ..core.sizing import MAX_SLOTS
from ..core.worklist import new_worklist
from . import tree
from .linear import LinearDesign, list_replicas
from .noisy_kernels import Code, Column, Limits, add_entries, fill_weights, merge_finds, peel, refit
from .noisy_sizing import MAX_ROWS_PER_SLOT, SlotPlan, least_evidence, misread_allowance, plan_slot

# Both are fixed, so that the time stays linear in the rows whatever y holds.
_MAX_ROUNDS = 16
_MAX_SWEEPS = 40
# A slot that is misread is as good as missing, so there are a few more than exact recovery needs.
_SPARE_SLOTS = 1.02
_MAX_NOISE = 1e3
# A value is reported if one of its slots leaves no more than noise and this share of its power unexplained.
_CLEAR_SHARE = 0.03
# Noise of up to this share of the smallest entry's power cannot pass for a slot that still holds that entry.
_HIDING_POWER = 0.5
# A refit stops when its steps are down to rounding, which leaves a few times that.
_ROUNDINGS_LEFT = 10
_DEFAULTS = {"noise": 0.0, "source_noise": 0.0, "smallest": 1.0}


class NoisyShoFa(LinearDesign):
    """Recovery of a vector's large entries, beside noise or a tail of small ones. Size it in one of two ways.

    `rows` is the most measurements to take. Nothing else need be known: thresholds come from y, and `decode` returns
    every entry that stands out from the rest, which may be more than k or fewer. This is the way for real signals.

    >>> x = 1 / np.random.default_rng(1).permutation(np.arange(1, 100_001))
    >>> design = NoisyShoFa(n=100_000, k=10, rows=1000)
    >>> bool(np.isin(np.argsort(-x)[:10], design.decode(design.encode(x)).indices).all())
    True

    Or state the Gaussian noise, and the design takes the rows it needs to find k entries of magnitude `smallest` or
    more. `noise` is the root-mean-square of each complex e, and `source_noise` that of each z.

    >>> design = NoisyShoFa(n=2**20, k=3, noise=0.1, seed=1)
    >>> e = np.random.default_rng(1).normal(0, 0.1 / 2**0.5, (design.rows, 2)) @ [1, 1j]
    >>> found = design.decode(design.encode([900_000, 7], [3, -1]) + e)
    >>> found.indices.tolist(), found.values.round(1).tolist(), found.complete
    ([7, 900000], [-1.0, 3.0], True)
    """

    _row_dtype = np.complex128

    def __init__(
        self,
        n: int,
        k: int,
        *,
        rows: int | None = None,
        noise: float = 0.0,
        source_noise: float = 0.0,
        smallest: float = 1.0,
        slots: int | None = None,
        replicas: Replicas | None = None,
        seed: int = 0,
        failure_rate: float = 0.001,
        complex_values: bool = False,
    ) -> None:
        given = {
            "noise": noise,
            "source_noise": source_noise,
            "smallest": smallest,
            "slots": slots,
            "replicas": replicas,
        }
        if rows is not None:
            for name, value in given.items():
                if value != _DEFAULTS.get(name):
                    raise InputError(f"rows sizes the design by itself, so leave out {name}; got {name} = {value}")
        super().__init__(n, k, seed, slots, replicas if rows is None else tree.TABLES, failure_rate)
        self._value_dtype = np.complex128 if complex_values else np.float64
        self._failure_rate, self._tree = failure_rate, None
        if rows is None:
            self._size_for_noise(noise, source_noise, smallest, slots is None)
        else:
            self._size_for_rows(check_whole("rows", rows, 1, MAX_ROWS))
        self._warn_of_rows()

    def decode(self, y: ArrayLike, *, refine: bool = True) -> Recovery:
        """Find the entries above half of `smallest`, or with `rows`, all that the measurements support.

        `refine` is NO*: values are fitted by least squares on the support found, and peeling resumes on what that
        leaves. Without it there is one pass, and each value stays as it was first read.
        """
        measured, unit, rounding = self._normalised(y)
        residual = measured.reshape(self.slots, -1)
        if self._tree:
            indices, values = tree.recover(self._tree, residual, rounding, self._failure_rate, refine)
            found = Recovery(indices, values, bool(np.abs(residual).max() <= _ROUNDINGS_LEFT * rounding))
        else:
            # Measurements far below `smallest` would otherwise make its square overflow.
            found = self._decode_under_noise(residual, min(self._smallest / unit, 1e100), rounding, refine)
        values = found.values if self._value_dtype is np.complex128 else np.real(found.values)
        return in_unit(Recovery(found.indices, values, found.complete), unit)

    def _size_for_rows(self, rows: int) -> None:
        self._tree = tree.plan_tree(self.n, self.k, rows, self._key, self._value_dtype is np.complex128)
        self.slots, self._rows_per_slot = tree.TABLES * self._tree.table_slots, self._tree.row_bits.size
        self._bears_a_tail = True
        if self.slots < self.k:
            message = f"rows = {rows:,} is too few for k = {self.k:,}: expect only the largest entries, or give more"
            warnings.warn(message, stacklevel=3)

    def _size_for_noise(self, noise: float, source_noise: float, smallest: float, choose_slots: bool) -> None:
        self._smallest = check_size("smallest", smallest)
        if self._smallest == 0:
            raise InputError(f"smallest must be above 0, got {smallest}")
        self._noise_power = self._relative_power("noise", noise)
        self._source_power = self._relative_power("source_noise", source_noise)
        self._bears_a_tail = self._source_power > 0
        self._evidence = least_evidence(self._mean_replicas, self._failure_rate)
        self._misreads = misread_allowance(self.k, self._mean_replicas, self._failure_rate)
        if choose_slots:
            self.slots = self._cheapest_slots(math.ceil(self.slots * _SPARE_SLOTS))
        plan = self._plan(self.slots)
        if plan.rows > MAX_ROWS_PER_SLOT:
            raise InputError(
                f"noise = {noise} and source_noise = {source_noise} beside smallest = {smallest} need {plan.rows} "
                f"rows in a slot and the limit is {MAX_ROWS_PER_SLOT}; raise smallest"
            )
        self._rows_per_slot = plan.rows
        complex_values = self._value_dtype is np.complex128
        self._code = Code(
            self.n, self._key, self._degree_table, plan.digits, plan.phase_bits, plan.repeats, complex_values
        )
        self._quiet_power = self._loudest_noise(self._failure_rate / self.slots)
        # In too few slots, source noise can keep an entry from being read and also hide that it is there.
        self._shows_misses = plan.reliable or self._quiet_power < _HIDING_POWER

    def _decode_under_noise(
        self, residual: NDArray[np.complex128], smallest: float, rounding: float, refine: bool
    ) -> Recovery:
        noise_power = self._row_noise_power(self.slots) * smallest**2 + rounding**2
        limits = Limits(noise_power, max(smallest / 2, rounding), self._evidence)
        indices, values = _recover(self._code, limits, residual, refine)
        powers = np.mean(np.abs(residual) ** 2, axis=1)
        quiet_power = self._quiet_power * smallest**2 + rounding**2
        if powers.max() <= quiet_power:
            lost_in_rounding = rounding > smallest / 2 and indices.size > 0
            return Recovery(indices, values, self._shows_misses and not lost_in_rounding)
        # An entry read over others that were never found may have the right index but a poor value.
        owners, slots = list_replicas(indices, self._key, self._degree_table, self.slots)
        clear = np.unique(owners[powers[slots] <= quiet_power + _CLEAR_SHARE * np.abs(values[owners]) ** 2])
        return Recovery(indices[clear], values[clear], False)

    def _replicas(self, indices: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64], NDArray[Any]]:
        if not self._tree:
            return super()._replicas(indices)
        slots, weights = tree.columns_of(self._tree, indices)
        return np.arange(indices.size).repeat(tree.TABLES), slots.ravel(), weights.reshape(-1, self._rows_per_slot)

    def _weights(self, indices: NDArray[np.int64], slots: NDArray[np.int64]) -> NDArray[Any]:
        weights = np.empty((indices.size, self._rows_per_slot), np.complex128)
        fill_weights(self._code, indices, slots, weights)
        return weights

    def _noise_limit(self) -> float:
        return 0.0 if self._tree else math.sqrt(self._quiet_power) * self._smallest

    def _relative_power(self, name: str, level: float) -> float:
        if (ratio := check_size(name, level) / self._smallest) > _MAX_NOISE:
            raise InputError(f"{name} must be at most {_MAX_NOISE:g} times smallest = {self._smallest}, got {level}")
        return ratio * ratio

    def _columns_per_slot(self, slots: int) -> float:
        return self.n * self._mean_replicas / slots

    def _row_noise_power(self, slots: int) -> float:
        return self._noise_power + self._source_power * self._columns_per_slot(slots)

    def _plan(self, slots: int) -> SlotPlan:
        source_power = self._source_power * self._columns_per_slot(slots)
        return plan_slot(self.n, self._noise_power, source_power, self._misreads, self._evidence)

    def _cheapest_slots(self, fewest: int) -> int:
        """More slots leave less source noise in each, which can save rows in all."""
        if not self._source_power:
            return fewest
        choices = [fewest]
        while choices[-1] * 1.1 < MAX_SLOTS:
            choices.append(math.ceil(choices[-1] * 1.1))
        costs = [(slots * plan.rows, slots) for slots in choices if (plan := self._plan(slots)).reliable]
        if not costs:
            raise InputError(
                f"source_noise = {math.sqrt(self._source_power) * self._smallest:g} over n = {self.n} entries needs "
                f"more than {MAX_SLOTS} slots; raise smallest"
            )
        return min(costs)[1]

    def _loudest_noise(self, chance: float) -> float:
        """The mean power of a slot's rows that noise alone exceeds with this chance, by a gamma approximation."""
        mean = self._row_noise_power(self.slots)
        if not mean:
            return 0.0
        # Source noise varies from slot to slot as well as from row to row, and the reference rows all share theirs.
        source_share = self._source_power * self._columns_per_slot(self.slots) / mean
        spread = (1 + source_share**2) / self._rows_per_slot + 3 * source_share**2 / self._columns_per_slot(self.slots)
        deviations = -NormalDist().inv_cdf(max(chance / 4, 1e-300))
        return mean * max(1.0, 1 - spread / 9 + deviations * math.sqrt(spread) / 3) ** 3


def _recover(
    code: Code, limits: Limits, residual: NDArray[np.complex128], refine: bool
) -> tuple[NDArray[np.int64], NDArray[np.complex128]]:
    """Take what can be found out of `residual`, a line for each slot. Returns sorted indices and their values."""
    slots, rows = residual.shape
    column = Column(np.empty(code.degrees.size, np.int64), np.empty((code.degrees.size, rows), np.complex128))
    new_indices, new_values = np.empty(slots, np.int64), np.empty(slots, np.complex128)
    indices, values = new_indices[:0], new_values[:0]
    for _ in range(_MAX_ROUNDS):
        count = peel(code, limits, residual, column, new_worklist(slots), new_indices, new_values)
        if count == 0:
            break
        indices, values = merge_finds(indices, values, new_indices[:count], new_values[:count])
        fitted = values.copy()
        for _ in range(_MAX_SWEEPS):
            if refit(code, limits, residual, column, indices, fitted, False) <= limits.noise_power / (100 * rows):
                break
        refit(code, limits, residual, column, indices, fitted, True)
        if not refine:
            # The fit only tells which finds were noise. The rest go back to the values that were first read.
            kept = (fitted != 0) & (np.abs(values) >= limits.magnitude)
            add_entries(code, residual, column, indices, fitted - values * kept)
            return indices[kept], values[kept]
        indices, values = indices[fitted != 0], fitted[fitted != 0]
    return indices, values
