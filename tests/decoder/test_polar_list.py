"""The polar list decoder against exhaustive search."""

import itertools

import numpy as np
import pytest
from references.reference_air import polarise

from shofa.decoder.codes import polar, polar_list


def listed(soft, positions, list_size):
    paths = polar_list.new_paths(len(soft), positions, list_size)
    alive = polar_list.decode(soft.astype(np.float32), list_size, paths)
    messages = np.empty((alive, len(positions)), np.uint8)
    return messages, [polar_list.take_best(paths, alive, bits) for bits in messages]


@pytest.mark.parametrize(("length", "bits"), [(2, 1), (4, 4), (8, 6), (16, 7), (32, 5), (64, 8), (512, 7)])
def test_a_full_list_ranks_every_codeword_by_its_likelihood(length, bits):
    messages = np.array(list(itertools.product((0, 1), repeat=bits)), np.uint8)
    signs = 1 - 2 * np.array([polarise(message.tolist(), length) for message in messages])
    for soft in np.random.default_rng(1).normal(size=(10, length)):
        against = np.maximum(-signs * soft, 0).sum(axis=1)
        found, penalties = listed(soft, polar.message_positions(length, bits), 2**bits)
        np.testing.assert_allclose(penalties, np.sort(against), rtol=1e-4, atol=1e-6)
        np.testing.assert_array_equal(found[:3], messages[np.argsort(against)[:3]])


@pytest.mark.parametrize(("length", "bits"), [(128, 100), (1024, 98), (2048, 2048)])
def test_a_short_list_holds_distinct_codewords_with_their_true_penalties(length, bits):
    positions, rng = polar.message_positions(length, bits), np.random.default_rng(1)
    coded = np.empty(length, np.uint8)
    # Ties, silence and a known bit's huge value are the hard cases for cutting the list.
    for soft in (
        rng.normal(size=length),
        rng.choice([-1.0, 1], length),
        np.zeros(length),
        np.r_[1e9, np.ones(length - 1)],
    ):
        messages, penalties = listed(soft, positions, 24)
        assert len(np.unique(messages, axis=0)) == 24 and penalties == sorted(penalties)
        for message, penalty in zip(messages, penalties, strict=True):
            polar.encode(message, positions, coded)
            assert penalty == pytest.approx(np.maximum((2.0 * coded - 1) * soft, 0).sum(), rel=1e-4)
