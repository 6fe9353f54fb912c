"""GNU Radio's own ZeroMQ blocks, as many as asked for in one flowgraph. Run it with GNU Radio's Python.

The argument is a JSON list of {"kind", "tags", "key", "port"}. Sinks send COUNT samples, sample n being n - nj, with
tags of every PMT type. The program prints the sinks' ports, starts on a line of input and, when input ends and
each source has COUNT samples, prints what the sources got.
"""

import json
import os
import sys
import time

import pmt
from gnuradio import blocks, gr, zeromq

COUNT = 20_000
TAGS = {
    "rx_time": pmt.make_tuple(pmt.from_uint64(7), pmt.from_double(0.25)),
    "rx_rate": pmt.from_double(1e6),
    "rx_freq": pmt.from_double(433e6),
    "small": pmt.from_long(5),
    "large": pmt.from_long(-(2**40)),
    "complex": pmt.from_complex(1 + 2j),
    "vector": pmt.make_vector(3, pmt.PMT_NIL),
    "floats": pmt.init_f32vector(2, [1.0, 2.0]),
    "shorts": pmt.init_s16vector(3, [1, 2, 3]),
    "wide": pmt.init_c64vector(1, [1j]),
    "dict": pmt.to_pmt({f"key{n}": n for n in range(100)}),
    "pair": pmt.cons(pmt.intern("a"), pmt.PMT_T),
}
RAMP = [complex(n, -n) for n in range(COUNT)]


def zmq_block(peer, role, port):
    arguments = [gr.sizeof_gr_complex, 1, f"tcp://127.0.0.1:{port}", 100, peer["tags"], -1]
    return getattr(zeromq, f"{peer['kind']}_{role}")(*arguments, *([peer["key"]] if peer["key"] else []))


flowgraph = gr.top_block()
ports, received = [], []
for peer in json.loads(sys.argv[1]):
    if peer["kind"] in ("pub", "push", "rep"):
        tags = [gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F)) for key, value in TAGS.items()]
        sink = zmq_block(peer, "sink", 0)
        flowgraph.connect(blocks.vector_source_c(RAMP, False, 1, tags), sink)
        ports.append(int(sink.last_endpoint().rpartition(":")[2]))
    else:
        received.append(blocks.vector_sink_c())
        flowgraph.connect(zmq_block(peer, "source", peer["port"]), received[-1])
print(json.dumps(ports), flush=True)
sys.stdin.readline()
flowgraph.start()
sys.stdin.read()
deadline = time.monotonic() + 30
while any(len(sink.data()) < COUNT for sink in received) and time.monotonic() < deadline:
    time.sleep(0.02)
flowgraph.stop()
flowgraph.wait()
reports = [
    {"is_ramp": list(sink.data()) == RAMP, "tags": {str(tag.key): pmt.to_python(tag.value) for tag in sink.tags()}}
    for sink in received
]
print(json.dumps(reports), flush=True)
os._exit(0)  # each socket would linger for a second
