"""Five transmitters, each through a channel model of its own, summed into a dongle's bytes. For GNU Radio's Python.

usage: five_channels.py OUT.cu8 PORT PORT PORT PORT PORT
"""

import signal
import sys

import numpy as np
from gnuradio import blocks, channels, gr, zeromq

RATE_HZ = 1_024_000
# Carrier offset in Hz, clock error in ppm, delay in samples, level in dB.
RADIOS = [
    (-17_500, 19, 0, 0),
    (-6_200, -12, 1_237, -4),
    (900, 3, 7_001, -8),
    (9_800, -20, 15_530, 3),
    (18_100, 9, 28_999, -12),
]

signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGTERM})
flowgraph, adder = gr.top_block(), blocks.add_cc()
for index, (port, (offset_hz, ppm, delay, level_db)) in enumerate(zip(sys.argv[2:], RADIOS, strict=True)):
    source = zeromq.pull_source(gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, False, 64)
    channel = channels.channel_model(0, offset_hz / RATE_HZ, 1 + ppm * 1e-6, [10 ** (level_db / 20)])
    flowgraph.connect(source, blocks.delay(gr.sizeof_gr_complex, delay), channel, (adder, index))
# The weakest transmitter stands 10 dB above this noise.
noise = np.random.default_rng(1).normal(0, (10**-2.2 / 2) ** 0.5, (1_000_003, 2)) @ [1, 1j]
flowgraph.connect(blocks.vector_source_c(noise.tolist(), True), (adder, len(RADIOS)))
parts, interleave = blocks.complex_to_float(), blocks.interleave(gr.sizeof_float)
flowgraph.connect(adder, parts, interleave)
flowgraph.connect((parts, 1), (interleave, 1))
sink = blocks.file_sink(1, sys.argv[1])
flowgraph.connect(interleave, blocks.multiply_const_ff(40), blocks.add_const_ff(127.5), blocks.float_to_uchar(), sink)
flowgraph.start()
signal.sigwait({signal.SIGTERM})
