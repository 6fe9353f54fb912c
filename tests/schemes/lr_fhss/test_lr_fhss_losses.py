"""Short runs of the figures in docs/results/lr-fhss.md."""

import numpy as np
import pytest
from inputs.lr_fhss_air import scenario_of, waits_s

from shofa.runner import run

ALIKE = {"channel__snr_spread_db": 0}


def summary_for(**keys):
    summary = run(scenario_of(**keys))
    assert summary.false == 0
    return summary


def test_the_bundled_load_is_delivered_within_two_seconds_of_each_packets_end():
    lines = []
    summary = run(scenario_of(frames=50), on_frame=lambda line, truth: lines.append(line))
    assert (summary.frames, summary.false) == (50, 0) and 400 < summary.sent < 600 and summary.loss_rate <= 0.005
    waits = [wait_s for line in lines for wait_s in waits_s(line)]
    assert 0 < min(waits) < max(waits) < 2
    snrs_db = [phone["snr_db"] for line in lines for phone in line["phones"]]
    assert np.percentile(snrs_db, [5, 50, 95]) == pytest.approx([-16, -7, 2], abs=1.5)


def test_peeling_carries_500_a_second_where_capture_loses_most():
    busy = {"frames": 25, "traffic__phones": 50}
    assert summary_for(**busy).loss_rate < 0.01
    captured = summary_for(**busy, decoder__method="capture")
    assert 0.4 < captured.loss_rate < 0.8 and captured.causes["buried"] > 0.9 * captured.lost


@pytest.mark.parametrize(("snr_db", "least", "most"), [(-23, 0, 0.03), (-26, 0.5, 1)])
def test_lone_packets_need_about_minus_24_db(snr_db, least, most):
    summary = summary_for(frames=120, traffic__phones=1, channel__snr_db=snr_db, **ALIKE)
    assert least <= summary.loss_rate <= most and (summary.causes or {}).get("weak", 0) == summary.lost


@pytest.mark.parametrize(
    "fading", [{"channel__fading": "frame", "channel__doppler_hz": 5}, {"channel__fading": "slot"}]
)
def test_the_gain_is_followed_within_a_hop_and_between_hops(fading):
    assert summary_for(frames=40, **fading).loss_rate <= 0.025


def test_a_slide_is_followed_only_if_it_is_searched_for():
    satellite = {"frames": 40, "traffic__phones": 2, "impairments__phone_ppm": 0, "impairments__phone_offset_hz": 20e3}
    satellite["impairments__phone_slide_hz_per_s"] = 400
    assert summary_for(**satellite, air__max_slide_hz_per_s=400).loss_rate <= 0.02
    assert summary_for(**satellite).loss_rate > 0.3


def test_more_antennas_hear_weaker_packets():
    weak = {"frames": 30, "traffic__phones": 2, "channel__snr_db": -25, "channel__fading": "frame", **ALIKE}
    assert summary_for(**weak, radio__antennas=4).loss_rate < 0.25 < 0.5 < summary_for(**weak).loss_rate


def test_crystals_stretch_a_wide_channels_hops_without_loss():
    wide = {"air__data_rate": "DR6", "radio__sample_rate_hz": 1_687_500, "impairments__phone_ppm": 24}
    summary = summary_for(frames=5, channel__snr_db=-25, **wide, **ALIKE)
    assert summary.sent > 30 and summary.lost == 0


@pytest.mark.parametrize("coding_rate", ["1/3", "1/2", "2/3", "5/6"])
def test_a_devices_cut_last_block_is_read_at_every_length(coding_rate):
    """Five lengths in a row give every length that a rate's last block can have."""
    lengths = set()
    keys = {"air__coding_rate": coding_rate, "traffic__payload_bytes": [5, 9], "channel__snr_db": -10, **ALIKE}
    summary = run(
        scenario_of(frames=25, traffic__phones=1, **keys),
        on_frame=lambda line, truth: lengths.update(len(phone["payload"]) // 2 for phone in line["phones"]),
    )
    assert (summary.lost, summary.false, lengths) == (0, 0, {5, 6, 7, 8, 9})
