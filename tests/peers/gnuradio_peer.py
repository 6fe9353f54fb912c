"""GNU Radio's own ZeroMQ blocks, as many as asked for in one flowgraph. Run it with GNU Radio's Python.

The argument is a JSON list of {"kind", "tags", "key", "port"}. Sinks send COUNT samples, sample n being n - nj, with
tags of every PMT type. The program prints the sinks' ports, starts on a line of input and, when input ends and
each source has COUNT samples, prints what the sources got. With "vlen", the link carries vectors, whose element k is
k + 1 times those samples; GNU Radio's own blocks join and split them.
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


def ramp(element):
    return [(element + 1) * complex(n, -n) for n in range(COUNT)]


def zmq_block(peer, role, port):
    arguments = [gr.sizeof_gr_complex, peer.get("vlen", 1), f"tcp://127.0.0.1:{port}", 100, peer["tags"], -1]
    return getattr(zeromq, f"{peer['kind']}_{role}")(*arguments, *([peer["key"]] if peer["key"] else []))


flowgraph = gr.top_block()
ports, received = [], []
for peer in json.loads(sys.argv[1]):
    length = peer.get("vlen", 1)
    if peer["kind"] in ("pub", "push", "rep"):
        tags = [gr.tag_utils.python_to_tag((0, pmt.intern(key), value, pmt.PMT_F)) for key, value in TAGS.items()]
        sink = zmq_block(peer, "sink", 0)
        flowgraph.connect(join := blocks.streams_to_vector(gr.sizeof_gr_complex, length), sink)
        for k in range(length):
            flowgraph.connect(blocks.vector_source_c(ramp(k), False, 1, [] if k else tags), (join, k))
        ports.append(int(sink.last_endpoint().rpartition(":")[2]))
    else:
        split = blocks.vector_to_streams(gr.sizeof_gr_complex, length)
        flowgraph.connect(zmq_block(peer, "source", peer["port"]), split)
        received.append([blocks.vector_sink_c() for _ in range(length)])
        for k, sink in enumerate(received[-1]):
            flowgraph.connect((split, k), sink)
print(json.dumps(ports), flush=True)
sys.stdin.readline()
flowgraph.start()
sys.stdin.read()
deadline = time.monotonic() + 30
while any(len(sink.data()) < COUNT for sinks in received for sink in sinks) and time.monotonic() < deadline:
    time.sleep(0.02)
flowgraph.stop()
flowgraph.wait()
reports = [
    {
        "is_ramp": all(list(sink.data()) == ramp(k) for k, sink in enumerate(sinks)),
        "tags": {str(tag.key): pmt.to_python(tag.value) for tag in sinks[0].tags()},
    }
    for sinks in received
]
print(json.dumps(reports), flush=True)
os._exit(0)  # each socket would linger for a second
