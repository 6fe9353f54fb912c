"""SHO-FA-NO and SHO-FA-NO*: sparse recovery from y = A(x + z) + e (Cai, section 3.3)."""

import math
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ... import InputError
from ..core.checks import as_array, check_measurements, check_size
from ..core.evolution import Replicas
from ..core.recovery import Recovery
from ..core.sizing import MAX_SLOTS
from ..core.worklist import new_worklist
from .linear import LinearDesign, list_replicas, rounding_error
from .noisy_kernels import Code, Column, Limits, fill_weights, peel, refit
from .noisy_sizing import MAX_ROWS_PER_SLOT, SlotPlan, least_evidence, misread_allowance, plan_slot

# Both are fixed, so that the time stays linear in the rows whatever y holds.
_MAX_ROUNDS = 16
_MAX_SWEEPS = 40
# A slot that is misread is as good as missing, so there are a few more than exact recovery needs.
_SPARE_SLOTS = 1.02
_MAX_NOISE = 1e3
# A value is reported if one of its slots leaves no more than noise and this share of its power unexplained.
_CLEAR_SHARE = 0.03


class NoisyShoFa(LinearDesign):
    """Recovery of the k entries of at least magnitude `smallest`, under Gaussian noise.

    `noise` is the root-mean-square of each complex e, and `source_noise` that of each z.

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
        noise: float = 0.0,
        source_noise: float = 0.0,
        smallest: float = 1.0,
        seed: int = 0,
        slots: int | None = None,
        replicas: Replicas | None = None,
        failure_rate: float = 0.001,
        complex_values: bool = False,
    ) -> None:
        super().__init__(n, k, seed, slots, replicas, failure_rate)
        self._smallest = check_size("smallest", smallest)
        if self._smallest == 0:
            raise InputError(f"smallest must be above 0, got {smallest}")
        self._noise_power = self._relative_power("noise", noise)
        self._source_power = self._relative_power("source_noise", source_noise)
        self._evidence = least_evidence(self._mean_replicas, failure_rate)
        self._misreads = misread_allowance(self.k, self._mean_replicas, failure_rate)
        if slots is None:
            self.slots = self._cheapest_slots(math.ceil(self.slots * _SPARE_SLOTS))
        plan = self._plan(self.slots)
        if plan.rows > MAX_ROWS_PER_SLOT:
            raise InputError(
                f"noise = {noise} and source_noise = {source_noise} beside smallest = {smallest} need {plan.rows} "
                f"rows in a slot and the limit is {MAX_ROWS_PER_SLOT}; raise smallest"
            )
        self._rows_per_slot = plan.rows
        self._value_dtype = np.complex128 if complex_values else np.float64
        self._code = Code(
            self.n, self._key, self._degree_table, plan.digits, plan.phase_bits, plan.repeats, bool(complex_values)
        )
        self._quiet_power = self._loudest_noise(failure_rate / self.slots)

    def decode(self, y: ArrayLike, *, refine: bool = True) -> Recovery:
        """Find the entries above half of `smallest`.

        `refine` is NO*: values are fitted by least squares on the support found, and peeling resumes on what that
        leaves. Without it there is one pass, and each value stays as it was first read.
        """
        y = as_array("y", y)
        residual = check_measurements(y, self.rows, np.complex128).reshape(self.slots, -1).copy()
        residual /= self._smallest
        rounding_power = (rounding_error(y.dtype) * max(1.0, float(np.abs(residual).max()))) ** 2
        limits = Limits(self._row_noise_power(self.slots) + rounding_power, 0.5, self._evidence)
        indices, values = _recover(self._code, limits, residual, refine)
        powers = np.mean(np.abs(residual) ** 2, axis=1)
        quiet_power = self._quiet_power + rounding_power
        complete = bool(powers.max() <= quiet_power)
        if not complete:
            # An entry read over others that were never found may have the right index but a poor value.
            owners, slots = list_replicas(indices, self._key, self._degree_table, self.slots)
            clear = np.unique(owners[powers[slots] <= quiet_power + _CLEAR_SHARE * np.abs(values[owners]) ** 2])
            indices, values = indices[clear], values[clear]
        return Recovery(indices, (values if self._code.complex_values else values.real) * self._smallest, complete)

    def _weights(self, indices: NDArray[np.int64], slots: NDArray[np.int64]) -> NDArray[Any]:
        weights = np.empty((indices.size, self._rows_per_slot), np.complex128)
        fill_weights(self._code, indices, slots, weights)
        return weights

    def _noise_limit(self) -> float:
        return math.sqrt(self._quiet_power) * self._smallest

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
        # An entry whose first value was far off is found again, with the difference.
        indices, positions = np.unique(np.concatenate([indices, new_indices[:count]]), return_inverse=True)
        parts, values = np.concatenate([values, new_values[:count]]), np.zeros(indices.size, np.complex128)
        np.add.at(values, positions, parts)
        if not refine:
            break
        for _ in range(_MAX_SWEEPS):
            if refit(code, limits, residual, column, indices, values, False) <= limits.noise_power / (100 * rows):
                break
        refit(code, limits, residual, column, indices, values, True)
        indices, values = indices[values != 0], values[values != 0]
    return indices, values
