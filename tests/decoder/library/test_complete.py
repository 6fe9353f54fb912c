"""`complete` is a promise. Each trial is seeded, and aims at an edge."""

from functools import partial

import networkx as nx
import numpy as np
import pytest

from shofa import InputError
from shofa.decoder import Frantic, Grotesque, IntegerShoFa, Lau, NoisyShoFa, ShoFa, Super

TRIALS = range(60)
LARGEST = np.finfo(float).max
NETWORKS = {
    "grid": nx.convert_node_labels_to_integers(nx.grid_2d_graph(6, 6)),
    "line": nx.path_graph(12),
    "star": nx.star_graph(9),
    "tree": nx.balanced_tree(2, 3),
    "one link": nx.path_graph(2),
}


def errors_within(tolerance, y, rng):
    """Spread evenly, or all at the limit, or all at the limit and of one sign."""
    turns = np.exp(2j * np.pi * rng.random(y.size)) if y.dtype.kind == "c" else rng.choice([-1, 1], y.size)
    return tolerance * [rng.random(y.size) * turns, turns, 1][rng.integers(3)]


def difference(found, indices, values, n):
    x = np.zeros(n, complex)
    x[indices] = values
    x[found.indices] -= found.values
    return np.abs(x)


@pytest.mark.parametrize(
    "make",
    [
        ShoFa,
        partial(ShoFa, complex_values=True),
        partial(ShoFa, real_rows=True),
        IntegerShoFa,
        partial(IntegerShoFa, levels=2),
        partial(IntegerShoFa, levels=4, complex_values=True),
    ],
)
def test_a_complete_answer_gives_every_measurement_within_the_tolerance(make):
    complete, tolerance = 0, 1e-6
    for seed in TRIALS:
        design, rng = make(1000, 8, seed=seed), np.random.default_rng(seed)
        indices, values = rng.choice(1000, 8, replace=False), rng.choice([-1, 1], 8) * rng.uniform(1, 2, 8)
        values[: seed % 3] = tolerance * 10 ** rng.uniform(-1.5, 3)
        y = design.encode(indices, values)
        y += errors_within(tolerance, y, rng)
        found = design.decode(y, tolerance=tolerance)
        assert np.isin(found.indices, indices).all()
        if found.complete:
            assert np.abs(design.encode(found.indices, found.values) - y).max() <= tolerance * (1 + 1e-4)
            assert difference(found, indices, values, 1000).max() <= 3 * tolerance
        complete += found.complete
    assert len(TRIALS) / 4 < complete < len(TRIALS)


@pytest.mark.parametrize("make", [ShoFa, IntegerShoFa])
def test_one_measurement_beyond_the_tolerance_is_noticed(make):
    design = make(1000, 8)
    y = design.encode([3, 500], [1.0, -2.0])
    empty_row = np.flatnonzero(y == 0)[0]
    for error, complete in (0.99e-6, True), (1.01e-6, False):
        y[empty_row] = error
        found = design.decode(y, tolerance=1e-6)
        assert (found.indices.tolist(), found.complete) == ([3, 500], complete)


@pytest.mark.parametrize("mode", ["link", "node"])
@pytest.mark.parametrize("name", NETWORKS)
def test_frantic_near_the_tolerance_at_roots_and_leaves(name, mode):
    graph, complete, tolerance = NETWORKS[name], 0, 0.01
    design = Frantic(graph, min(3, len(graph) - 1), mode=mode, baseline=1.0)
    for seed in TRIALS:
        rng = np.random.default_rng(seed)
        indices = np.unique(rng.choice([0, 0, 1 % design.n, design.n - 1, rng.integers(design.n)], design.k))
        near = tolerance * rng.choice([0.3, 1, 2, 3, 4.2, 8, 20], indices.size) * rng.choice([-1, 1], indices.size)
        values = np.where(rng.random(indices.size) < 0.4, near, 3.0)
        y = design.encode(indices, values)
        found = design.decode(y + errors_within(tolerance, y, rng), tolerance=tolerance)
        assert np.isin(found.indices, indices).all()
        if found.complete:
            assert difference(found, indices, values, design.n).max() <= 3 * tolerance
        complete += found.complete
    assert complete > len(TRIALS) / 3


def test_frantic_finds_a_faint_root_beside_a_slow_neighbour():
    design = Frantic(NETWORKS["grid"], 3, mode="node", baseline=1.0)
    y = design.encode([0, 6], [0.042, 3.0])
    for seed in range(20):
        found = design.decode(y + np.random.default_rng(seed).uniform(-0.01, 0.01, y.size), tolerance=0.01)
        assert (found.indices.tolist(), found.complete) == ([0, 6], True)


@pytest.mark.parametrize("mode", ["link", "node"])
def test_frantic_notices_any_one_wrong_probe(mode):
    design = Frantic(NETWORKS["grid"], 2, mode=mode, baseline=1.0)
    y = design.encode([7], [3.0])
    for probe in range(0, design.rows - 1, 5):
        assert not design.decode(y + 0.05 * (np.arange(design.rows) == probe), tolerance=0.01).complete


@pytest.mark.parametrize("refine", [False, True])
def test_noisy_keeps_no_entry_of_the_source_noise(refine):
    for seed in TRIALS[:20]:
        design, rng = NoisyShoFa(1000, 20, seed=seed, source_noise=0.1), np.random.default_rng(seed)
        indices, values = rng.choice(1000, 20, replace=False), rng.choice([-1.0, 1], 20)
        x = rng.normal(0, 0.1, 1000)
        x[indices] += values
        found = design.decode(design.encode(x), refine=refine)
        assert np.abs(found.values).min() >= 0.5
        assert not found.complete or set(found.indices) == set(indices)


def test_noisy_is_not_complete_where_source_noise_could_hide_an_entry():
    design = NoisyShoFa(10_000, 3, source_noise=0.1, slots=12)
    x = np.random.default_rng(0).normal(0, 0.1, 10_000)
    x[5] = 1
    found = design.decode(design.encode(x))
    assert (found.indices.size, found.complete) == (0, False)


def test_noisy_is_not_complete_where_rounding_could_hide_an_entry():
    design = NoisyShoFa(2**16, 2)
    found = design.decode(design.encode([1, 2], [1e200, 1.0]))
    assert (found.indices.tolist(), found.complete) == ([1], False)


def search(design, items):
    while design is not None:
        y = design.encode(items, np.ones(len(items)))
        found, design = design.decode(y), design.next_stage(y)
    return found


@pytest.mark.parametrize(("k", "seed"), [(3, 2131), (1, 4105), (2, 887)])
def test_an_item_that_the_last_stage_does_not_test_is_missed_aloud(k, seed):
    found = search(Grotesque(1000, k, seed=seed, algorithm="adaptive", published=True), [1, 2, 3][:k])
    assert found.indices.size < k and not found.complete


@pytest.mark.parametrize(
    "options",
    [
        {"algorithm": "adaptive", "published": True},
        {"algorithm": "two-stage", "published": True},
        {"algorithm": "adaptive"},
        {"published": True},
        {"graphs": 2},
    ],
)
def test_neighbouring_items_whose_tests_cover_each_other(options):
    for seed in TRIALS:
        k = 1 + seed % 6
        found = search(Grotesque(200, k, seed=seed, **options), np.arange(k))
        assert np.isin(found.indices, np.arange(k)).all()
        assert not found.complete or found.indices.size == k


DESIGNS = {
    "exact": partial(ShoFa, 2**16, 3),
    "complex": partial(ShoFa, 2**16, 3, complex_values=True),
    "integer": partial(IntegerShoFa, 2**16, 3),
    "noisy": partial(NoisyShoFa, 2**16, 3),
    "rows": partial(NoisyShoFa, 2**16, 3, rows=300),
    "super": partial(Super, 2**16, 3),
    "lau": partial(Lau, 2**16, 3, variant="nonuniform"),
    "links": partial(Frantic, NETWORKS["tree"], 3),
    "nodes": partial(Frantic, NETWORKS["tree"], 3, mode="node"),
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("largest", [5e-324, 1e-315, 1e-300, 1e-160, 1e160, 1e300, LARGEST / 50, LARGEST])
def test_the_smallest_and_largest_floats(name, largest):
    for seed in TRIALS[:4]:
        design, values = DESIGNS[name](seed=seed), largest * np.array([1, 0.5, 0.75])[: 1 + seed % 3]
        indices = np.arange(values.size)
        try:
            y = design.encode(indices, values)
        except InputError as error:
            assert largest > 1e300 and "values are too large" in str(error)
            continue
        found = design.decode(y)
        if name == "noisy":
            assert found.indices.tolist() == (indices.tolist() if largest > 1 else [])
        elif found.complete or 1e-300 <= largest < LARGEST:
            assert found.complete and found.indices.tolist() == indices[values > 0].tolist()
            np.testing.assert_allclose(found.values / 2, values[values > 0] / 2, rtol=1e-7, atol=1e-323)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", DESIGNS)
def test_measurements_that_no_vector_gives_are_incomplete(name):
    design = DESIGNS[name]()
    for scale in 1e4, LARGEST:
        assert not design.decode(scale * np.random.default_rng(0).random(design.rows)).complete


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", ["exact", "integer", "links", "nodes"])
def test_a_tolerance_that_dwarfs_the_measurements_finds_nothing(name):
    design = DESIGNS[name]()
    for size, tolerance in (1.0, LARGEST), (1e-300, 1e100), (1.0, 1e4):
        found = design.decode(design.encode([1], [size]), tolerance=tolerance)
        assert (found.indices.size, found.complete) == (0, True)


@pytest.mark.parametrize("name", ["exact", "rows", "super", "lau", "integer"])
def test_an_entry_far_below_the_others_is_found_or_missed_aloud(name):
    for seed in TRIALS:
        design, rng = DESIGNS[name](seed=seed), np.random.default_rng(seed)
        indices, values = np.sort(rng.choice(design.n, 3, replace=False)), [1, 2, 10 ** -rng.uniform(0, 11)]
        found = design.decode(design.encode(indices, values))
        assert np.isin(found.indices, indices).all()
        assert not found.complete or found.indices.size == 3


def test_super_takes_no_rounding_for_an_entry():
    design, indices = Super(2**16, 3, seed=265), [20679, 44707, 49055]
    assert design.decode(design.encode(indices, [2, -1, 1.2596990440e-9])).indices.tolist() == indices


def test_an_update_that_would_overflow_changes_nothing():
    design = IntegerShoFa(1000, 2)
    y = design.encode([4], [1.0])
    with pytest.raises(InputError, match="values are too large"):
        design.update(y, 4, LARGEST)
    assert np.array_equal(y, design.encode([4], [1.0]))
