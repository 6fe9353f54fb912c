import pytest
from real_radios.walkthrough import walk_through


@pytest.mark.parametrize(("heading", "packets"), [("One transmitter", 1200), ("Several transmitters", 40)])
def test_a_hackrf_sends_an_rtlsdr_receives_and_out_comes_a_loss_rate(heading, packets, tmp_path, monkeypatch):
    summary = walk_through(heading, tmp_path, monkeypatch)
    assert (summary["sent"], summary["lost"], summary["false"], summary["gaps"]) == (packets, 0, 0, 0)
