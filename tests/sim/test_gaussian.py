import numpy as np

from shofa.sim.gaussian import Gaussians


def test_the_numbers_are_numpys_however_they_are_cut():
    ours, parts = Gaussians(np.random.default_rng(1)), np.zeros(2_000_000, np.float32)
    for piece in np.array_split(parts, 997):
        ours.add_to(piece, 0.5)
    theirs = np.random.default_rng(1).standard_normal(parts.size)
    np.testing.assert_array_equal(parts, (0.5 * theirs).astype(np.float32))
    assert np.count_nonzero(np.abs(theirs) > 3.66) > 400  # the ziggurat's tail was met
