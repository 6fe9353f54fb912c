"""`NoisyShoFa(rows=...)`, and what the other designs make of signals that are not sparse."""

import numpy as np
import pytest
from inputs.real_signals import SIGNALS, Signal

from shofa import InputError
from shofa.decoder import Lau, NoisyShoFa


def recovered(signal, k, rows, seed=0):
    design = NoisyShoFa(signal.n, k, rows=rows, seed=seed)
    assert design.rows <= rows
    return design.decode(design.encode(signal.indices, signal.values))


@pytest.mark.parametrize(("name", "measured"), list(zip(SIGNALS, [0.88, 1.02, 1.0, 0, 0.14], strict=True)))
def test_real_signals_come_near_their_best_k_terms(name, measured):
    signal = SIGNALS[name]()
    found = recovered(signal, 200, 20_000)
    largest, best = np.argsort(-np.abs(found.values))[:200], signal.best_error(200)
    assert signal.error(found.indices, found.values) / best == pytest.approx(measured, abs=0.06)
    assert 0.999 < signal.error(found.indices[largest], found.values[largest]) / best < 1.1
    assert np.isin(found.indices, signal.indices).all()
    assert found.complete == (found.indices.size == np.count_nonzero(signal.values))


@pytest.mark.parametrize("n", [2**16, 2**32])
@pytest.mark.parametrize("head_energy", [0.4, 0.8, 1.6])
def test_the_hardest_signal_is_k_equal_entries_just_over_a_flat_tail(n, head_energy):
    rng = np.random.default_rng(0)
    values = np.concatenate([np.full(50, (head_energy / 50) ** 0.5), np.full(20_000, 20_000**-0.5)])
    signal = Signal(n, rng.choice(n, values.size, replace=False), values)
    found = recovered(signal, 50, 5000)
    assert signal.error(found.indices, found.values) <= 1.3 * signal.best_error(50)


@pytest.mark.parametrize(
    ("n", "k", "rows"), [(1, 1, 30), (50, 50, 999), (1000, 0, 99), (2**32, 100, 3000), (2**62, 9, 900)]
)
@pytest.mark.parametrize("complex_values", [False, True])
def test_a_sparse_vector_is_exact_and_complete(n, k, rows, complex_values):
    design, rng = NoisyShoFa(n, k, rows=rows, complex_values=complex_values), np.random.default_rng(0)
    indices = np.sort(rng.choice(n, k, replace=False))
    values = 10 ** rng.uniform(-3, 3, k) * np.exp(2j * np.pi * rng.random(k) if complex_values else 0)
    found = design.decode(design.encode(indices, values))
    assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
    np.testing.assert_allclose(found.values, values, rtol=1e-6)


def test_measurement_noise_needs_no_stating_and_gives_no_entry_of_its_own():
    for seed in range(20):
        design, rng = NoisyShoFa(2**32, 20, rows=2000, seed=seed), np.random.default_rng(seed)
        indices = np.sort(rng.choice(design.n, seed, replace=False))
        y = design.encode(indices, np.ones(seed)) + rng.normal(0, 0.3, (design.rows, 2)) @ [1, 1j]
        for refine in True, False:
            found = design.decode(y, refine=refine)
            assert (found.indices.tolist(), found.complete) == (indices.tolist(), False)


def test_it_is_a_linear_design_like_the_others():
    design, x = NoisyShoFa(5000, 5, rows=600, seed=3), np.random.default_rng(0).normal(size=5000)
    y, matrix = design.encode(x), design.matrix()
    assert np.allclose(np.abs(matrix.data), 1) and matrix.nnz == 5000 * design.replicas * design.rows // design.slots
    assert np.allclose(matrix @ x, y) and np.allclose(design.operator().H @ y, matrix.conj().T @ y)
    y = design.encode([], [])
    design.update(y, 77, 2.5)
    assert (design.query(y, 77), design.query(y, 78)) == (pytest.approx(2.5), 0)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rows": 20}, "rows must be at least 45 for n = 4294967296, got 20"),
        ({"rows": 0}, "rows must be a whole number"),
        ({"rows": 1e4}, "rows must be a whole number"),
        ({"rows": 1000, "noise": 0.1}, "leave out noise; got noise = 0.1"),
        ({"rows": 1000, "slots": 50}, "leave out slots"),
    ],
)
def test_bad_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        NoisyShoFa(2**32, 5, **arguments)


def test_too_few_rows_for_k_warn():
    with pytest.warns(UserWarning, match="rows = 500 is too few for k = 200"):
        NoisyShoFa(2**32, 200, rows=500)


@pytest.mark.parametrize(
    ("variant", "name", "count"),
    [
        ("deterministic", "camera, in wavelets", 0),
        ("deterministic", "ascent, in cosines", 2),
        ("nonuniform", "words, in 2^18", 20),
        ("identification-free", "words, in 2^18", 20),
    ],
)
def test_lau_returns_only_entries_that_are_nearer_than_zero(variant, name, count):
    signal, x = SIGNALS[name](), np.zeros(2**18)
    x[signal.indices] = signal.values
    design = Lau(x.size, 10, variant=variant)
    found = design.decode(design.encode(x))
    assert found.indices.size == count
    assert np.all(np.abs(found.values - x[found.indices]) < np.abs(x[found.indices]))


@pytest.mark.parametrize("variant", ["deterministic", "nonuniform", "identification-free"])
def test_lau_finds_nothing_in_a_flat_vector(variant):
    design, rng = Lau(20_000, 2, variant=variant), np.random.default_rng(0)
    for x in np.ones(20_000), rng.random(20_000), rng.normal(size=20_000):
        assert design.decode(design.encode(x)).indices.size == 0
