"""Real GNU Radio between two of our ends: vectors in, a stream for each antenna, vectors out. Run it with its Python.

The arguments are the sender's port and the number of antennas. It prints its own port, and runs until its input ends.
"""

import sys

from gnuradio import blocks, gr, zeromq

port, antennas = map(int, sys.argv[1:])
source = zeromq.pull_source(gr.sizeof_gr_complex, antennas, f"tcp://127.0.0.1:{port}", 100, True, -1)
split = blocks.vector_to_streams(gr.sizeof_gr_complex, antennas)
join = blocks.streams_to_vector(gr.sizeof_gr_complex, antennas)
sink = zeromq.push_sink(gr.sizeof_gr_complex, antennas, "tcp://127.0.0.1:0", 100, True, -1)
flowgraph = gr.top_block()
flowgraph.connect(source, split)
for antenna in range(antennas):
    flowgraph.connect((split, antenna), (join, antenna))
flowgraph.connect(join, sink)
flowgraph.start()
print(sink.last_endpoint().rpartition(":")[2], flush=True)
sys.stdin.read()
