"""What all the designs have in common: a matrix, repeats that add up, and a warning of too many rows."""

import warnings
from functools import partial

import networkx as nx
import numpy as np
import pytest
from scipy.fft import dct, idct
from scipy.sparse import csc_array
from scipy.sparse.linalg import LinearOperator

from shofa import InputError
from shofa.decoder import Frantic, Grotesque, IntegerShoFa, Lau, NoisyShoFa, ShoFa, Super

COSINES = LinearOperator((4096, 4096), matvec=partial(idct, norm="ortho"), rmatvec=partial(dct, norm="ortho"))


@pytest.mark.parametrize("published", [False, True])
def test_magnitudes_of_supers_matrix_decode(published):
    design, x = Super(3000, 20, seed=1, published=published), np.zeros(3000, complex)
    x[::150] = np.random.default_rng(0).normal(size=(20, 2)) @ [1, 1j]
    y = np.abs(design.matrix() @ x)
    assert np.allclose(y, design.encode(x))
    assert design.decode(y).indices.tolist() == list(range(0, 3000, 150))


@pytest.mark.parametrize("variant", ["deterministic", "nonuniform", "identification-free"])
def test_laus_matrix_is_binary_and_measures_as_encode_does(variant):
    design, x = Lau(3000, 2, variant=variant), np.random.default_rng(0).normal(size=3000)
    matrix = design.matrix()
    assert set(matrix.data) == {1} and np.allclose(matrix @ x, design.encode(x))


@pytest.mark.parametrize("algorithm", ["non-adaptive", "two-stage", "adaptive"])
@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("flip_probability", [0, 0.05])
def test_a_laboratory_can_run_each_stage_from_its_matrix(algorithm, published, flip_probability):
    stage = Grotesque(300, 4, seed=1, algorithm=algorithm, published=published, flip_probability=flip_probability)
    defective = np.isin(np.arange(300), [0, 17, 150, 299])
    while stage is not None:
        tests = stage.matrix()
        y = tests @ defective > 0
        assert set(tests.data) <= {1} and np.array_equal(y, stage.encode(defective))
        found, stage = stage.decode(y), stage.next_stage(y)
    assert found.indices.tolist() == [0, 17, 150, 299]


@pytest.mark.parametrize("make", [Super, Grotesque, Lau])
def test_some_columns_of_a_matrix_too_large_to_store(make):
    design, indices = make(2**32, 2), [2**32 - 1, 5, 5]
    columns = design.matrix(indices)
    assert isinstance(columns, csc_array) and design.matrix([]).shape == (design.rows, 0)
    for column, index in zip(columns.toarray().T, indices, strict=True):
        assert np.allclose(np.abs(column), design.encode([index], [1]))
    with pytest.raises(InputError, match="pass the indices of the columns you need"):
        design.matrix()
    with pytest.raises(InputError, match="got 4294967296"):
        design.matrix([2**32])


@pytest.mark.parametrize("make", [Super, Grotesque, Lau])
def test_repeated_indices_add_up(make):
    design = make(1000, 3)
    assert np.allclose(design.encode([5, 9, 5, 9], [1, 2, -1, 3]), design.encode([9], [5]))


def on_a_ring(n, k):
    return Frantic(nx.cycle_graph(n), k)


@pytest.mark.parametrize("make", [ShoFa, NoisyShoFa, IntegerShoFa, Super, Grotesque, Lau, on_a_ring])
def test_more_rows_than_entries_warn_once_at_the_users_line(make):
    with pytest.warns(UserWarning, match="rows, more than n = 12: measuring each entry is cheaper") as caught:
        make(12, 4)
    assert [warning.filename for warning in caught] == [__file__]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        make(500 if make is on_a_ring else 2**20, 4)


def test_stages_that_together_pass_n_warn():
    stage = Grotesque(1500, 50, algorithm="adaptive")
    assert stage.rows < 1500
    with pytest.warns(UserWarning, match="more than n = 1,500"):
        stage.next_stage(stage.encode(np.arange(50), np.ones(50)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("make", [ShoFa, IntegerShoFa, NoisyShoFa])
@pytest.mark.parametrize("transform", [lambda x: (COSINES @ x).astype("f4"), lambda x: COSINES @ x.astype("f4")])
def test_a_single_precision_signal_is_sparse_in_its_basis(make, transform):
    design, x = make(4096, 5), np.zeros(4096)
    x[[3, 440, 4000]] = 500, 1, -2
    found = design.decode(design.encode(transform(x), basis=COSINES))
    assert (found.indices.tolist(), found.complete) == ([3, 440, 4000], True)
    np.testing.assert_allclose(found.values, [500, 1, -2], atol=1e-4)


def test_a_signal_that_rounding_has_made_dense_gets_a_hint():
    design, signal = ShoFa(4096, 5), (COSINES @ np.eye(1, 4096, 440)[0]).astype(np.float32)
    with pytest.warns(UserWarning, match=r"this design is for k = 5.*float64.*NoisyShoFa\(n, k, rows="):
        design.encode(signal.astype(float), basis=COSINES)
    with pytest.warns(UserWarning, match="compute the signal in float64"):
        design.encode(dct(signal, norm="ortho"))
