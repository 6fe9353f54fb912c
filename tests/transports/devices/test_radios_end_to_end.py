import json

import numpy as np
import pytest
import sigmf
from driving.commands import TIMEOUT_S, lines_in, phones_in, shofa, started
from inputs.iq_files import SIGMF_DATATYPES, kiwi_wav, npy, quantise, rf64, sigmf_meta, tar, wav, write, write_sigmf
from real_radios.radio_peers import free_port, rtl_tcp, use_file_driver
from real_radios.radio_trials import CELL, PHONES, through_gnuradio, through_rtl_tcp, through_soapy

from shofa.runner.receive.live import Job, LiveDecoder
from shofa.scenarios import load

FRAMES = 10
RATE_HZ = 1_024_000


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    """The samples of each frame, within ±1, and the truth."""
    folder = tmp_path_factory.mktemp("cell")
    shofa("simulate", *CELL, "--frames", FRAMES, "--to", folder / "a.cf32", "--truth", folder / "truth.jsonl")
    samples = np.fromfile(folder / "a.cf32", np.complex64)
    samples *= 0.99 / np.abs(samples.view(np.float32)).max()
    return samples.reshape(FRAMES, -1), lines_in(folder / "truth.jsonl")


def decoded(path):
    """The phones that `shofa decode --from PATH` finds, without starting a process for each file."""
    out = path.with_name(f"{path.name}.jsonl")
    with LiveDecoder(Job(scenario=load("cell"), out=out)) as decoder:
        decoder.decode(str(path))
    return phones_in(lines_in(out))


def assert_nearly_all(found, sent):
    assert found <= sent and len(found) >= 0.99 * len(sent)


@pytest.mark.parametrize("trial", [through_gnuradio, through_rtl_tcp, through_soapy])
def test_a_cell_through_real_radio_software(trial, tmp_path, monkeypatch):
    if trial is through_soapy:
        use_file_driver(monkeypatch)
    summary = trial(tmp_path, FRAMES)
    assert (summary["sent"], summary["false"]) == (FRAMES * PHONES, 0)
    assert summary["loss_rate"] <= 0.01


def test_rtl_tcp_killed_and_restarted_in_mid_frame(cell, tmp_path):
    frames, truth = cell
    samples, half = frames.ravel(), frames.shape[1] // 2
    before = write(tmp_path / "before.cu8", quantise(samples[: 9 * half], "cu8"))
    after = write(tmp_path / "after.cu8", quantise(samples[13 * half :], "cu8"))
    port = free_port()
    command = "decode", "--from", f"rtltcp://127.0.0.1:{port}", "--out", "-", "--frames", FRAMES, "--wait", TIMEOUT_S
    with rtl_tcp(before, port) as server, started(*command, "--json") as decoder:
        lines = [json.loads(decoder.stdout.readline()) for _ in range(2)]
        server.kill()
        server.wait()
        with rtl_tcp(after, port):
            lines += [json.loads(decoder.stdout.readline()) for _ in range(FRAMES - 2)]
            messages = decoder.communicate(timeout=TIMEOUT_S)[1]
    assert decoder.returncode == 0 and "connection to rtl_tcp was lost" in messages
    assert [line["frame"] for line in lines] == list(range(FRAMES)) and len({line["run"] for line in lines}) == 1
    assert lines[5]["missed"] and lines[6]["missed"] and json.loads(messages.splitlines()[-1])["gaps"] >= 1
    assert phones_in(lines) <= phones_in(truth)
    assert_nearly_all(phones_in(lines[:2] + lines[7:]), phones_in(truth[:2] + truth[7:]))


def test_one_cell_in_every_format_gives_the_same_phones(cell, tmp_path):
    samples, sent = cell[0][:2].ravel(), phones_in(cell[1][:2])
    files = {f"raw.{name}": quantise(samples, name) for name in ("cf32", "cf64", "ci16", "ci8", "cu8")}
    files |= {f"{name}.wav": wav(samples, name, RATE_HZ) for name in ("cu8", "ci16", "ci24", "ci32", "cf32")}
    files |= {
        "long.wav": rf64(samples, RATE_HZ),
        "kiwi.wav": kiwi_wav(samples, RATE_HZ),
        "array.npy": npy(samples),
        "gqrx_20230806_151838_915000000_1024000_fc.raw": samples.tobytes(),
        "HackRF-20190101_120000-915MHz-1_024MSps.complex32u": quantise(samples, "cu16"),
        "packed.sigmf": tar({"a/a.sigmf-meta": sigmf_meta(), "a/a.sigmf-data": samples.tobytes()}),
    }
    paths = [write(tmp_path / name, data) for name, data in files.items()]
    paths += [write_sigmf(tmp_path / name, quantise(samples, name), name) for name in SIGMF_DATATYPES]
    found = {path.name: decoded(path) for path in paths}
    for name, phones in found.items():
        assert_nearly_all(phones, sent)
        assert phones == found["raw.cf32"] or "ci8" in name or "cu8" in name, name


def test_a_recording_validates_and_labels_every_decoded_burst(cell, tmp_path):
    source = write(tmp_path / "air.bin", quantise(cell[0][:3].ravel(), "cu8"))
    shofa(
        "decode", "--from", source, "--format", "cu8", "--record", tmp_path / "copy", "--out", tmp_path / "live.jsonl"
    )
    lines = lines_in(tmp_path / "live.jsonl")
    assert_nearly_all(phones_in(lines), phones_in(cell[1][:3]))
    recording = sigmf.fromfile(str(tmp_path / "copy.sigmf-meta"))
    recording.validate()
    labelled = {
        (burst["core:sample_start"] // cell[0].shape[1], burst["core:label"]) for burst in recording.get_annotations()
    }
    assert labelled == {(frame, f"id {phone} payload {payload}") for frame, phone, payload in phones_in(lines)}
    assert decoded(tmp_path / "copy.sigmf-meta") == phones_in(lines)


def test_a_recording_outlives_a_killed_decoder(cell, tmp_path):
    with (
        rtl_tcp(write(tmp_path / "air.cu8", quantise(cell[0].ravel(), "cu8")), port := free_port()),
        started("decode", "--from", f"rtltcp://127.0.0.1:{port}", "--record", tmp_path / "copy", "--out", "-") as live,
    ):
        lines = [json.loads(live.stdout.readline()) for _ in range(3)]
    assert live.returncode < 0
    assert_nearly_all(phones_in(lines), phones_in(cell[1][:3]))
    assert phones_in(lines) <= decoded(tmp_path / "copy.sigmf-meta") <= phones_in(cell[1])


def test_a_file_cut_in_mid_sample_gives_its_whole_frames_and_part_of_the_last(cell, tmp_path, caplog):
    data = cell[0].tobytes()[: int(2.5 * cell[0][0].nbytes) + 3]
    found, whole = decoded(write(tmp_path / "cut.cf32", data)), phones_in(cell[1][:2])
    assert_nearly_all({phone for phone in found if phone[0] < 2}, whole)
    assert set() < found - whole <= phones_in(cell[1][2:3])
    assert "cut in the middle of a sample" in caplog.text
