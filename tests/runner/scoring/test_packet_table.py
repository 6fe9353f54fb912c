"""The row for each packet, and the figures of a deployment's summary, worked out again from the rows."""

import io
import signal

import numpy as np
import pandas
import pytest
from driving.commands import TIMEOUT_S, shofa, started
from inputs.deployments import sensors

from shofa.runner import run
from shofa.scenarios import load

CROWDED = {"traffic__devices": 40, "traffic__period_s": 0.2, "traffic__duty_cycle": 1, "air__replicas": 1}


def test_the_summary_agrees_with_the_rows():
    summary = run(sensors("coded", duration_s=2, traffic__max_attempts=2, **CROWDED), packets=True)
    table = pandas.DataFrame(summary.packets)
    arrived = table[table["delivered"] == 1]
    assert (len(table), len(arrived)) == (summary.sent, summary.decoded) and 50 < summary.lost < 350
    assert table["cause"].value_counts().to_dict() == {cause: n for cause, n in summary.causes.items() if n}
    assert table["attempts"].mean() == pytest.approx(summary.attempts)
    assert 1e3 * table["delay_s"].mean() == pytest.approx(summary.delay_ms, abs=0.01)
    assert summary.energy_per_delivered_j == pytest.approx(table["energy_j"].sum() / len(arrived))
    shares = table.groupby("id")["delivered"].mean()
    assert summary.worst_tenth_delivered == pytest.approx(shares.nsmallest(4).mean())
    worst = summary.worst_devices
    assert [each["delivered"] / each["sent"] for each in worst] == shares.nsmallest(10).tolist()
    assert all(shares[each["id"]] == each["delivered"] / each["sent"] for each in worst)
    times_s = np.arange(0.0005, 2, 0.001)
    news_s = np.zeros((40, len(times_s)))
    for row in arrived.itertuples():
        news_s[row.id] = np.maximum(news_s[row.id], row.woke_s * (times_s >= row.woke_s + row.delay_s))
    assert summary.age_of_information_s == pytest.approx(np.mean(times_s - news_s), rel=0.01)


def test_without_loss_the_age_is_half_a_period():
    summary = run(sensors("collision", traffic__devices=2, traffic__period_s=100, duration_s=5000))
    assert summary.lost == 0 and summary.worst_devices == [] and summary.worst_tenth_delivered == 1
    assert 49 < summary.age_of_information_s < 50.1 and summary.energy_per_delivered_j is None


@pytest.mark.parametrize("name", ["cell", "unslotted", "irsa", "discovery"])
def test_a_scenario_without_devices_has_rows_too(name):
    keys = {"frames": 2, "traffic.phones": 3} | ({"channel.cell_radius_m": 90} if name == "cell" else {})
    summary, plain = run(load(name, keys), packets=True), run(load(name, keys))
    assert len(summary.packets) == summary.sent == plain.sent > 0 and plain.packets is None
    assert summary.delay_ms == plain.delay_ms and summary.age_of_information_s is None
    for row in summary.packets if name == "cell" else ():
        assert row["snr_db"] == pytest.approx(10 - 37.6 * np.log10(row["distance_m"] / 90), abs=0.01)
        assert row["energy_j"] is None and row["x_m"] is None


def test_the_file_has_pythons_rows_and_is_not_overwritten(tmp_path):
    command = ["run", "sensors", "--set=duration_s=5", "--set=channel.tx_power_dbm=24", "--packets"]
    printed = shofa(*command, "-")
    assert "idle air skipped" in printed.stderr and "warning" not in printed.stderr
    ours = pandas.DataFrame(run(load("sensors", {"duration_s": 5, "channel.tx_power_dbm": 24}), packets=True).packets)
    pandas.testing.assert_frame_equal(pandas.read_csv(io.StringIO(printed.stdout)), ours, check_dtype=False)
    assert printed.stdout.startswith(
        "id,woke_s,x_m,y_m,distance_m,snr_db,delivered,delay_s,attempts,air_s,energy_j,cause,format\n"
    )
    (old := tmp_path / "old.csv").write_text("mine")
    assert "--force" in shofa(*command, old, status=2).stderr
    assert "--packets" in shofa(*command, old, "--out", old, "--force", status=2).stderr
    assert old.read_text() == "mine"


def test_ctrl_c_leaves_a_whole_file(tmp_path):
    with started("run", "sensors", "--packets", tmp_path / "packets.csv", "--out", "-") as process:
        for _ in range(40):
            process.stdout.readline()
        process.send_signal(signal.SIGINT)
        _, said = process.communicate(timeout=TIMEOUT_S)
    table = pandas.read_csv(tmp_path / "packets.csv")
    sent = next(line.split()[1] for line in said.splitlines() if line.startswith("sent"))
    assert process.returncode == 0 and len(table) == int(sent) > 5 and (table["format"] == 1).all()
