import itertools

import numpy as np
from references.reference_air import convolve

from shofa.decoder.codes.list_viterbi import decode_next, new_trellis


def test_messages_come_in_the_order_that_trying_them_all_gives():
    messages = list(itertools.product((0, 1), repeat=9))
    signs, rng = 1 - 2 * np.array([convolve(message) for message in messages]), np.random.default_rng(1)
    paths, bits = new_trellis(9, 60), np.zeros(9, np.uint8)
    for _ in range(20):
        soft, listed = rng.integers(-31, 32, signs.shape[1]).astype(np.int16), []
        for rank in range(60):
            decode_next(soft, paths, rank, bits)
            listed.append(messages.index(tuple(bits)))
        assert len(set(listed)) == 60 and (signs @ soft)[listed].tolist() == sorted(signs @ soft, reverse=True)[:60]
