"""A cell that is too full for one antenna, decoded through each transport."""

import logging
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import sigmf
from driving.commands import lines_in, phones_in, shofa
from inputs.iq_files import collection, read_samples, write, write_sigmf
from real_radios.radio_peers import PEERS, free_port, gnuradio_python, running, use_file_driver

from shofa import InputError
from shofa.runner.lines import with_lists
from shofa.runner.receive.live import Job, LiveDecoder
from shofa.runner.transmit.simulating import simulate
from shofa.scenarios import load
from shofa.transports import Options

FRAMES = 2
TWO = {"radio.antennas": 2}
# The receiver reads a little beyond a frame's end, so a source that never ends needs a spare frame.
PAIR = load("array", TWO | {"traffic.phones": 500, "frames": FRAMES + 1})


def decoded(address, folder, overrides=None, **job):
    out, options = folder / "results.jsonl", Options(overwrite=True, wait_s=60)
    job = Job(scenario=load("cell"), overrides=overrides or {}, options=options, frames=FRAMES, out=out, **job)
    with LiveDecoder(job) as decoder:
        decoder.decode(str(address))
    return phones_in(lines_in(out))


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    """A bare file of two antennas, and the phones that it gives."""
    folder, truth = tmp_path_factory.mktemp("pair"), []
    simulate(PAIR, str(folder / "air.cf32"), Options(), truth=lambda line: truth.append(with_lists(line)))
    found, sent = decoded(folder / "air.cf32", folder, TWO), phones_in(truth[:FRAMES])
    assert found <= sent and len(found) >= 0.98 * len(sent)
    assert len(decoded(f"{folder / 'air.cf32'}?channels=2", folder, {"decoder.method": "peel"})) < len(sent) / 2
    return folder / "air.cf32", found


def test_two_channels_through_soapy_give_the_files_phones(pair, tmp_path, monkeypatch):
    use_file_driver(monkeypatch)
    device, air = "soapy://driver=filedev,channels=2,timed=1", tmp_path / "air.cf32"
    simulate(PAIR, f"{device},tx={air}?freq=915M&gain=10", Options())
    assert decoded(f"{device},rx={air}", tmp_path, TWO) == pair[1]


def test_two_channels_through_gnuradio_give_the_files_phones(pair, tmp_path):
    command = [gnuradio_python(), PEERS / "vector_relay.py", port := free_port(), 2]
    with ThreadPoolExecutor() as pool, running(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as relay:
        address = f"gnuradio://127.0.0.1:{int(relay.stdout.readline())}?socket=pull&tags=1"
        sending = pool.submit(simulate, PAIR, f"gnuradio://127.0.0.1:{port}?socket=push&tags=1", Options())
        assert decoded(address, tmp_path, TWO) == pair[1]
        sending.result()


def test_our_stream_and_its_recording_bring_their_antennas(pair, tmp_path_factory):
    folder = tmp_path_factory.mktemp("s")
    with ThreadPoolExecutor() as pool:
        pool.submit(simulate, load(PAIR, {"frames": FRAMES}), f"ipc://{folder}/iq", Options(wait_s=0))
        assert decoded(f"ipc://{folder}/iq", folder, record=folder / "copy") == pair[1]
    assert decoded(folder / "copy.sigmf-meta", folder) == pair[1]
    assert len(sigmf.fromfile(str(folder / "copy.sigmf-meta")).get_annotations()) == len(pair[1])


def test_force_does_not_overwrite_a_recording_of_the_collection_being_read(tmp_path):
    write_sigmf(tmp_path / "left", bytes(80))
    source = write(tmp_path / "a.sigmf-collection", collection("left"))
    assert (
        "is the source" in shofa("decode", "--from", source, "--record", tmp_path / "left", "--force", status=2).stderr
    )


def test_some_antennas_of_our_recording(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    simulate(load(PAIR, {"radio.antennas": 4, "frames": FRAMES}), str(four := tmp_path / "4.sigmf-meta"), Options())
    rows = read_samples(four)
    first_two = decoded(write(tmp_path / "first.cf32", rows[:2].T.tobytes()), tmp_path, TWO)
    assert decoded(four, tmp_path, TWO, record=tmp_path / "copy") == first_two and len(first_two) > 950
    assert caplog.text.count("decoding the first 2 of the source's 4 antennas") == 1
    np.testing.assert_array_equal(read_samples(tmp_path / "copy.sigmf-meta"), rows[:2])
    assert decoded(tmp_path / "copy.sigmf-meta", tmp_path) == first_two
    last_two = decoded(write(tmp_path / "last.cf32", rows[2:].T.tobytes()), tmp_path, TWO)
    assert decoded(f"{four}?channel=2", tmp_path, TWO) == last_two
    with pytest.raises(InputError, match=r"radio\.antennas is 8 but the source has only 4"):
        decoded(four, tmp_path, {"radio.antennas": 8})
    with pytest.raises(InputError, match=r"radio\.antennas is 65 but must"):
        decoded(four, tmp_path, {"radio.antennas": 65})
