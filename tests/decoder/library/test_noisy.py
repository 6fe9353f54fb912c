import numpy as np
import pytest
from scipy.sparse.linalg import lsqr

from shofa import InputError
from shofa.decoder import NoisyShoFa


def measure(design, values, noise, rng):
    indices = np.sort(rng.choice(design.n, len(values), replace=False))
    return indices, design.encode(indices, values) + rng.normal(0, noise / 2**0.5, (design.rows, 2)) @ [1, 1j]


@pytest.mark.parametrize("seed", range(5))
def test_at_20_db_it_finds_the_support_and_matches_least_squares(seed):
    design, rng = NoisyShoFa(2**20, 1000, noise=0.1, complex_values=True, seed=seed), np.random.default_rng(seed)
    assert design.rows <= 20 * 1000
    values = np.exp(2j * np.pi * rng.random(1000))
    indices, y = measure(design, values, 0.1, rng)
    refined, plain = design.decode(y), design.decode(y, refine=False)
    assert refined.complete
    assert refined.indices.tolist() == plain.indices.tolist() == indices.tolist()
    best = np.linalg.norm(lsqr(design.matrix(indices), y)[0] - values)
    assert np.linalg.norm(refined.values - values) < 1.02 * best < np.linalg.norm(plain.values - values)


@pytest.mark.parametrize("noise", [0.01, 0.3, 2.0])
@pytest.mark.parametrize("smallest", [1e-20, 1.0])
def test_it_sizes_itself_for_the_noise(noise, smallest):
    for seed in range(10):
        design = NoisyShoFa(10**6, 20, noise=noise * smallest, smallest=smallest, seed=seed, failure_rate=1e-4)
        indices, y = measure(design, np.full(20, smallest), noise * smallest, np.random.default_rng(seed))
        found = design.decode(y)
        assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
        np.testing.assert_allclose(found.values, smallest, rtol=0.15)


def test_more_noise_costs_more_rows():
    rows = [NoisyShoFa(2**20, 100, noise=noise).rows for noise in (0, 0.03, 0.1, 0.3, 1)]
    assert rows == sorted(set(rows))


@pytest.mark.parametrize("k", [10, 150])
def test_source_noise_as_in_figure_3_16(k):
    for seed in range(30):
        design, rng = NoisyShoFa(1000, k, source_noise=0.03, seed=seed), np.random.default_rng(seed)
        x = rng.permutation(np.arange(1000) < k).astype(float)
        found = design.decode(design.encode(np.where(x, x, rng.normal(0, 0.03, 1000))))
        x[found.indices] -= found.values
        assert np.abs(x).sum() <= 0.3 * k


def test_entries_below_half_of_smallest_are_truncated():
    design = NoisyShoFa(1000, 10, noise=0.01, smallest=2)
    found = design.decode(design.encode([1, 2, 3], [2.0, 1.2, 0.8]))
    assert (found.indices.tolist(), found.complete) == ([1, 2], False)


def test_strong_entries_are_read_over_weak_ones_in_a_crowded_design():
    design, rng = NoisyShoFa(2**20, 100, noise=0.1), np.random.default_rng(0)
    values = 10 ** rng.uniform(0, 4, 2 * design.slots)
    indices, y = measure(design, values, 0.1, rng)
    found = design.decode(y)
    assert found.indices.tolist() == indices.tolist()
    np.testing.assert_allclose(found.values, values, atol=0.1)


def test_overloaded_under_noise_it_withholds_doubtful_values():
    returned = 0
    for seed in range(300):
        design, rng = NoisyShoFa(2**16, 50, noise=0.1, seed=seed), np.random.default_rng(seed)
        indices, y = measure(design, np.ones(110), 0.1, rng)
        found = design.decode(y)
        assert np.isin(found.indices, indices).all()
        np.testing.assert_allclose(found.values, 1, atol=0.25)
        returned += found.indices.size
    assert returned > 300


def test_noise_alone_is_a_complete_answer_with_nothing_in_it():
    design = NoisyShoFa(2**20, 1000, noise=0.1)
    _, y = measure(design, [], 0.1, np.random.default_rng(0))
    found = design.decode(y)
    assert (found.indices.size, found.complete, design.query(y, 5)) == (0, True, 0)


def test_query_under_noise():
    design = NoisyShoFa(2**20, 1000, noise=0.1)
    indices, y = measure(design, [3.0], 0.1, np.random.default_rng(0))
    assert design.query(y, indices[0]) == pytest.approx(3, abs=0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise": -1}, "noise must be .* at least 0, got -1"),
        ({"source_noise": np.nan}, "source_noise must be a finite number.* got nan"),
        ({"smallest": 0}, "smallest must be above 0, got 0"),
        ({"noise": 30}, "limit is 4096"),
        ({"noise": 1e200}, r"at most 1000 times smallest = 1.0, got 1e\+200"),
        ({"source_noise": 0.1}, "more than 1073741824 slots"),
    ],
)
def test_bad_noise_settings(arguments, message):
    with pytest.raises(InputError, match=message):
        NoisyShoFa(2**40, 10, **arguments)
