import numpy as np
import pytest

from shofa import InputError
from shofa.decoder import IntegerShoFa


@pytest.mark.parametrize("levels", [2, 3, 10, 256])
def test_each_slot_of_a_column_is_a_distinct_coprime_vector_of_levels(levels):
    design = IntegerShoFa(500, 5, levels=levels, slots=12)
    blocks = design.matrix().toarray().reshape(12, -1, 500).transpose(0, 2, 1)
    assert np.all(blocks.any(axis=2).sum(axis=0) == 3)
    for block in blocks:
        vectors = block[block.any(axis=1)]
        assert np.isin(vectors, np.arange(1, levels + 1)).all()
        assert np.all(np.gcd.reduce(vectors.astype(int), axis=1) == 1)
        assert len(np.unique(vectors, axis=0)) == len(vectors)


def test_rows_grow_with_the_digits_of_n():
    rows = [IntegerShoFa(16**digits, 5, levels=16, slots=10).rows for digits in (2, 3, 15)]
    assert np.diff(rows).tolist() == [10, 120]


@pytest.mark.parametrize("levels", [2, 16, 2**16])
@pytest.mark.parametrize("scale", [1e-30, 1.0, 1e30])
def test_errors_do_not_build_up_over_many_entries(levels, scale):
    design, rng = IntegerShoFa(2**32, 5000, levels=levels), np.random.default_rng(0)
    indices, values = np.sort(rng.choice(design.n, 5000, replace=False)), scale * 10 ** rng.uniform(-3, 3, 5000)
    found = design.decode(design.encode(indices, values))
    assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
    np.testing.assert_allclose(found.values, values, rtol=1e-7)


@pytest.mark.parametrize("levels", [2, 16])
def test_tolerance_allows_for_errors_in_the_measurements(levels):
    design, rng = IntegerShoFa(3000, 200, levels=levels), np.random.default_rng(0)
    indices, values = np.sort(rng.choice(design.n, 200, replace=False)), rng.uniform(1, 9, 200)
    y = design.encode(indices, values) + rng.uniform(-1e-3, 1e-3, design.rows)
    assert not design.decode(y).complete
    found = design.decode(y, tolerance=1e-3)
    assert (found.indices.tolist(), found.complete) == (indices.tolist(), True)
    np.testing.assert_allclose(found.values, values, atol=2e-3)
    answers = [(design.query(y, index, tolerance=1e-3), value) for index, value in zip(indices, values, strict=True)]
    answered = [(answer, value) for answer, value in answers if answer is not None]
    assert len(answered) > 20
    np.testing.assert_allclose(*zip(*answered, strict=True), atol=2e-3)


@pytest.mark.parametrize("levels", [1, 2**16 + 1, 2.5])
def test_bad_levels(levels):
    with pytest.raises(InputError, match=rf"levels must be a whole number in 2\.\.65536, got {levels}"):
        IntegerShoFa(100, 5, levels=levels)
