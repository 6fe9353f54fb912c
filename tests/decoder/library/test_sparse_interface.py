"""What ShoFa, NoisyShoFa and IntegerShoFa all promise."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dct, idct
from scipy.sparse import diags_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from shofa import InputError
from shofa.decoder import IntegerShoFa, NoisyShoFa, ShoFa

VARIANTS = {
    "exact": ShoFa,
    "complex": partial(ShoFa, complex_values=True),
    "real-rows": partial(ShoFa, real_rows=True),
    "combined": partial(ShoFa, combined=True),
    "combined-real-rows": partial(ShoFa, combined=True, real_rows=True),
    "irregular": partial(ShoFa, replicas={3: 0.8, 7: 0.2}),
    "noisy": partial(NoisyShoFa, noise=1e-9),
    "noisy-complex": partial(NoisyShoFa, noise=1e-9, complex_values=True),
    "integer": IntegerShoFa,
    "integer-complex": partial(IntegerShoFa, complex_values=True),
    "integer-2": partial(IntegerShoFa, levels=2),
}
every_variant = pytest.mark.parametrize("make", VARIANTS.values(), ids=VARIANTS)
every_class = pytest.mark.parametrize("make", [ShoFa, NoisyShoFa, IntegerShoFa])
seeded = settings(derandomize=True, deadline=None, max_examples=12, database=None)
seeds = st.integers(0, 2**64 - 1)


def sparse(make, n, k, seed):
    rng = np.random.default_rng(seed)
    values = rng.choice([-1, 1], k) * rng.uniform(1, 10, k)
    if getattr(make, "keywords", {}).get("complex_values"):
        values = values * np.exp(2j * np.pi * rng.random(k))
    return np.sort(rng.choice(n, k, replace=False)), values


def dense(n, indices, values):
    x = np.zeros(n, values.dtype)
    x[indices] = values
    return x


def assert_found(found, indices, values):
    assert found.complete is True
    assert found.indices.dtype == np.int64
    assert_array_equal(found.indices, indices)
    assert_allclose(found.values, values, rtol=1e-8)


@every_variant
@seeded
@given(n=st.integers(1, 2**20), k=st.integers(0, 60), seed=seeds)
def test_round_trip(make, n, k, seed):
    design = make(n, min(k, n), seed=seed, failure_rate=1e-6)
    indices, values = sparse(make, n, design.k, seed)
    y = design.encode(indices, values)
    assert y.shape == (design.rows,)
    found = design.decode(y)
    assert found.values.dtype == values.dtype
    assert_found(found, indices, values)


@every_class
@pytest.mark.parametrize("n", [2**32 + 1, 10**15, 2**62])
def test_the_ends_of_a_long_vector(make, n):
    design = make(n, 4)
    indices, values = [0, 1, n - 2, n - 1], [1.0, 1.0, -1.0, 1.0]
    assert_found(design.decode(design.encode(indices, values)), indices, values)


@every_variant
@seeded
@given(seed=seeds, factor=st.floats(-100, 100))
def test_encoding_is_linear(make, seed, factor):
    design = make(300, 10, seed=seed)
    first, second = (dense(300, *sparse(make, 300, 40, [seed, part])) for part in range(2))
    combined = design.encode(first + factor * second)
    assert_allclose(combined, design.encode(first) + factor * design.encode(second), atol=1e-9)


@every_variant
@settings(seeded, max_examples=4)
@given(seed=seeds)
def test_encode_matrix_and_operator_agree(make, seed):
    design = make(300, 10, seed=seed)
    indices, values = sparse(make, 300, 40, seed)
    x, y = dense(300, indices, values), design.encode(indices, values)
    matrix, operator = design.matrix(), design.operator()
    assert matrix.shape == operator.shape == (design.rows, 300)
    assert np.result_type(matrix.dtype, values) == operator.dtype == y.dtype
    for product in design.encode(x), matrix @ x, operator @ x, design.matrix(indices) @ values:
        assert_allclose(product, y, atol=1e-10)
    assert_allclose(operator.H @ y, matrix.conj().T @ y, atol=1e-8)


def test_products_longer_than_one_chunk():
    design, rng = ShoFa(20_000, 10), np.random.default_rng(0)
    x, y = rng.normal(size=design.n), rng.normal(size=design.rows)
    assert_allclose(design.encode(x), design.matrix() @ x, atol=1e-9)
    assert_allclose(design.operator().H @ y, design.matrix().conj().T @ y, atol=1e-9)


@every_variant
def test_update_changes_one_entry_in_place(make):
    design = make(5000, 10)
    y = design.encode([3, 4], [2.0, 5.0])
    design.update(y, 4, -5.0)
    design.update(y, 4999, 1.5)
    design.update(y, 3, 1.0)
    assert_found(design.decode(y), [3, 4999], [3.0, 1.5])


@every_variant
def test_query_is_never_wrong_and_answers_as_often_as_theory_says(make):
    design = make(2**20, 600, slots=780, replicas=3)
    indices, values = sparse(make, design.n, 600, 1)
    y = design.encode(indices, values)
    answers = [design.query(y, index) for index in indices]
    answered = np.array([answer is not None for answer in answers])
    assert_allclose([answer for answer in answers if answer is not None], values[answered], rtol=1e-9)
    assert answered.mean() == pytest.approx(1 - (1 - np.exp(-3 / 1.3)) ** 3, abs=0.06)
    assert {design.query(y, index) for index in np.setdiff1d(np.arange(100), indices)} == {0, None}


@every_class
def test_query_and_update_read_only_their_own_rows(make):
    design = make(1000, 50)
    y = design.encode([9], [2.0])
    y[design.matrix([9]).toarray()[:, 0] == 0] = np.nan
    design.update(y, 9, 1.0)
    assert design.query(y, 9) == pytest.approx(3.0)


@every_variant
@pytest.mark.parametrize("nonzeros", [60, 90, 2000])
def test_an_overloaded_design_returns_only_what_is_right(make, nonzeros):
    returned = 0
    for seed in range(25):
        design, rng = make(2000, 30, seed=seed), np.random.default_rng(seed)
        # Neighbouring indices with equal magnitudes are the mixtures that look most like one entry.
        x = dense(2000, np.arange(nonzeros), rng.choice([-1.0, 1.0], nonzeros))
        found = design.decode(design.encode(x))
        assert_allclose(found.values, x[found.indices], atol=1e-6)
        assert found.complete == (found.indices.size == nonzeros)
        returned += found.indices.size
    assert (returned > 0) == (nonzeros < 2000)


@every_variant
def test_random_measurements_give_nothing(make):
    design = make(2**20, 200)
    y = design.encode([], [])
    y.view(float)[:] = np.random.default_rng(0).normal(0, 5, y.view(float).size)
    found = design.decode(y)
    assert (found.indices.size, found.complete) == (0, False)


@every_variant
@pytest.mark.parametrize("k", [0, 5])
def test_nothing_to_find(make, k):
    design = make(100, k)
    assert not design.encode([], []).any()
    assert_found(design.decode(np.zeros(design.rows)), [], [])
    assert design.query(np.zeros(design.rows), 7) == 0


@every_variant
def test_repeated_indices_add_up(make):
    design = make(100, 5)
    assert_found(design.decode(design.encode([7, 2, 7, 9, 9], [1, 4, 2, 5, -5])), [2, 7], [4, 3])


@every_variant
def test_inputs_are_not_modified(make):
    design = make(100, 5)
    indices, values = np.array([9, 2]), np.array([1.0, 2.0])
    y = design.encode(indices, values)
    kept = y.copy()
    design.decode(y)
    design.query(y, 9)
    assert (indices.tolist(), values.tolist()) == ([9, 2], [1.0, 2.0])
    assert_array_equal(y, kept)


@every_class
def test_read_only_strided_and_listed_measurements(make):
    design = make(100, 5)
    y = design.encode(np.array([2, 9], np.uint8), [1, 2])
    strided = np.repeat(y, 2)[::2]
    y.flags.writeable = False
    for form in y, strided, y.tolist():
        assert_found(design.decode(form), [2, 9], [1, 2])


@every_class
def test_the_seed_alone_fixes_the_matrix(make):
    first, again, other = (make(100, 5, seed=seed).encode([1], [1]) for seed in (1, 1, 2))
    assert_array_equal(first, again)
    assert not np.allclose(first, other)


BASES = {
    "cosine": LinearOperator(
        (256, 256), matvec=partial(idct, norm="ortho", axis=0), rmatvec=partial(dct, norm="ortho", axis=0), dtype=float
    ),
    "skewed": aslinearoperator(diags_array([np.full(256, 2.0), np.ones(255)], offsets=[0, 1])),
}


@every_class
@pytest.mark.parametrize("basis", BASES.values(), ids=BASES)
def test_a_signal_sparse_in_another_basis(make, basis):
    design = make(256, 8)
    indices, values = sparse(make, 256, 8, 3)
    signal, operator = basis @ dense(256, indices, values), design.operator(basis=basis)
    y = design.encode(signal, basis=basis)
    assert_found(design.decode(y), indices, values)
    assert_allclose(operator @ signal, y, atol=1e-10)
    assert np.vdot(y, operator @ signal) == pytest.approx(np.vdot(operator.H @ y, signal))


def test_a_signal_sparse_in_frequency():
    fourier = aslinearoperator(np.fft.ifft(np.eye(64), norm="ortho"))
    design = ShoFa(64, 2, complex_values=True)
    found = design.decode(design.encode(np.sin(2 * np.pi * 5 * np.arange(64) / 64), basis=fourier))
    assert_found(found, [5, 59], [-4j, 4j])


@every_class
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 0}, r"n must be .* 1\.\.4611686018427387904, got 0"),
        ({"n": 2**64}, r"n must be .* 1\.\.4611686018427387904, got 18446744073709551616"),
        ({"n": 1e3}, "n must be a whole number .* got 1000.0"),
        ({"k": 101}, r"k must be .* 0\.\.100, got 101"),
        ({"k": -1}, "got -1"),
        ({"seed": -1}, "seed must be .* got -1"),
        ({"slots": 0}, "slots must be .* got 0"),
        ({"slots": 3, "replicas": 4}, "up to 4 but there are 3 slots"),
        ({"replicas": 0}, r"replicas must be .* 1\.\.64, got 0"),
        ({"replicas": {3: 0.5}}, "add up to 1, got 0.5"),
        ({"failure_rate": 0}, "failure_rate must be above 0 and below 1, got 0"),
        ({"failure_rate": float("nan")}, "got nan"),
        ({"failure_rate": 1e-12, "replicas": 1}, "needs more than 1073741824 slots"),
    ],
)
def test_bad_settings(make, arguments, message):
    with pytest.raises(InputError, match=message):
        make(**{"n": 100, "k": 5, **arguments})


@every_class
@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d, y: d.encode([100], [1]), r"0\.\.99, got 100"),
        (lambda d, y: d.encode([-1], [1]), r"0\.\.99, got -1"),
        (lambda d, y: d.encode([1, 2**70], [1, 1]), f"got {2**70}"),
        (lambda d, y: d.encode([1.5], [1]), "whole number .* got 1.5"),
        (lambda d, y: d.encode([[1]], [1]), r"one dimension, got shape \(1, 1\)"),
        (lambda d, y: d.encode([1, 2], [1]), "values must have length 2, got 1"),
        (lambda d, y: d.encode([1, 2], [1, np.nan]), "finite, got nan at position 1"),
        (lambda d, y: d.encode([1], [1j]), "real in this design, got 1j"),
        (lambda d, y: d.encode([1], ["1"]), "must be numbers"),
        (lambda d, y: d.encode(np.ones(99)), "length 100, got 99"),
        (lambda d, y: d.encode([1], [1], basis=np.eye(100)), "one dense signal"),
        (lambda d, y: d.encode(np.ones(100), basis=np.eye(99)), r"shape \(100, 100\), got \(99, 99\)"),
        (lambda d, y: d.encode(np.ones(100), basis=np.diag(np.arange(100) % 2)), "invertible"),
        (lambda d, y: d.operator() @ np.full(100, np.inf), "finite, got inf"),
        (lambda d, y: d.decode(y[1:]), r"y must have length \d+, got \d+"),
        (lambda d, y: d.decode(np.r_[y[1:], np.nan]), "y must be finite, got .*nan"),
        (lambda d, y: d.decode(np.r_[-np.inf, y[1:]]), "y must be finite, got .*inf.* position 0"),
        (lambda d, y: d.query(y, 100), r"index must be .* 0\.\.99, got 100"),
        (lambda d, y: d.query(y[1:], 1), "y must have length"),
        (lambda d, y: d.query(y + np.nan, 1), "finite"),
        (lambda d, y: d.query(y, 1, tolerance=-1), "tolerance .* got -1"),
        (lambda d, y: d.update(y, 1, np.nan), "delta must be finite"),
        (lambda d, y: d.update(list(y), 1, 1), "writable array .* got list"),
    ],
)
def test_bad_calls(make, call, message):
    design = make(100, 5)
    with pytest.raises(InputError, match=message):
        call(design, design.encode([], []))


def test_a_matrix_too_large_to_store_is_refused():
    with pytest.raises(InputError, match=r"4294967296 columns .* limit is 268435456"):
        ShoFa(2**32, 5).matrix()
