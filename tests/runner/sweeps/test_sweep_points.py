"""Grids, hashes, batches and the order in which they count."""

import math
from dataclasses import replace

import pytest
from driving.sweeping import ShuffledPool, points_of, results_of

from shofa import InputError
from shofa.runner.inline import count
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.grid import parse_grid, text_of
from shofa.runner.sweeps.points import Batch
from shofa.runner.sweeps.results.point_hash import settings_of
from shofa.runner.sweeps.results.result import kept_counts
from shofa.runner.sweeps.scheduling import Sweep
from shofa.scenarios import Scenario, load
from shofa.scenarios.loading import bundled
from shofa.sim.settings import Channel

TRACE = "time,id,payload\n0.0,1,aa\n0.0,2,bb\n0.2,3,cc\n"


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1, 2,3", [1, 2, 3]),
        ("1:3,10:30:10", [1, 2, 3, 10, 20, 30]),
        ("0.1:0.35:0.1", [0.1, 0.2, 0.3]),
        ("2:-2:-2", [2, 0, -2]),
        ("slot,'a,b',it's.csv,default", ["slot", "a,b", "it's.csv", None]),
        ("{2=0.5, 3=0.5},[[0, 0], [1.5, -3]],true", [{"2": 0.5, "3": 0.5}, [[0, 0], [1.5, -3]], True]),
    ],
)
def test_lists_and_ranges(text, values):
    assert [point["k"] for point in parse_grid([f"k={text}"])] == values


@pytest.mark.parametrize("value", [3, -0.25, 1e-7, "frame", "10", "default", "a\nb", {"2": 0.5}, [[1, 2.5]], False])
def test_a_label_reads_back_as_its_value(value):
    assert parse_grid([f"k={text_of(value)}"]) == [{"k": value}]


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        (["traffic.phones"], "takes table.key=a,b,c"),
        (["traffic.phones=1,,2"], "empty value"),
        (["traffic.phones=0:2:10"], "first:last:step"),
        (["traffic.phones=1..9"], "first:last:step"),
        (["traffic.phones=1:9:0"], "first:last:step"),
        (["traffic.phones=1:1e99"], "limit of 10,000"),
        (["traffic.phones=1:200", "seed=1:200"], "40,000 points"),
        (["air.replicas={2=1"], "brackets"),
        (["seed=1", "seed=2"], "twice"),
        (["frames=1,2"], "cannot be varied"),
        (["air.slots=10,20"], "both set and varied"),
        (["traffic.phones=5,5.0"], "same point"),
        (["traffic.fones=5"], "did you mean traffic.phones"),
        (["air.replicas=3,21"], "at air.replicas=21: air.replicas is 21 but a frame has 20 slots"),
    ],
)
def test_bad_grids_are_refused(vary, words):
    with pytest.raises(InputError, match=words):
        points_of(*vary)


def test_the_last_points_trace_is_read_before_anything_runs(tmp_path):
    (tmp_path / "good.csv").write_text(TRACE)
    (tmp_path / "bad.csv").write_text(TRACE + "soon,4,dd\n")
    with pytest.raises(InputError, match=r"bad\.csv, line 5"):
        points_of(f"traffic.trace={tmp_path}/good.csv,{tmp_path}/bad.csv", traffic__model="trace")


def test_a_background_of_no_known_format_is_not_answered_with_another_commands_option(tmp_path):
    (tmp_path / "noise.sigmf-data").write_bytes(bytes(9000))
    with pytest.raises(FileNotFoundError, match=r"give channel\.background_format"):
        points_of(scenario="cell", channel__background=tmp_path / "noise.sigmf-data")


def test_the_hash_ignores_defaults_and_the_limit_but_nothing_else():
    def hash_with(**overrides):
        return points_of("traffic.phones=8", **overrides)[0].hash

    assert hash_with() == hash_with(channel__snr_db=10, frames=500)
    assert len({hash_with(), hash_with(seed=2), hash_with(channel__snr_db=9), hash_with(batch_frames=5)}) == 4


def test_a_key_added_later_leaves_the_settings_as_they_were():
    class LaterChannel(Channel, frozen=True):
        rain_db: float = 0.0

    class LaterScenario(Scenario, frozen=True):
        channel: LaterChannel = LaterChannel()
        weather: LaterChannel = LaterChannel()

    now = load("cell", {"channel.snr_db": 5})
    assert settings_of(LaterScenario(air=now.air, channel=LaterChannel(snr_db=5))) == settings_of(now)


def test_the_hash_follows_a_files_contents_and_not_its_place(tmp_path):
    def point_with(name, text):
        (tmp_path / name).write_text(text)
        return points_of("seed=1", traffic__model="trace", traffic__trace=tmp_path / name)[0]

    first = point_with("a.csv", TRACE)
    assert first.hash == point_with("b.csv", TRACE).hash
    assert first.hash != point_with("a.csv", TRACE + "0.3,4,dd\n").hash
    with pytest.raises(InputError, match=r"a\.csv is not as it was"):
        Batch(first, 0).run()


@pytest.mark.parametrize("seed", range(3))
def test_a_point_stops_on_the_shortest_run_of_batches_whatever_their_timing(seed):
    points = points_of(frames=100)
    results = results_of(points, errors=60, pool=ShuffledPool(size=7, seed=seed))
    for point, result in zip(points, results, strict=True):
        expected = Tally()
        while expected.errors < 60 and expected.frames < 100:
            expected += Batch(point, expected.frames // 10).run().counts[0]
        assert result.counts == expected
    assert results[-1].counts.frames == 10 < results[0].counts.frames


def test_batches_and_points_have_seeds_of_their_own():
    assert len({Batch(point, index).seed for point in points_of() for index in range(100)}) == 300


def test_the_time_left_follows_the_work_left():
    sweep, pool = Sweep(points_of("traffic.phones=8", frames=40)), ShuffledPool()
    assert sweep.progress(0).left_s == math.inf
    sweep.run(pool, stopped=lambda: pool.ran == 1)
    assert sweep.progress(elapsed_s=2).left_s == pytest.approx(6)


def test_an_alarm_is_not_cut_into_short_batches():
    (point,) = points_of("traffic.phones=200", traffic__model="alarm", traffic__alarm_s=0.3, frames=40)
    assert results_of([point])[0].counts.sent == 200


def test_retransmissions_run_whole_and_several_runs_are_the_intervals_trials():
    (one,) = points_of("traffic.phones=15", traffic__max_attempts=3)
    (three,) = points_of("traffic.phones=15", traffic__max_attempts=3, frames=90, batch_frames=30)
    runs = [count(load(one.scenario, {"seed": Batch(one, index).seed})) for index in range(3)]
    assert results_of([one])[0].counts == kept_counts(runs[0])
    counts = results_of([three])[0].counts
    assert (counts.trials, counts.lost_squares) == (3, sum(run.lost**2 for run in runs))
    assert counts.pending == sum(run.pending for run in runs) > 0
    with pytest.raises(InputError, match="multiple of --batch-frames"):
        points_of(traffic__max_attempts=3, batch_frames=20)
    with pytest.raises(InputError, match="give its length with --batch-frames"):
        points_of(traffic__max_attempts=3, frames=0)


def test_the_interval_is_wider_than_one_over_packets():
    counts = results_of(points_of("traffic.phones=14", frames=100))[0].counts
    low, high = counts.loss_interval()
    over_packets = 2 * 1.96 * math.sqrt(counts.loss_rate * (1 - counts.loss_rate) / counts.sent)
    assert low < counts.loss_rate < high
    assert high - low > 1.5 * over_packets
    assert replace(counts, sent=0, lost=0).loss_interval() == (0, 1)


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_scenario_can_be_swept(name):
    (point,) = points_of("seed=5", scenario=name, base={"frames": 1, "traffic.phones": load(name).traffic.phones})
    counts = results_of([point])[0].counts
    assert (counts.frames, counts.trials) == (1, 1)
