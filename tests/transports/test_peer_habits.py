"""What real peers do that their formats do not promise."""

import json
import socket
import struct
import time
from contextlib import closing

import numpy as np
import pytest

from shofa.transports import Block, Description, Options, open_sink, open_source
from shofa.transports.devices import pmt
from shofa.transports.devices.gnuradio_link import parse_link
from shofa.transports.devices.gnuradio_source import MessageReader
from shofa.transports.stream.sockets import make_keys

SAMPLES = np.arange(100, dtype=np.complex64)


@pytest.mark.parametrize("decoder_has_keys", [False, True])
def test_a_decoder_keeps_dialling_after_a_sender_with_other_keys(tmp_path, caplog, decoder_has_keys):
    make_keys(tmp_path)
    right, wrong = (Options(keys=tmp_path), Options())[:: 1 if decoder_has_keys else -1]
    address, live = f"ipc://{tmp_path}/s", Description(live=True)
    deadline = time.monotonic() + 20
    with closing(open_source(address, right)) as source:
        # Which side hangs up first is a race, and ZeroMQ gives up only if the decoder does.
        with closing(open_sink(address, live, wrong)):
            for _ in range(5):
                source.read()
            while "refused the handshake" not in caplog.text:
                assert not len(source.read().samples) and time.monotonic() < deadline
        with closing(open_sink(address, live, right)) as sink:
            start = 0
            while not len((block := source.read()).samples):
                assert time.monotonic() < deadline
                sink.write(Block(SAMPLES, start := start + len(SAMPLES)))
            np.testing.assert_array_equal(block.samples, SAMPLES)
            source.close()


@pytest.mark.parametrize(("tuner", "tenths"), [(1, 290), (2, 192), (5, 297), (0, 300)])
def test_rtl_tcp_is_asked_for_a_gain_that_its_tuner_has(tuner, tenths):
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = open_source(f"rtltcp://127.0.0.1:{server.getsockname()[1]}?gain=30")
        with closing(source), server.accept()[0] as client:
            client.sendall(struct.pack(">4sII", b"RTL0", tuner, 0) + bytes(2))
            while not len(source.read().samples):
                pass
            assert dict(struct.iter_unpack(">BI", client.recv(100)))[4] == tenths


@pytest.mark.parametrize("layout", [">f4", ">f8"])
@pytest.mark.parametrize(
    ("element", "values"), [(8, []), (8, [0]), (8, [0, 0]), (8, [1, 0]), (8, [0.1, -2, 3]), (10, [0.1, 0, 0, 4])]
)
def test_vectors_of_floats_in_either_width(layout, element, values):
    vector = struct.pack(">BBIBx", 0x0A, element, len(values) // (2 if element == 10 else 1), 1)
    vector += np.array(values, np.float32).astype(layout).tobytes()
    header = struct.pack("<2sBQQQ", pmt.MAGIC, 1, 0, 1, 0) + b"\x02\x00\x01k" + vector + b"\x01"
    assert pmt.parse_header(header + bytes(64)).size_bytes == len(header)


@pytest.mark.parametrize(
    ("kind", "pace_hz", "believed_hz", "warning"),
    [
        ("sub", 1000, 1000, "taking the scenario's"),
        ("sub", 2000, 2000, None),
        ("sub", 500, 2000, "give the true rate"),
        ("pull", 1000, 2000, "give the true rate"),
    ],
)
def test_a_rate_tag_is_checked_against_the_senders_pace(caplog, kind, pace_hz, believed_hz, warning):
    link = parse_link(f"gnuradio://127.0.0.1:1?tags=1&socket={kind}", receiving=True)
    reader = MessageReader(link, Options(scenario_rate_hz=1000))
    for index in range(0, 8000, len(SAMPLES)):
        block = reader.block([pmt.build_header(index, {"rx_rate": 2000}) + SAMPLES.tobytes()])
        reader.check_pace(index / pace_hz)
    assert block.description.sample_rate_hz == believed_hz
    assert caplog.text.count(warning) == 1 if warning else not caplog.text


def test_sigmf_metadata_only_yields_to_a_dataset_that_exists(tmp_path):
    SAMPLES.tofile(tmp_path / "air.bin")
    header = {"datatype": "cf32_le", "version": "1.2.5", "metadata_only": True, "dataset": "air.bin"}
    document = {"global": {f"core:{key}": value for key, value in header.items()}, "captures": [], "annotations": []}
    (tmp_path / "air.sigmf-meta").write_text(json.dumps(document))
    with closing(open_source(str(tmp_path / "air.sigmf-meta"))) as source:
        np.testing.assert_array_equal(source.read().samples, SAMPLES)
