"""The keys of a deployment, and those that they stand in for."""

import pytest

from shofa import InputError
from shofa.scenarios import load
from shofa.scenarios.ignored import warn_of_ignored

BUDGET = "[channel]\ncell_radius_m = 1000\ntx_power_dbm = 14\n"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BUDGET + "snr_db = 3", "channel.snr_db and channel.tx_power_dbm are both set"),
        (BUDGET + "ebn0_db = 3", "channel.ebn0_db and channel.tx_power_dbm are both set"),
        ("frames = 10\nduration_s = 1\n[air]\nscheme = 'unslotted'", "frames and duration_s are both set"),
        ("[traffic]\nphones = 3\nperiod_s = 1\ndevices = 5", "traffic.phones and traffic.period_s are both set"),
        ("[channel]\ntx_power_dbm = 14", "needs channel.cell_radius_m"),
        ("[traffic]\nmodel = 'periodic'\ndevices = 5", "needs traffic.period_s"),
        ("[traffic]\nmodel = 'poisson'\nperiod_s = 1", "needs traffic.devices"),
        ("[traffic]\nperiod_s = 1\ndevices = 5", 'traffic.model is "fixed"'),
        ("[traffic]\ndevices = 17\n[air]\nid_bits = 4", "traffic.devices is 17 but air.id_bits = 4"),
        ("[traffic]\ndevices = 17\n[air]\nscheme = 'energy'\nalgorithm = 'adaptive'", "runs no cell"),
        ("[traffic]\nduty_cycle = 0", "traffic.duty_cycle is 0"),
        ("[traffic]\nduty_cycle = 10", "traffic.duty_cycle is 10"),
        ("duration_s = 0", "duration_s is 0"),
        ("duration_s = inf", "duration_s is inf"),
        ("duration_s = nan", "duration_s is nan"),
        (BUDGET + "path_loss_1km_db = 300", "gives an SNR of -171 dB"),
    ],
)
def test_a_file_with_keys_that_cannot_be_is_refused_by_name(text, words, tmp_path):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError) as refusal:
        load(tmp_path / "bad.toml")
    assert words in str(refusal.value)


def test_an_override_replaces_its_alternative():
    sensors = load("sensors")
    assert (sensors.frames, round(sensors.channel.snr_db, 2)) == (36_000, -9.92)
    other = load(sensors, {"frames": 7, "channel.snr_db": 3, "traffic.phones": 2})
    assert (other.frames, other.duration_s, other.channel.snr_db, other.channel.tx_power_dbm) == (7, None, 3, None)
    assert (other.traffic.model, other.traffic.period_s) == ("fixed", None)
    assert load(sensors, {"channel.ebn0_db": 9}).channel.tx_power_dbm is None
    traffic = {"model": "periodic", "devices": 9, "period_s": 5}
    cell = load("cell", {"duration_s": 1, "channel": {"tx_power_dbm": 14, "cell_radius_m": 1000}, "traffic": traffic})
    assert (cell.frames, round(cell.channel.snr_db, 2)) == (12, 8.02)
    with pytest.raises(InputError, match="frames and duration_s"):
        load("cell", {"frames": 1, "duration_s": 1})


def test_what_was_worked_out_follows_later_changes():
    slower = load(load("sensors", {"air": {"scheme": "coded"}}), {"radio.sample_rate_hz": 102_400})
    assert (slower.frames, round(slower.channel.snr_db, 2)) == (4090, 0.08)


def test_keys_that_lack_their_partners_are_warned_of(caplog):
    warn_of_ignored([load("cell", {"channel.noise_figure_db": 3, "traffic.duty_cycle": 0.1})])
    assert "noise_figure_db does nothing without channel.tx_power_dbm" in caplog.text
    assert "duty_cycle does nothing without traffic.devices" in caplog.text
