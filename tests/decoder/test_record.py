import copy

import numba
import numpy as np
import pytest

from shofa.decoder.core.record import Record


class Inner(Record):
    cube: np.ndarray
    nothing: None


class Outer(Record):
    count: int
    inner: Inner
    scale: float
    strided: np.ndarray


@numba.njit(_nrt=False)
def fill(outer):
    outer.inner.cube[1, 2, 3] = outer.count * outer.scale + outer.strided[2] + outer.inner.cube.size
    return outer.inner.cube.shape


def test_a_kernel_reads_every_kind_of_field_and_a_copy_has_its_own_arrays():
    outer = Outer(-3, Inner(np.zeros((2, 3, 4), np.float32), None), 0.5, np.arange(10, dtype=np.int16)[::-3])
    other = copy.deepcopy(outer)
    assert fill(other) == (2, 3, 4) and other.inner.cube[1, 2, 3] == -1.5 + 3 + 24 and not outer.inner.cube.any()
    assert fill(outer) == (2, 3, 4) and np.array_equal(outer.inner.cube, other.inner.cube)


def test_other_fields_are_refused():
    with pytest.raises(TypeError, match="cannot hold a bool"):
        Inner(np.zeros(1), True)
