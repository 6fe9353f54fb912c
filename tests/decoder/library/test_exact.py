import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from shofa import InputError
from shofa.decoder import ShoFa
from shofa.decoder.core.evolution import asymptotic_loss, threshold


def recovers(design, values, seed, rtol=1e-7):
    indices = np.sort(np.random.default_rng(seed).choice(design.n, len(values), replace=False))
    found = design.decode(design.encode(indices, values))
    exact = found.complete and np.array_equal(found.indices, indices)
    return exact and np.allclose(found.values, values, rtol=rtol, atol=0)


def test_the_point_of_figure_3_14():
    assert ShoFa(1000, 150, slots=225).rows == 450
    successes = sum(recovers(ShoFa(1000, 150, slots=225, seed=seed), np.ones(150), seed) for seed in range(2000))
    assert successes >= 0.98 * 2000


@pytest.mark.parametrize(
    ("n", "options", "rows"),
    [
        (2, {}, 2),
        (2**32, {}, 2),
        (2**32 + 1, {}, 3),
        (2**62, {}, 4),
        (2**16, {"complex_values": True}, 2),
        (2**32, {"complex_values": True}, 3),
        (2**32, {"real_rows": True}, 4),
        (2**20, {"combined": True}, 1),
    ],
)
def test_rows_in_a_slot(n, options, rows):
    assert ShoFa(n, 2, slots=10, **options).rows == 10 * rows


def test_weights_have_unit_magnitude_and_real_rows_are_their_parts():
    matrix = ShoFa(500, 10, slots=30).matrix().toarray()
    assert_allclose(np.abs(matrix[matrix != 0]), 1)
    assert_array_equal(np.count_nonzero(matrix, axis=0), 3 * 2)
    parts = ShoFa(500, 10, slots=30, real_rows=True).matrix().toarray()
    assert_array_equal(parts[::2] + 1j * parts[1::2], matrix)


@pytest.mark.parametrize(("slots", "works"), [(121_000, False), (123_400, True)])
def test_the_transition_is_at_1_222_slots_per_nonzero(slots, works):
    assert recovers(ShoFa(2**32, 10**5, slots=slots), np.ones(10**5), 0) == works


@pytest.mark.parametrize("n", [2**32, 2**48])
@pytest.mark.parametrize("scale", [1, 1e-30, 1e30, 1e-250, 1e250])
@pytest.mark.parametrize("complex_values", [False, True])
def test_six_orders_of_magnitude_at_any_scale(n, scale, complex_values):
    rng = np.random.default_rng(1)
    phases = np.exp(2j * np.pi * rng.random(10**4)) if complex_values else rng.choice([-1, 1], 10**4)
    design = ShoFa(n, 10**4, slots=13_000, complex_values=complex_values)
    assert recovers(design, scale * phases * 10 ** rng.uniform(-3, 3, 10**4), 1)


def test_an_entry_too_small_to_verify_is_reported_as_missing():
    design = ShoFa(2**32, 5)
    found = design.decode(design.encode([1, 2], [1.0, 1e-11]))
    assert (found.indices.tolist(), found.complete) == ([1], False)


@pytest.mark.parametrize(("k", "published"), [(10, 32), (50, 90), (100, 156), (1000, 1360)])
def test_it_sizes_itself_like_the_best_lookup_tables(k, published):
    assert ShoFa(2**32, k, failure_rate=1 / 240).slots <= 1.1 * published


@pytest.mark.parametrize(("k", "replicas"), [(3, None), (40, None), (40, 3), (40, {2: 0.5, 3: 0.28, 8: 0.22})])
def test_it_meets_the_failure_rate(k, replicas):
    designs = (ShoFa(2**32, k, seed=seed, replicas=replicas, failure_rate=0.05) for seed in range(400))
    assert sum(not recovers(design, np.ones(k), design.seed) for design in designs) <= 0.05 * 400


@pytest.mark.parametrize("replicas", [1, 2, 5, {1: 0.1, 4: 0.9}, {2: 0.5, 3: 0.28, 8: 0.22}])
@pytest.mark.parametrize("load", [0.65, 1.05])
def test_losses_follow_density_evolution(replicas, load):
    k = round(load * 30_000)
    design = ShoFa(2**32, k, slots=30_000, replicas=replicas)
    found = design.decode(design.encode(np.arange(k), np.ones(k)))
    assert 1 - found.indices.size / k == pytest.approx(asymptotic_loss(replicas, load), abs=0.02)


@pytest.mark.parametrize(
    ("replicas", "published"), [(2, 0.5), (3, 0.818), (4, 0.772), (5, 0.702), ({2: 0.5, 3: 0.28, 8: 0.22}, 0.938)]
)
def test_thresholds(replicas, published):
    limit = threshold(replicas)
    assert limit == pytest.approx(published, abs=0.001)
    assert asymptotic_loss(replicas, limit - 0.001) == 0 < asymptotic_loss(replicas, limit + 0.001)


def test_one_replica_is_slotted_aloha():
    assert threshold(1) == 0
    for load in 0, 0.1, 2, 100:
        assert asymptotic_loss(1, load) == pytest.approx(1 - np.exp(-load), abs=1e-6)


def test_tolerance_allows_for_rounding_left_by_a_large_entry():
    design = ShoFa(1000, 5, slots=4)
    y = design.encode([1], [0.1])
    design.update(y, 2, 1e6)
    design.update(y, 2, -1e6)
    assert not design.decode(y).complete
    found = design.decode(y, tolerance=1e-9)
    assert (found.indices.tolist(), found.complete) == ([1], True)


def test_single_precision_works_until_n_is_too_large_for_it():
    design = ShoFa(1000, 5)
    found = design.decode(design.encode([1, 999], [1, -2]).astype(np.complex64))
    assert (found.indices.tolist(), found.complete) == ([1, 999], True)
    design = ShoFa(2**32, 5)
    with pytest.raises(InputError, match="complex64, which is too coarse for n = 4294967296"):
        design.decode(design.encode([1], [1]).astype(np.complex64))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"n": 2**20 + 1, "combined": True}, "n is 1048577 .* at most 1048576"),
        ({"n": 10, "combined": True, "complex_values": True}, "combined=True is for real values"),
        ({"n": 10, "real_rows": True, "complex_values": True}, "real_rows=True is for real values"),
    ],
)
def test_variants_that_cannot_work_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        ShoFa(k=1, **arguments)


@pytest.mark.parametrize(("n", "bits"), [(1000, 15), (2**20, 19), (2**32, 23)])
def test_the_bits_that_a_measurement_needs(n, bits):
    design, rng = ShoFa(n, 100), np.random.default_rng(0)
    indices = np.sort(rng.choice(n, 100, replace=False))
    parts = design.encode(indices, rng.choice([-1, 1], 100) * rng.uniform(1, 2, 100)).view(float)
    for given, enough in (bits, True), (bits - 2, False):
        step = np.abs(parts).max() / (2 ** (given - 1) - 1)
        found = design.decode((np.round(parts / step) * step).view(complex), tolerance=step / 2**0.5)
        assert found.complete == np.array_equal(found.indices, indices) == enough
