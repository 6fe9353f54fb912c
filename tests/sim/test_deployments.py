"""A fixed population: its link budget, its traffic, and what each device keeps."""

import math

import numpy as np
import pandas
import pytest
from inputs.deployments import placed, sensors

from shofa import InputError
from shofa.runner import frames, run
from shofa.runner.transmit.world import World
from shofa.scenarios import load

# At 2 km the path loses 120.9 + 37.6 x 0.30103 = 132.22 dB, so 14 dBm arrives as -118.22 dBm. The noise is -169 dBm/Hz,
# and 256 kBd is 54.08 dB Hz, an LR-FHSS channel of 136,719 Hz is 51.36, and the plug-in's 250 kS/s is 53.98.
SNRS_AT_2_KM_DB = {"unslotted": -3.30, "coded": -3.30, "lr-fhss": -0.58, "windowed": -3.20}
WATTS = 0.02512  # 14 dBm


def table_of(scenario, **scripts):
    return pandas.DataFrame(run(scenario, packets=True, **scripts).packets)


def sent_in(scenario, traffic=None):
    """The truth's packets, without decoding them."""
    lines = []
    World(scenario, truth=lines.append, may_skip=True).run(lambda block: None, traffic)
    return pandas.DataFrame([row for line in lines for row in line["phones"].rows()])


@pytest.mark.parametrize("scheme", SNRS_AT_2_KM_DB)
def test_the_link_budget_is_the_one_worked_by_hand_and_the_samples_have_it(scheme):
    def once_from(distance_m):
        def script(cell):
            cell.places_m[0] = 0.6 * distance_m, -0.8 * distance_m
            yield cell.env.timeout(0.2)
            cell.wake(id=0)

        return script

    scenario = sensors(scheme, traffic__devices=1, duration_s=0.4, channel__fading="none")
    [packet] = run(scenario, traffic=once_from(2000), packets=True).packets
    assert packet["distance_m"] == 2000 and packet["snr_db"] == pytest.approx(SNRS_AT_2_KM_DB[scheme], abs=0.011)
    assert packet["energy_j"] == pytest.approx(WATTS * packet["air_s"], rel=0.02)
    # Ten times nearer is 37.6 dB stronger. Two runs share their noise, so their difference is the packet alone.
    near, far = (np.concatenate([f.samples for f in frames(scenario, traffic=once_from(m))]) for m in (200, 1e9))
    quiet = np.concatenate([f.samples[8000:] for f in frames(scenario, traffic=once_from(1e9))])
    energy_over_density = np.sum(abs(near - far) ** 2) / np.mean(abs(quiet) ** 2)
    band_hz = {"lr-fhss": 136_719, "windowed": 250_000}.get(scheme, 256_000)
    measured_db = 10 * math.log10(energy_over_density / (packet["air_s"] * band_hz))
    assert measured_db == pytest.approx(SNRS_AT_2_KM_DB[scheme] + 37.6, abs=0.1)


def test_a_device_keeps_its_place_its_shadowing_and_its_crystal():
    sent = sent_in(sensors(traffic__devices=400, traffic__period_s=0.4, duration_s=1.2, channel__shadowing_db=8))
    by_id = sent.groupby("id")
    assert list(by_id.size().items()) == [(id, 3) for id in range(400)]
    assert (by_id[["x_m", "y_m", "snr_db", "offset_hz"]].nunique() == 1).all(axis=None)
    assert by_id["woke_s"].diff().dropna().to_numpy() == pytest.approx(0.4)
    first = by_id.first()
    shadowing_db = first["snr_db"] - (-9.92 - 37.6 * np.log10(first["distance_m"] / 3000))
    assert shadowing_db.std() == pytest.approx(8, rel=0.12) and abs(shadowing_db.mean()) < 1.3
    assert (first["distance_m"] < 1500).mean() == pytest.approx(0.25, abs=0.07) and first["distance_m"].max() <= 3000
    assert first["offset_hz"].std() == pytest.approx(8681 / math.sqrt(3), rel=0.1)
    assert first["woke_s"].mean() == pytest.approx(0.2, abs=0.02)


def test_a_line_of_sight_keeps_its_direction():
    scenario = sensors(traffic__devices=1, traffic__period_s=0.3, frames=6, radio__antennas=2, channel__fading="none")
    gains = np.hstack([frame.truth.gains for frame in frames(scenario, traffic=placed((866.025, 500)))])
    assert gains.shape == (2, 6) and gains[1] / gains[0] == pytest.approx(np.full(6, 1j), abs=1e-4)


def test_every_scheme_meets_the_same_devices_and_wakes():
    keys = {"traffic__devices": 4, "traffic__period_s": 2, "duration_s": 2.1}
    first, *others = (sent_in(sensors(scheme, **keys)).head(4) for scheme in ("unslotted", "coded", "lr-fhss"))
    assert all(other[["id", "woke_s", "x_m"]].equals(first[["id", "woke_s", "x_m"]]) for other in others)


def test_poisson_intervals_are_exponential():
    keys = {"traffic__devices": 20, "traffic__model": "poisson", "traffic__period_s": 1, "traffic__duty_cycle": 1}
    intervals_s = sent_in(sensors("collision", duration_s=30, **keys)).groupby("id")["woke_s"].diff().dropna()
    assert len(intervals_s) == pytest.approx(580, abs=75)
    assert (intervals_s > 1).mean() == pytest.approx(math.exp(-1), abs=0.07)


@pytest.mark.parametrize("scheme", ["unslotted", "coded", "windowed"])
def test_packets_wait_for_the_duty_cycle_and_are_counted(scheme, caplog):
    keys = {"traffic__devices": 2, "traffic__period_s": 0.5, "traffic__duty_cycle": 0.001, "duration_s": 10}
    summary = run(sensors(scheme, channel__cell_radius_m=300, channel__fading="none", **keys), packets=True)
    table = pandas.DataFrame(summary.packets)
    gaps_s = (table["woke_s"] + table["delay_s"]).groupby(table["id"]).diff().dropna()
    assert len(gaps_s) >= 4 and gaps_s.to_numpy() == pytest.approx(1000 * table["air_s"][0], abs=0.06)
    assert summary.sent + summary.pending == 40 and summary.pending >= 26
    assert caplog.text.count("traffic.period_s is 0.5, but a packet takes") == 1 and "duty_cycle" in caplog.text


def test_a_period_that_can_be_met_gets_no_warning(caplog):
    summary = run(
        sensors("collision", traffic__devices=5, traffic__period_s=0.2, traffic__duty_cycle=0.5, duration_s=2)
    )
    assert summary.sent >= 49 and "period_s" not in caplog.text


def test_retries_cost_energy_and_keep_the_duty_cycle():
    scenario = sensors("coded", traffic__devices=2, traffic__period_s=3, traffic__max_attempts=3, duration_s=7)
    starts_s = []

    def note(result, truth):
        starts_s.extend(truth["end_s"] for phone in truth["phones"] if phone["id"] == 1)

    table = table_of(scenario, traffic=placed((100, 0), (0, 30_000)), on_frame=note)
    near, far = (table[table["id"] == id].iloc[0] for id in (0, 1))
    assert (near["delivered"], near["attempts"], far["delivered"], far["attempts"]) == (1, 1, 0, 3)
    assert far["energy_j"] == pytest.approx(3 * near["energy_j"]) and far["cause"] == "weak"
    assert 100 * near["air_s"] <= min(np.diff(starts_s)) < 100 * near["air_s"] + 0.03


def test_power_control_lowers_a_near_devices_energy():
    keys = {"traffic__devices": 2, "traffic__period_s": 0.3, "frames": 3, "channel__power_control": 0.5}
    near, edge = sent_in(sensors(**keys), placed((300, 0), (0, 3000))).sort_values("id").itertuples()
    assert 10 * math.log10(edge.energy_j / near.energy_j) == pytest.approx(18.8, abs=0.01)
    assert near.snr_db - edge.snr_db == pytest.approx(18.8, abs=0.02)


def test_a_cell_too_large_for_its_edge_still_has_its_beacon():
    scenario = sensors("coded", traffic__devices=1, traffic__period_s=0.2, duration_s=1, channel__cell_radius_m=20_000)
    summary = run(scenario, traffic=placed((300, 0)))
    assert scenario.channel.snr_db < -40 and summary.decoded == summary.sent >= 4 and not summary.frames_missed


def test_a_script_moves_a_device():
    def drive_away(cell):
        for _ in range(3):
            cell.places_m[0] += 100, 0
            cell.wake(id=0)
            yield cell.env.timeout(1)

    assert (
        sent_in(sensors(traffic__devices=1, duration_s=3), drive_away)["x_m"].diff()[1:].tolist()
        == [pytest.approx(100)] * 2
    )


def test_other_models_draw_from_the_population():
    alarm = {"traffic__model": "alarm", "traffic__phones": 30, "traffic__alarm_s": 0.2}
    assert sorted(sent_in(sensors("collision", traffic__devices=30, duration_s=0.3, **alarm))["id"]) == [*range(30)]
    assert set(sent_in(sensors("collision", traffic__devices=3, traffic__phones=1, duration_s=9e-1))["id"]) == {0, 1, 2}
    with pytest.raises(InputError, match=r"traffic\.phones is 300 but traffic\.devices is only 3"):
        run(load("cell", {"traffic.devices": 3}))


@pytest.mark.parametrize(
    ("keys", "places_m", "words"),
    [
        ({}, [(1, 2)], r"each of the 2 devices, got an array of shape \(1, 2\)"),
        ({}, ["here", "there"], "an x and a y"),
        ({}, [(math.nan, 0), (math.nan, 0)], "must be finite"),
        (
            {"channel__snr_db": 10, "channel__cell_radius_m": None},
            [(1, 2), (3, 4)],
            r"only with channel\.cell_radius_m",
        ),
        ({"traffic__phones": 1, "traffic__devices": None}, [], r"set traffic\.devices"),
    ],
)
def test_bad_places_are_refused(keys, places_m, words):
    usual = {"traffic__devices": 2, "frames": 2} | ({} if "traffic__phones" in keys else {"traffic__period_s": 0.1})
    with pytest.raises(InputError, match=words):
        sent_in(sensors(**usual | keys), placed(*places_m))


def survivors(load, most_overlap):
    """The share of equal packets in pure ALOHA whose overlaps with others add up to no more than so many lengths."""
    rng = np.random.default_rng(1)
    overlaps = rng.random((50_000, 16)) * (np.arange(16) < rng.poisson(2 * load, (50_000, 1)))
    return np.mean(overlaps.sum(axis=1) <= most_overlap)


@pytest.mark.parametrize("offered", [0.5, 1, 2])
def test_capture_lies_above_pure_aloha_and_below_shannons_limit(offered):
    """A burst has 94 bits in about 150 symbols, so no code survives noise of over 1.85 times its power.

    A matched filter passes 0.91 of an overlapping burst, so that is 2 lengths of overlap. Ours survives 1.
    """
    traffic = {"devices": 100_000, "model": "poisson", "period_s": 100_000 * 0.00075 / offered}
    keys = {"air.replicas": 1, "decoder.method": "capture", "channel.fading": "none", "channel.snr_db": 20}
    delivered = 1 - run(load("unslotted", keys | {"traffic": traffic, "duration_s": 1})).loss_rate
    assert survivors(offered, 0) == pytest.approx(math.exp(-2 * offered), abs=0.01)
    assert math.exp(-2 * offered) < survivors(offered, 1) < delivered < survivors(offered, 2.03)
