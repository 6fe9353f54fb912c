"""No receiver does worse when its phones are stronger."""

import numpy as np
import pytest
from driving.signals import cell, simulated

from shofa.runner import decode, run

SMALL_CELLS = {
    "coded": ("array", {"air__slots": 30, "traffic__phones": 12, "frames": 3}),
    "unslotted": ("unslotted", {"air__replicas": 1, "traffic__phones": 12, "frames": 1}),
    "indexed": (
        "array",
        {"air__scheme": "indexed", "air__slots": 3, "air__index_bits": 10, "traffic__phones": 9, "frames": 1}
        | {"air__pilot_symbols": 64, "air__data_symbols": 256},
    ),
}
CHANNELS = {
    "still": {},
    "Doppler": {"channel__doppler_hz": 80},
    "offsets": {"impairments__phone_offset_hz": 60, "impairments__phone_timing_symbols": 0.1},
    "echoes": {"channel__multipath": [[0, 0], [4, -12]]},
    "path loss": {"channel__cell_radius_m": 300, "channel__doppler_hz": 5},
}


def small_cell(scheme, **keys):
    name, own = SMALL_CELLS[scheme]
    if scheme == "unslotted":
        keys.pop("impairments__phone_timing_symbols", None)  # its phones have no slots to be late for
    return cell(name, **own | {"channel__fading": "frame"} | keys)


def assert_no_worse_when_stronger(scenario, usual_db=30):
    usual, *stronger = (run(cell(scenario, channel__snr_db=snr_db)) for snr_db in (usual_db, 60, 90))
    assert usual.loss_rate < 0.25
    assert [(summary.lost <= usual.lost, summary.false) for summary in stronger] == [(True, 0)] * 2


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.parametrize("scheme", SMALL_CELLS)
def test_receivers_with_antennas(scheme, channel):
    for link in ("waveform",) if scheme == "unslotted" else ("waveform", "symbols"):
        for antennas in (1, 2, 4, 8):
            scenario = small_cell(scheme, radio__link=link, radio__antennas=antennas, **CHANNELS[channel])
            assert_no_worse_when_stronger(scenario)


@pytest.mark.parametrize("link", ["waveform", "symbols"])
@pytest.mark.parametrize("name", ["noisy", "constellation"])
@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel__doppler_hz": 0.1},
        {"impairments__phone_offset_hz": 0.5, "impairments__phone_timing_symbols": 0.01},
        {"channel__cell_radius_m": 100},
    ],
)
def test_receivers_that_find_gains(name, link, keys):
    assert_no_worse_when_stronger(cell(name, frames=2, radio__link=link, **keys))


def test_walking_phones_on_the_array():
    scenario = cell("array", frames=5, traffic__phones=20, channel__doppler_hz=20, channel__snr_db=60)
    assert run(scenario).lost == 0


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize(
    "keys", [{"impairments__phone_ppm": 1}, {"air__replicas": 1, "channel__doppler_hz": 100}], ids=["carriers", "fades"]
)
def test_the_rare_frames_of_coded(keys, antennas):
    """One phone's carrier is close to the beacon's, or a drifting burst has faded at one antenna."""
    scenario = cell("array", frames=40, traffic__phones=30, radio__link="symbols", radio__antennas=antennas, **keys)
    assert run(cell(scenario, channel__snr_db=90)).lost <= run(cell(scenario, channel__snr_db=30)).lost + 1


def test_the_drift_of_strong_phones_neither_hides_them_from_indexed_nor_passes_for_phones():
    keys = {"radio__link": "symbols", "radio__antennas": 8, "channel__snr_db": 90}
    assert run(small_cell("indexed", **keys, frames=3, channel__doppler_hz=80)).lost == 0
    assert run(small_cell("indexed", **keys, frames=20, channel__doppler_hz=20)).false <= 1


@pytest.mark.parametrize("scheme", SMALL_CELLS)
def test_an_interferer_is_suppressed_however_low_the_noise(scheme):
    scenario = small_cell(scheme, radio__antennas=4, channel__snr_db=90, frames=3)
    samples, truths = simulated(scenario)
    # A phone has a quarter of unit power in each sample, so this is 30 dB above one.
    jamming = np.convolve(np.random.default_rng(1).normal(size=(samples.shape[1], 2)) @ [1, 1j], np.ones(4), "same")
    lines = decode(samples + np.outer([1, 1j, -1, 1], jamming * (1000 / 32) ** 0.5), scenario)
    found, sent = ({phone["id"] for line in each for phone in line["phones"]} for each in (lines, truths))
    assert found <= sent and len(sent - found) <= 1
