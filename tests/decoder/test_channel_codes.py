import numpy as np
import pytest
from references.reference_air import convolve, polarise

from shofa import InputError
from shofa.decoder import ConvolutionalCode, PolarCode


@pytest.mark.parametrize(
    ("code", "reference"), [(ConvolutionalCode(40), convolve), (PolarCode(40, 128), lambda bits: polarise(bits, 128))]
)
def test_a_code_is_the_air_interfaces_and_a_longer_list_holds_the_message_more_often(code, reference):
    rng, places = np.random.default_rng(1), []
    for _ in range(100):
        bits = rng.integers(2, size=40)
        coded = code.encode(bits)
        listed = code.decode(1e9 * (1 - 2.0 * coded + rng.normal(0, 1.25, code.length)), list_size=64).tolist()
        places.append(listed.index(bits.tolist()) if bits.tolist() in listed else 64)
    assert coded.tolist() == reference(bits.tolist()) and len({*map(tuple, listed)}) == 64
    assert 50 < places.count(0) < 95 and places.count(64) < (100 - places.count(0)) / 2


@pytest.mark.parametrize("code", [ConvolutionalCode(2), PolarCode(2, 4)])
def test_a_list_is_no_longer_than_there_are_messages(code):
    assert sorted(code.decode(np.ones(code.length), 10).tolist()) == [[0, 0], [0, 1], [1, 0], [1, 1]]


def test_the_longest_message_does_not_overflow():
    code, bits = ConvolutionalCode(340), np.random.default_rng(1).integers(2, size=340)
    assert np.array_equal(code.decode(1 - 2.0 * code.encode(bits))[0], bits)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: PolarCode(4, 12), "power of two"),
        (lambda: PolarCode(20, 16), "message_bits"),
        (lambda: ConvolutionalCode(341), "message_bits"),
        (lambda: ConvolutionalCode(2).encode([0, 2]), "0 or 1, got 2"),
        (lambda: ConvolutionalCode(2).decode([1.0]), "length 24"),
        (lambda: PolarCode(1, 2).decode([1, np.nan]), "finite"),
        (lambda: PolarCode(1, 2).decode([1, 1], 0), "list_size"),
    ],
)
def test_bad_arguments_are_named(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
