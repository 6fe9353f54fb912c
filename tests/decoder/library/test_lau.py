import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shofa import InputError
from shofa.decoder import Lau
from shofa.decoder.lau.design import _rows_of
from shofa.decoder.lau.low_coherence import kautz_singleton, porat_rothschild

pytestmark = pytest.mark.filterwarnings("ignore:this design has")

VARIANTS = ["deterministic", "nonuniform", "identification-free"]


def bound(x, k):
    return (1 + 4 * math.sqrt(2)) * np.sort(np.abs(x))[:-k].sum() / math.sqrt(k)


def error(design, x):
    found = design.decode(design.encode(x))
    assert found.indices.size <= 2 * design.k
    rest = x.copy()
    rest[found.indices] -= found.values
    return np.linalg.norm(rest)


def heavy_tailed(n, k, power, seed):
    rng = np.random.default_rng(seed)
    weak = np.arange(1.0, n - k + 1) ** -power
    return rng.permutation([*rng.choice([-1, 1], k) * rng.uniform(7, 14, k) / k, *weak / weak.sum()])


@pytest.mark.parametrize("construct", [kautz_singleton, porat_rothschild])
@pytest.mark.parametrize(("n", "ratio"), [(2, 3), (50, 3), (400, 4), (1500, 3), (1000, 14)])
def test_coherence_by_brute_force(construct, n, ratio):
    matrix = construct(n, ratio)
    rows = _rows_of(matrix.generator(np.arange(matrix.blocks)), matrix.field, np.arange(n))
    columns = np.zeros((n, matrix.blocks * matrix.field), np.float32)
    np.put_along_axis(columns, rows, 1, axis=1)
    overlaps = columns @ columns.T
    assert (overlaps.diagonal() == matrix.blocks).all()
    assert np.triu(overlaps, 1).max() <= matrix.overlap < matrix.blocks / ratio


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    strong=st.dictionaries(st.integers(0, 599), st.floats(-1e3, 1e3), max_size=3),
    weak=st.dictionaries(st.integers(0, 599), st.floats(-1, 1), max_size=40),
    floor=st.sampled_from([0, 1e-3, -0.05]),
    published=st.booleans(),
)
def test_deterministic_bound_holds_for_every_vector(strong, weak, floor, published):
    x = np.full(600, float(floor))
    for entries in (weak, strong):
        x[list(entries)] = list(entries.values())
    assert error(Lau(600, 3, published=published), x) <= bound(x, 3) + 1e-12 * np.abs(x).max()


def test_deterministic_bound_holds_when_the_tail_hides_in_a_strong_entrys_rows():
    design = Lau(3000, 2)
    target = design.encode([77], [1.0])
    overlaps = np.array([design.encode([index], [1.0]) @ target for index in range(3000)])
    x = np.zeros(3000)
    x[np.argsort(-overlaps)[1:30]] = -1.0
    x[77] = 140
    assert error(design, x) <= bound(x, 2) < np.linalg.norm(x)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("power", [0, 1.1])
def test_bound_holds_where_zero_would_break_it(variant, published, power):
    for seed in range(5):
        x = heavy_tailed(2000, 3, power, seed)
        design = Lau(2000, 3, seed=seed, variant=variant, published=published)
        assert error(design, x) <= bound(x, 3) < np.linalg.norm(x)


def test_the_scan_keeps_what_taking_every_median_would():
    design = Lau(20_000, 3, variant="identification-free")
    y = design.encode(np.random.default_rng(0).normal(size=20_000))
    assert np.array_equal(design._scan(y)[0], design._prune(np.arange(20_000), y)[0])


@pytest.mark.parametrize("variant", VARIANTS)
def test_complete_only_without_a_tail(variant):
    design = Lau(5000, 2, variant=variant)
    found = design.decode(design.encode([4999, 0], [0.1, -3]))
    assert (found.indices.tolist(), found.values.tolist(), found.complete) == ([0, 4999], [-3, 0.1], True)
    assert not design.decode(design.encode(np.arange(6), np.ones(6))).complete
    assert design.decode(np.zeros(design.rows)).complete


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize(("n", "k"), [(1, 0), (1, 1), (2, 2)])
def test_smallest_designs(variant, n, k):
    design = Lau(n, k, variant=variant)
    assert design.decode(design.encode(range(k), [2.0] * k)).values.tolist() == [2.0] * k


def test_only_the_random_variants_use_the_seed():
    for variant in VARIANTS:
        one, other = (Lau(2**20, 2, seed=seed, variant=variant) for seed in (1, 2))
        same = np.array_equal(one.encode([99_999], [1]), other.encode([99_999], [1]))
        assert same == (one.random_bits == 0) == (variant == "deterministic")


def test_says_when_it_has_more_rows_than_entries():
    with pytest.warns(UserWarning, match="more than n = 1,000"):
        Lau(1000, 5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 1000}, 'the limit is 67,108,864; lower k, or use variant="nonuniform"'),
        ({"variant": "identification-free"}, r"1\.\.67108864"),
        ({"variant": "random"}, "variant must be one of"),
        ({"published": True}, "leave out `published`"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(InputError, match=message):
        Lau(**{"n": 2**40, "k": 10, **options})
