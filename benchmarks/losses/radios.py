"""Loss through GNU Radio, rtl_tcp and SoapySDR, over longer runs than the tests'."""

import tempfile
from pathlib import Path

import pytest
from measuring import Row
from real_radios.radio_peers import use_file_driver
from real_radios.radio_trials import through_gnuradio, through_rtl_tcp, through_soapy

FRAMES = 200
MOST_LOSS = 0.01
TRIALS = {"GNU Radio's channel_model": through_gnuradio, "rtl_tcp": through_rtl_tcp, "SoapySDR": through_soapy}


def losses() -> list[Row]:
    rows = []
    for name, trial in TRIALS.items():
        with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
            use_file_driver(patch)
            score = trial(Path(folder), FRAMES)
        measured = f"{score['loss_rate']:.5f} ({score['lost']} of {score['sent']:,}), {score['false']} false"
        rows.append(Row(f"loss through {name}", measured, f"at most {MOST_LOSS}", score["loss_rate"] <= MOST_LOSS))
    return rows


PARTS = (losses,)
