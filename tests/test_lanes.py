import numba
import numpy as np

from shofa.lanes import LANES, conjugate, larger, load, power, ratio, spread, store, total


@numba.njit
def mixed(rows, signs, out):
    first, second = load(rows, 3), load(signs, 0)
    store(out, 0, (first * conjugate(second) - 2j) * 0.5 + ratio(larger(power(first), spread(1)), load(signs[0], 0)))
    return total(first)


def test_lanes_calculate_as_numpy_does():
    rng = np.random.default_rng(1)
    rows, signs = rng.normal(size=(2, 3 + LANES)).astype(np.float32), rng.choice([-1, 2], (2, LANES)).astype(np.int8)
    first, second, out = rows[0, 3:] + 1j * rows[1, 3:], signs[0] + 1j * signs[1], np.zeros((2, LANES), np.float32)
    assert np.isclose(mixed(rows, signs, out), first.sum())
    np.testing.assert_allclose(
        out[0] + 1j * out[1], (first * second.conj() - 2j) / 2 + np.maximum(abs(first) ** 2, 1) / signs[0], 1e-5
    )
