"""examples/fsk: real CC1101 packets, those of a modulator written apart from it, and the simulator."""

import ast
import importlib
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from driving.commands import lines_in, shofa, summary_of
from inputs import fsk_collisions as packets
from inputs.fsk_collisions import EXAMPLE, RATE_HZ, XAVAX, XAVAX_PAYLOADS, XAVAX_SYNC_WORD, heard_in
from inputs.iq_files import capture
from real_radios.radio_peers import use_rtlsdr
from scipy.signal import resample_poly

from shofa import InputError
from shofa.runner import check_scheme, decode, run
from shofa.scenarios import load
from shofa.schemes import register, registry

SCENARIO = EXAMPLE / "cc1101.toml"
BIT_S = 1e-4


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})
    monkeypatch.syspath_prepend(EXAMPLE)
    register(importlib.import_module("shofa_fsk").Fsk)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fsk")
    shutil.copytree(EXAMPLE, folder / "source")
    offline = ["--quiet", "--no-index", "--no-deps", "--no-build-isolation", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *offline, folder / "source"], check=True)
    paths = filter(None, [str(folder / "site"), os.environ.get("PYTHONPATH")])
    return {"env": os.environ | {"PYTHONPATH": os.pathsep.join(paths)}}


def hear(samples, sync_word=XAVAX_SYNC_WORD, method="peel"):
    scenario = load(SCENARIO, {"air.sync_word": sync_word, "decoder.method": method})
    return heard_in(decode(samples, scenario, rate_hz=RATE_HZ))


def test_the_example_is_short_and_uses_public_names_only():
    sources = list(EXAMPLE.glob("shofa_fsk/*.py"))
    assert sum(len(path.read_text().splitlines()) for path in (*sources, *EXAMPLE.glob("*.toml"))) < 300
    for node in (node for path in sources for node in ast.walk(ast.parse(path.read_text()))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("shofa"):
            assert {alias.name for alias in node.names} <= set(importlib.import_module(node.module).__all__)
        assert not (isinstance(node, ast.Attribute) and node.attr.startswith("_") and node.attr != "__init__")


def test_the_installed_example_decodes_the_five_real_packets(installed, tmp_path):
    source = ("--from", capture(XAVAX), "--rate", "1e6")
    shofa("decode", "--scenario", SCENARIO, *source, "--out", tmp_path / "out", **installed)
    payloads, times_s = zip(*heard_in(lines_in(tmp_path / "out")), strict=True)
    assert list(payloads) == XAVAX_PAYLOADS
    edges = packets.edges_of(np.fromfile(capture(XAVAX), np.complex64))
    assert times_s == pytest.approx(edges[:, 0] / RATE_HZ, abs=BIT_S / 2)


def test_the_real_packets_come_through_a_dongles_driver(installed, tmp_path, monkeypatch):
    """With 8 bits and a DC offset, tuned beside the signal. The driver drops the first samples."""
    recorded = resample_poly(np.fromfile(capture(XAVAX), np.complex64), 128, 125)
    samples = np.pad(recorded * 100 / np.abs(recorded).max(), (1 << 20, 1 << 18))
    samples = samples * np.exp(-2j * np.pi * 250 / 1024 * np.arange(len(samples))) + 5
    np.random.default_rng(1).normal(127.5 + samples.view(float)).round().astype(np.uint8).tofile(tmp_path / "air.cu8")
    use_rtlsdr(monkeypatch, tmp_path / "air.cu8")
    monkeypatch.setenv("PYTHONPATH", installed["env"]["PYTHONPATH"])
    source = ("--from", "soapy://driver=rtlsdr?freq=868.3M&gain=30&offset=250k&idle=1", "--rate", "1.024e6")
    shofa("decode", "--scenario", SCENARIO, *source, "--out", tmp_path / "out")
    assert [payload for payload, _ in heard_in(lines_in(tmp_path / "out"))] == XAVAX_PAYLOADS


def test_the_installed_example_transmits_and_sweeps(installed, tmp_path):
    sent = [("00", 0.01), ("00ab", 0.05), (bytes(range(255)).hex(), 0.09)]
    (tmp_path / "sent.csv").write_text("time,id,payload\n" + "".join(f"{at},{len(data)},{data}\n" for data, at in sent))
    messages, recording = ("--messages", tmp_path / "sent.csv"), tmp_path / "air.sigmf-meta"
    shofa("transmit", SCENARIO, "--set=air.sync_word=12345678", *messages, "--frames=2", "--to", recording, **installed)
    shofa("decode", "--from", recording, "--out", tmp_path / "out", **installed)
    assert heard_in(lines_in(tmp_path / "out")) == [(data, pytest.approx(at, abs=BIT_S / 10)) for data, at in sent]

    crowded = ("--frames=40", "--set=traffic.phones=4", "--vary=decoder.method=capture,peel")
    captured, peeled = summary_of("sweep", SCENARIO, *crowded, "--out", tmp_path / "out.csv", **installed)["points"]
    assert captured["sent"] == peeled["sent"] and 0 < peeled["lost"] < 0.6 * captured["lost"]


def test_another_makers_recorded_packets_need_only_their_sync_word():
    samples = np.fromfile(capture(packets.HOMEMATIC), "<i2").astype(np.float32).view(np.complex64) / 32768
    heard = hear(samples, packets.HOMEMATIC_SYNC_WORD)
    assert [len(payload) // 2 for payload, _ in heard] == [14, 25]
    assert hear(samples) == []


@pytest.mark.parametrize("recorded", [True, False])
def test_peeling_decodes_both_packets_of_a_collision_and_capture_only_the_stronger(recorded):
    rng, sync_word = np.random.default_rng(1), XAVAX_SYNC_WORD if recorded else "930b51de"
    pairs = packets.recorded_pairs(rng, 40) if recorded else packets.made_up_pairs(rng, 40, sync_word)
    samples, placed = packets.collisions(pairs, rng)
    found, false = packets.score(placed, hear(samples, sync_word), BIT_S / 2)
    assert found.all(axis=1).mean() >= 0.9 and false == 0
    found, false = packets.score(placed, hear(samples, sync_word, "capture"), 0.03)
    assert found[:, 0].mean() >= 0.9 and found[:, 1].mean() <= 0.2 and false == 0


@pytest.mark.parametrize(
    ("size", "sync_word", "device", "carrier_hz"),
    [
        (1, "d391", {"preamble_bytes": 2, "bit_rate_hz": 10_500, "deviation_hz": 27_000}, 30_000),
        (255, "d391", {"preamble_bytes": 24, "bit_rate_hz": 9_500, "deviation_hz": 13_000}, -30_000),
        (255, "7a0e7a0e", {"preamble_bytes": 3, "bit_rate_hz": 10_400, "deviation_hz": 25_000, "bt": 0.5}, 0),
        (2, "2dd4", {"preamble_bytes": 8, "bit_rate_hz": 9_600, "deviation_hz": 5_000, "bt": 1.0}, 9_000),
    ],
)
def test_a_packets_settings_are_measured(size, sync_word, device, carrier_hz):
    rng = np.random.default_rng(size)
    packet = packets.modulate(rng.bytes(size), sync_word, **device)
    turns = carrier_hz / RATE_HZ * np.arange(len(packet.samples))
    samples = packet.samples * np.exp(2j * np.pi * turns) + packets.noise(rng, len(turns), 22)
    lines = decode(samples, load(SCENARIO, {"air.sync_word": sync_word}), rate_hz=RATE_HZ)
    [phone] = [phone for line in lines for phone in line["phones"]]
    assert (phone["payload"], phone["time_s"]) == (packet.payload, pytest.approx(packet.start_s, abs=BIT_S / 4))
    assert phone["offset_hz"] == pytest.approx(carrier_hz, abs=100)


@pytest.mark.parametrize("snr_db", [15, 30])
def test_the_snr_is_a_bits_energy_over_the_noises_density(snr_db):
    rng = np.random.default_rng(1)
    samples = packets.modulate(rng.bytes(100), XAVAX_SYNC_WORD).samples
    lines = decode(samples + packets.noise(rng, len(samples), snr_db), load(SCENARIO), rate_hz=RATE_HZ)
    assert [phone["snr_db"] for line in lines for phone in line["phones"]] == [pytest.approx(snr_db, abs=1)]


def test_the_tests_own_framing_has_the_published_check_values():
    assert packets.whiten(bytes(4)).hex() == "ffe11d9a"
    assert packets.crc_of(b"123456789").hex() == "aee7"


@pytest.mark.parametrize(
    ("name", "kind"),
    [("modes1.bin", "u1"), ("enocean.complex", "<f4"), ("ook_overshoot.complex16s", "i1"), (XAVAX, "<f4")],
)
def test_other_signals_give_no_packet(name, kind):
    samples = np.fromfile(capture(name), kind).astype(np.float32).view(np.complex64)
    assert hear(samples - samples.mean(), "d391") == []


def test_it_keeps_the_rules_of_a_scheme_without_slots():
    check_scheme(load(SCENARIO, {"frames": 6}))


def test_a_lone_packets_loss_is_within_a_decibel_and_a_half_of_theory():
    """A bit of noncoherent FSK is wrong with the probability exp(-SNR / 2) / 2, and 120 bits follow the sync word."""
    rng, snr_db = np.random.default_rng(1), 10.5
    sent = [packets.modulate(rng.bytes(12), XAVAX_SYNC_WORD) for _ in range(100)]
    samples = np.concatenate([np.pad(packet.samples, 2000) * np.exp(2j * np.pi * rng.random()) for packet in sent])
    heard = {payload for payload, _ in hear(samples + packets.noise(rng, len(samples), snr_db))}
    least, most = (1 - (1 - np.exp(-(10 ** (db / 10)) / 2) / 2) ** 120 for db in (snr_db, snr_db - 1.5))
    assert heard <= {packet.payload for packet in sent} and least < 1 - len(heard) / len(sent) < most


def test_more_antennas_lose_fewer_fading_packets():
    keys = {"frames": 40, "channel.snr_db": 15, "traffic.payload_bytes": [1, 20]}
    one, four = (run(load(SCENARIO, keys | {"radio.antennas": antennas})) for antennas in (1, 4))
    assert one.false == four.false == 0 and four.loss_rate < 0.2 < one.loss_rate < 0.7


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"air.sync_word": "c6"}, "air.sync_word"),
        ({"air.sync_word": "c626c62g"}, "air.sync_word"),
        ({"air.bit_rate_hz": 38_400}, "radio.sample_rate_hz of at least 307,200"),
    ],
)
def test_settings_that_cannot_work_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        run(load(SCENARIO, keys | {"frames": 1}))
