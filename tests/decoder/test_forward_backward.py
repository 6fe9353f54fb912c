"""The convolutional code's means, beside a sum over every codeword."""

import itertools

import numpy as np
import pytest

from shofa.decoder import ConvolutionalCode
from shofa.decoder.codes.forward_backward import extrinsic_means, new_chances


@pytest.mark.parametrize(("bits", "sinr"), [(1, 0.2), (8, 0.1), (9, 0.4), (8, 0)])
def test_the_means_are_those_of_all_codewords(bits, sinr):
    code, rng = ConvolutionalCode(bits), np.random.default_rng(bits)
    words = np.array([1.0 - 2.0 * code.encode(message) for message in itertools.product((0, 1), repeat=bits)])
    half_ratios = sinr * words[-1] + sinr**0.5 * rng.normal(size=code.length)
    from_code = np.zeros(code.length, np.float32)
    certainty = extrinsic_means(np.tanh(half_ratios).astype(np.float32), new_chances(bits), np.float32(1), from_code)

    chances = np.exp(words @ half_ratios)
    assert certainty == pytest.approx(np.mean((chances @ words / chances.sum()) ** 2), abs=1e-4)
    without_own = chances[:, None] / np.exp(words * half_ratios)
    expected = np.sum(without_own * words, axis=0) / without_own.sum(axis=0)
    assert from_code == pytest.approx(expected.clip(-0.995, 0.995), abs=1e-3)
