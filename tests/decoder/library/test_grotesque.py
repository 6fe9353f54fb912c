import math

import numpy as np
import pytest

from shofa import InputError
from shofa.decoder import Grotesque
from shofa.decoder.grotesque.node_code import _GOLAY

ALGORITHMS = ["non-adaptive", "two-stage", "adaptive"]


def search(n, k, present, seed, q=0.0, **options):
    """The true items, the final answer, and the tests of each stage."""
    rng = np.random.default_rng(seed)
    items = np.sort(rng.choice(n, present, replace=False))
    stage, tests = Grotesque(n, k, seed=seed, flip_probability=q, **options), []
    while stage is not None:
        y = stage.encode(items, np.ones(present)) ^ (rng.random(stage.rows) < q)
        tests.append(stage.rows)
        found, stage = stage.decode(y), stage.next_stage(y)
    return items, found, tests


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("q", [0.0, 0.05, 0.2])
@pytest.mark.parametrize("n", [1000, 2**32, 2**62])
def test_finds_every_item(algorithm, q, n):
    items, found, _ = search(n, 6, 6, seed=1, q=q, algorithm=algorithm)
    assert found.indices.tolist() == items.tolist()
    assert found.values.tolist() == [1] * 6
    assert found.complete


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("q", [0.0, 0.05])
def test_published_designs_mostly_succeed_and_know_when(algorithm, q):
    runs = [search(10**5, 20, 20, seed, q, algorithm=algorithm, published=True) for seed in range(10)]
    exact = [np.array_equal(found.indices, items) for items, found, _ in runs]
    assert sum(exact) >= 7
    assert [found.complete for _, found, _ in runs] == exact


def test_published_sizes_are_those_of_the_thesis():
    assert Grotesque(10**5, 50, published=True).rows == 12 * 60 * (20 + 17)
    assert Grotesque(10**5, 50, published=True, algorithm="adaptive").rows == 100 * (20 + 17)


def test_adaptive_stays_within_ten_tests_per_bit():
    for seed in range(20):
        items, found, tests = search(10**5, 50, 50, seed, algorithm="adaptive")
        assert np.array_equal(found.indices, items)
        assert sum(tests) <= 10 * 50 * math.log2(10**5)


def test_stage_counts():
    assert len(search(2**32, 20, 20, 1)[2]) == 1
    assert len(search(2**32, 20, 20, 1, algorithm="two-stage")[2]) == 2


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("q", [0.0, 0.05])
@pytest.mark.parametrize("present", [0, 1, 24, 60, 2000])
def test_any_load_is_exact_or_says_so(algorithm, published, q, present):
    items, found, _ = search(10**6, 8, present, 2, q, algorithm=algorithm, published=published)
    assert np.isin(found.indices, items).all()
    assert found.complete == np.array_equal(found.indices, items)


def test_two_items_in_one_pool_are_noticed():
    runs = [search(10**4, 2, 2, seed, algorithm="two-stage", published=True) for seed in range(60)]
    assert not all(found.complete for _, found, _ in runs)
    assert all(found.complete == np.array_equal(found.indices, items) for items, found, _ in runs)


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize(("n", "k"), [(1, 0), (1, 1), (2, 2), (7, 7)])
def test_smallest_designs(algorithm, n, k):
    items, found, _ = search(n, k, k, 0, algorithm=algorithm)
    assert (found.indices.tolist(), found.complete) == (items.tolist(), True)


def test_outcomes_are_an_or_and_a_dense_vector_gives_the_same():
    design, dense = Grotesque(100, 3), np.zeros(100)
    dense[[4, 9]] = 1, -2
    both = design.encode([4], [1]) | design.encode([9], [1])
    assert np.array_equal(design.encode([4, 9, 4, 50], [1, 1, 1, 0]), both)
    assert np.array_equal(design.encode(dense), both)


def test_golay_code_has_its_known_weights():
    weights = np.bincount([int(word).bit_count() for word in _GOLAY])
    assert weights[[0, 8, 12, 16, 24]].tolist() == [1, 759, 2576, 759, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "greedy"}, "one of non-adaptive, two-stage, adaptive, got 'greedy'"),
        ({"flip_probability": 0.5}, "at most 0.4, got 0.5"),
        ({"algorithm": "adaptive", "graphs": 3}, "sizes its own stages"),
        ({"nodes": 0}, "nodes must be"),
        ({"nodes": 1}, "the limit is 67,108,864"),
        ({"k": 10**7}, "the limit is 67,108,864"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        Grotesque(**{"n": 2**32, "k": 50, **options})


def test_bad_outcomes():
    design = Grotesque(100, 3)
    with pytest.raises(InputError, match=r"must be 0 or 1, got 0\.5 at position 0"):
        design.decode(np.full(design.rows, 0.5))
    with pytest.raises(InputError, match=f"length {design.rows}, got 2"):
        design.next_stage([0, 1])
    with pytest.raises(InputError, match="indices need values"):
        design.encode([1, 2])
