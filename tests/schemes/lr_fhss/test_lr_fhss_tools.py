"""LR-FHSS through the commands: a transmitter's file, a dongle, a recording and a sweep."""

import re
import shlex

import numpy as np
from driving.commands import lines_in, shofa, summary_of
from driving.sweeping import points_of, results_of
from inputs.lr_fhss_air import RADIOLIB_SYNC, RATE_HZ, in_noise, plain_packet
from promises.pages import GUIDES, blocks_in, follow
from real_radios.radio_peers import use_rtlsdr

from shofa.decoder.access.lr_fhss.frame import Header

GUIDE = GUIDES / "lr-fhss.md"


def test_the_guides_simulations_show_what_cancelling_buys(tmp_path):
    printed = follow(GUIDE, tmp_path)[-1]
    peeled, captured = (int(count) for count in re.findall(r"^lost +(\d+)", printed, re.M))
    assert peeled <= 1 and 10 < captured < 50
    assert len((tmp_path / "device.csv").read_text().splitlines()) == 21


def test_the_guide_leads_from_a_device_and_a_dongle_to_a_loss_rate(tmp_path, monkeypatch):
    """Through Debian's RTL-SDR driver. The device sends far more often than the guide's, and its third packet fails."""
    monkeypatch.chdir(tmp_path)
    payloads = [bytes([0x40, 7, 0, 0, 0, count]) for count in range(4)]
    rows = [f"{0.3 * count:.1f},7,{payload.hex()}" for count, payload in enumerate(payloads)]
    (tmp_path / "device.csv").write_text("\n".join(["time,id,payload", *rows]))
    packets = [
        plain_packet(Header(6, 3, 1, 1, 2, 90 * count), 3, payload, RATE_HZ, lambda times_s: 9e3, RADIOLIB_SYNC)
        for count, payload in enumerate(payloads)
    ]
    silence = np.zeros(RATE_HZ * 5 // 2, np.complex64)
    air = in_noise([silence, *packets[:2], silence, packets[3]], 15, np.random.default_rng(1), apart_s=0.3)
    np.clip(10 * air.view(np.float32) + 131, 0, 255).astype(np.uint8).tofile("heard.cu8")
    use_rtlsdr(monkeypatch, tmp_path / "heard.cu8")

    transmitting, decoding = re.findall(r"^shofa (.*)", blocks_in(GUIDE, "console")[-1], re.M)
    shofa(*shlex.split(transmitting.replace("30000", "10")))
    decoding = [word + "&idle=2" * word.startswith("soapy://") for word in shlex.split(decoding)]
    summary = summary_of(*decoding, "--record", "kept.sigmf-meta")
    assert [summary[key] for key in ("sent", "decoded", "lost", "false")] == [4, 3, 1, 0]
    assert summary_of("decode", "--from", "kept.sigmf-meta")["decoded"] == 3


def test_a_sweep_compares_the_methods_on_the_same_packets():
    base = {"frames": 10, "traffic.phones": 20}
    captured, peeled = results_of(points_of("decoder.method=capture,peel", scenario="lr-fhss", base=base))
    assert captured.counts.sent == peeled.counts.sent > 150
    assert peeled.counts.lost == 0 and 8 < captured.counts.lost < 40


def test_transmitted_messages_come_back_and_one_too_long_is_refused(tmp_path):
    messages, samples, truth, results = (tmp_path / name for name in ("m.csv", "air.cf32", "t.jsonl", "r.jsonl"))
    messages.write_text("time,id,payload\n0.01,1,00ff\n0.02,2,400403020100aa\n0.03,3,00ff\n")
    shofa("transmit", "lr-fhss", "--messages", messages, "--frames", 1, "--to", samples, "--truth", truth)
    shofa("decode", "--scenario", "lr-fhss", "--from", samples, "--rate", RATE_HZ, "--out", results)
    heard = sorted((phone["id"], phone["payload"]) for line in lines_in(results) for phone in line["phones"])
    assert heard == [(0, "00ff"), (0, "00ff"), (0x01020304, "400403020100aa")]
    assert summary_of("score", truth, results)["decoded"] == 3
    messages.write_text(f"time,id,payload\n0,1,{'00' * 66}\n")
    refusal = shofa("transmit", "lr-fhss", "--messages", messages, "--to", tmp_path / "no.cf32", status=2).stderr
    assert "line 2" in refusal and "the limit is 65" in refusal
