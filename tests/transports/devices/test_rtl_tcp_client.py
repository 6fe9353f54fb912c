import socket
import struct
from contextlib import closing

import numpy as np
import pytest
from inputs.iq_files import joined, noise, quantise, take, write
from real_radios.radio_peers import free_port, rtl_tcp

from shofa import InputError
from shofa.transports import Options, open_source
from shofa.transports.devices import rtltcp

SAMPLES = noise(50_000)
GREETING = b"RTL0" + bytes(8)


@pytest.fixture
def server():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


def connect(server, **options):
    return closing(open_source(f"rtltcp://127.0.0.1:{server.getsockname()[1]}", Options(**options)))


def test_the_real_server_takes_our_settings_and_survives_a_restart(tmp_path, caplog):
    port, recording = free_port(), write(tmp_path / "air.cu8", quantise(SAMPLES, "cu8"))
    wanted = {"sample_rate 2400000", "center_freq 433920000", "tuner_gain 297", "freq_correction -12"}
    with rtl_tcp(recording, port) as server:
        options = Options(rate_hz=2.4e6, wait_s=60)
        source = open_source(f"rtltcp://127.0.0.1:{port}?freq=433.92M&gain=29.7&ppm=-12", options)
        blocks = take(source, len(SAMPLES))
        while wanted:
            line = server.stdout.readline()
            assert line, f"never set: {wanted}"
            wanted.discard(line.removeprefix("dongle ").strip())
    np.testing.assert_allclose(joined(blocks)[: len(SAMPLES)], SAMPLES, atol=0.012)
    description = blocks[0].description
    assert (description.sample_rate_hz, description.center_hz, description.full_scale) == (2.4e6, 433.92e6, 1)
    assert description.live and description.start_time
    with rtl_tcp(recording, port) as server, closing(source):
        while not (block := take(source, 1)[0]).after_gap:
            blocks.append(block)
        again = joined([block, *take(source, len(SAMPLES))])
        assert any(line == "dongle center_freq 433920000\n" for line in server.stdout)
    assert block.start == len(joined(blocks))
    np.testing.assert_allclose(again[: len(SAMPLES)], SAMPLES, atol=0.012)
    assert "connection to rtl_tcp was lost" in caplog.text


@pytest.mark.parametrize("step", [1, 5, 13, 1000])
def test_reads_split_anywhere(server, step):
    data, blocks = GREETING + quantise(SAMPLES[:20], "cu8"), []
    with connect(server) as source, server.accept()[0] as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for at in range(0, len(data), step):
            connection.sendall(data[at : at + step])
            blocks.append(source.read())
        blocks += take(source, 20 - len(joined(blocks)))
        commands = list(struct.iter_unpack(">BI", connection.recv(15, socket.MSG_WAITALL)))
    np.testing.assert_allclose(joined(blocks), SAMPLES[:20], atol=0.012)
    assert commands == [(2, 1_024_000), (1, 915_000_000), (3, 0)]


def test_a_scenario_rate_that_dongles_lack_is_replaced(server):
    with connect(server, scenario_rate_hz=512e3) as source, server.accept()[0] as connection:
        connection.sendall(GREETING + bytes(2))
        assert take(source, 1)[0].description.sample_rate_hz == 1_024_000


def test_a_refused_connection_is_named():
    with pytest.raises(ConnectionRefusedError, match=r"connection refused.*rtl_tcp -p"):
        open_source(f"rtltcp://127.0.0.1:{free_port()}")


def test_another_kind_of_server_is_named(server):
    with connect(server) as source, server.accept()[0] as connection:
        connection.sendall(b"SSH-2.0-OpenSSH\r\n")
        with pytest.raises(InputError, match=r"not an rtl_tcp server.*SSH"):
            take(source)


def test_a_server_that_stays_away_ends_the_stream(server):
    with connect(server, wait_s=0.2) as source:
        server.accept()[0].close()
        server.close()
        with pytest.raises(ConnectionError, match=r"hung up.*gave up after 0.2 s"):
            take(source)


def test_a_server_busy_with_another_client_is_named(server, monkeypatch):
    monkeypatch.setattr(rtltcp, "STALL_S", 0.1)
    with connect(server, wait_s=0) as source, pytest.raises(ConnectionError, match="one client at a time"):
        take(source)
