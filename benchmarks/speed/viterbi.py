"""Our Viterbi decoder beside GNU Radio's `fec.cc_decoder`, both at K = 7, in trellis steps a second on one core.

Both are timed by the CPU time inside the decoder, which leaves out GNU Radio's scheduler and its other blocks.
"""

import os
import subprocess
import time
import timeit

import numba
import numpy as np
from measuring import Row, on_cores
from numpy.typing import NDArray

from shofa.decoder.codes import convolutional
from shofa.decoder.codes.lengths import TAIL_BITS, convolutional_bits
from shofa.transports.devices.doctor import gnuradio_python

# The peer gets its best case: long frames, at rate 1/2, the only one that it decodes.
_PEER = """
import numpy as np
from gnuradio import blocks, fec, gr

BITS, FRAMES, PASSES = 2048, 100, 100

def through(source, coder, sink, count):
    graph = gr.top_block()
    graph.connect(source, blocks.head(1, count), coder, sink)
    graph.run()
    return coder.pc_work_time_total() / gr.high_res_timer_tps()

def decoder():
    return fec.decoder(fec.cc_decoder.make(BITS, 7, 2, [79, 109], 0, -1, fec.CC_TERMINATED, False), 1, 1)

bits = np.random.default_rng(1).integers(2, size=BITS * FRAMES).tolist()
coded, decoded = blocks.vector_sink_b(), blocks.vector_sink_b()
encoder = fec.encoder(fec.cc_encoder.make(BITS, 7, 2, [79, 109], 0, fec.CC_TERMINATED, False), 1, 1)
through(blocks.vector_source_b(bits), encoder, coded, len(bits))
soft = [64 + 128 * bit for bit in coded.data()]
through(blocks.vector_source_b(soft), decoder(), decoded, len(soft))
assert len(decoded.data()) >= len(bits) - BITS and list(decoded.data()) == bits[: len(decoded.data())]
runs = [(blocks.vector_source_b(soft, True), decoder(), blocks.null_sink(1), PASSES * len(soft)) for _ in range(5)]
print(min(through(*run) for run in runs) / (PASSES * len(soft) / 2))
"""
_COUNTERS_ON = {"GR_CONF_PERFCOUNTERS_ON": "True", "GR_CONF_PERFCOUNTERS_CLOCK": "thread"}


@numba.njit
def _decode_all(soft: NDArray[np.int16], bits: NDArray[np.uint8], passes: int) -> None:
    choices = np.empty(bits.shape[1] + TAIL_BITS, np.uint64)
    for _ in range(passes):
        for burst in range(len(soft)):
            convolutional.decode(soft[burst], choices, bits[burst])


def beside_gnuradio() -> list[Row]:
    rng, passes = np.random.default_rng(1), 100
    messages = rng.integers(2, size=(2000, 80), dtype=np.uint8)
    coded = np.empty((len(messages), convolutional_bits(80)), np.uint8)
    for message, row in zip(messages, coded, strict=True):
        convolutional.encode(message, row)
    soft = np.clip(10 - 20.0 * coded + rng.normal(0, 5, coded.shape), -31, 31).astype(np.int16)
    decoded = np.empty_like(messages)
    with on_cores(1):
        _decode_all(soft, decoded, 1)
        assert np.array_equal(decoded, messages)
        seconds = min(timeit.repeat(lambda: _decode_all(soft, decoded, passes), timer=time.thread_time, number=1))
        ours = passes * coded.size / 3 / seconds
        if (peer := gnuradio_python()) is None:
            return [Row("Viterbi decoding", f"{ours / 1e6:.0f} M steps/s; GNU Radio is not installed")]
        step_s = float(subprocess.check_output([peer[0], "-I", "-c", _PEER], env=os.environ | _COUNTERS_ON).split()[-1])
    if not step_s:
        return [Row("Viterbi decoding", f"{ours / 1e6:.0f} M steps/s; GNU Radio lacks performance counters")]
    theirs = 1 / step_s
    measured = f"{ours / theirs:.2f} times as fast; {ours / 1e6:.0f} against {theirs / 1e6:.0f} M steps/s"
    return [Row("Viterbi decoding", measured, "at least 1.5", ours >= 1.5 * theirs)]


PARTS = (beside_gnuradio,)
