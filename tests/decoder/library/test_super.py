import numpy as np
import pytest

from shofa import InputError
from shofa.decoder import Super


def signal(n, count, seed):
    rng = np.random.default_rng(seed)
    return np.sort(rng.choice(n, count, replace=False)), rng.normal(size=count) + 1j * rng.normal(size=count)


def error_up_to_phase(found, indices, values):
    true = values[np.searchsorted(indices, found.indices)]
    turn = np.exp(1j * np.angle(np.vdot(found.values / abs(true).max(), true / abs(true).max())))
    return np.abs(found.values * turn - true).max() / np.abs(true).max()


def assert_recovered(design, indices, values):
    found = design.decode(design.encode(indices, values))
    assert found.complete
    assert np.array_equal(found.indices, indices)
    assert error_up_to_phase(found, indices, values) < 1e-7
    assert found.values[0].real > 0 == found.values[0].imag


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("seed", range(5))
def test_a_thousand_of_a_million(published, seed):
    assert_recovered(Super(10**6, 1000, seed=seed, published=published), *signal(10**6, 1000, seed))


def test_default_takes_at_most_thirty_rows_a_nonzero():
    assert all(Super(10**6, k).rows <= 30 * k for k in (100, 1000, 10**5))


@pytest.mark.parametrize("present", [1, 2, 3, 10, 40, 150])
def test_fewer_nonzeros_than_designed_for_are_still_linked(present):
    assert_recovered(Super(2**32, 500, seed=3), *signal(2**32, present, 3))


@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_equal_real_values_at_neighbouring_indices(scale):
    assert_recovered(Super(10**6, 100), np.arange(100), np.full(100, scale))


@pytest.mark.parametrize("n", [1, 2, 30])
def test_a_full_vector(n):
    assert_recovered(Super(n, n), *signal(n, n, 1))


def test_a_global_phase_changes_nothing_but_a_mirror_image_does():
    design, (indices, values) = Super(1000, 10), signal(1000, 10, 0)
    y = design.encode(indices, values)
    assert np.allclose(design.encode(indices, values * 1j), y)
    assert not np.allclose(design.encode(indices, values.conj()), y)


def test_repeats_add_up_and_zero_is_complete():
    design = Super(1000, 0)
    found = design.decode(design.encode([5, 5], [1j, -1j]))
    assert (found.indices.size, found.complete) == (0, True)


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("present", [80, 150, 5000])
def test_overload_is_exact_or_says_so(published, present):
    design, (indices, values) = Super(10**4, 50, published=published), signal(10**4, present, 4)
    found = design.decode(design.encode(indices, values))
    assert np.isin(found.indices, indices).all()
    assert found.complete == (found.indices.size == present)
    assert found.indices.size == 0 or error_up_to_phase(found, indices, values) < 1e-7


def test_noise_is_never_taken_for_an_answer():
    design = Super(10**6, 50)
    y = design.encode(*signal(10**6, 50, 0))
    assert not design.decode(y * np.random.default_rng(0).normal(1, 1e-3, y.size)).complete


def test_bad_input():
    design = Super(100, 2)
    with pytest.raises(InputError, match="magnitude must be at least 0, got -1 at position 0"):
        design.decode(np.full(design.rows, -1.0))
    with pytest.raises(InputError, match="must be finite"):
        design.decode(np.full(design.rows, np.nan))
    with pytest.raises(InputError, match=r"1\.\.4294967296"):
        Super(2**32 + 1, 2)
    with pytest.raises(InputError, match="the limit is 67,108,864"):
        Super(2**32, 10**7)
    with pytest.raises(InputError, match=r"from 3\.75 to 100, got 3"):
        Super(100, 2, published=True, nodes_per_nonzero=3)
