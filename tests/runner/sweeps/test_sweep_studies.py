"""Studies: a scenario with its sweep, its curves and its figure in one file."""

import shlex
import shutil

import pytest
from driving.commands import ROOT, shofa, summary_of
from driving.sweeping import ShuffledPool, rows_in, sweep_into

from shofa import InputError
from shofa.runner.plots.plotting import plot_files
from shofa.runner.sweeps.study import Study
from shofa.scenarios import load
from shofa.scenarios.loading import bundled_studies

STORED_STUDY = ROOT / "tests" / "fixtures" / "study-v1.toml"
NAMES = ("=2+2", "$k^2$, _so", "007", "# 1")
STUDY = """
frames = 5
[air]
scheme = "collision"
slots = 20
[sweep]
frames = 20
[sweep.vary]
traffic.phones = "8:14:6"
[sweep.plot]
panel = ["success", "delay"]
size = "3.5x2.8"
x_label = "Cost in $ and $"
""" + "".join(f"[[sweep.curves]]\nname = '{name}'\nair.replicas = {d}\n" for d, name in enumerate(NAMES, 1))


@pytest.fixture
def points_in(tmp_path):
    def points(text=STUDY, overrides=None, vary=None):
        (path := tmp_path / "study.toml").write_text(text)
        return Study(str(path)).points(overrides or {}, vary or {}, None)

    return points


def test_two_commands_give_the_figure_and_names_stay_text(tmp_path):
    (tmp_path / "mine.toml").write_text(STUDY)
    table = shofa("sweep", "mine.toml", "--workers", 1, cwd=tmp_path).stdout
    rows = rows_in(tmp_path / "mine.csv")
    assert [row["curve"] for row in rows[::2]] == ["'=2+2", "$k^2$, _so", "'007", "'# 1"]
    assert [(row["traffic.phones"], row["frames_run"]) for row in rows] == [("8", "20"), ("14", "20")] * 4
    assert "success" in table and all(name in table for name in NAMES)
    shofa("plot", "mine.toml", "--out", "by-study.svg", cwd=tmp_path)
    plot_files([tmp_path / "mine.csv"], tmp_path / "by-results.svg")
    picture = (tmp_path / "by-results.svg").read_text()
    assert picture == (tmp_path / "by-study.svg").read_text()
    assert 'width="252pt"' in picture and "Mean delay" in picture
    assert all(f"<!-- {name} -->" in picture.replace("\\$", "$") for name in (*NAMES, "Cost in $ and $"))

    command = summary_of("sweep", "mine.toml", "--batch", 0, "--frames", 10, cwd=tmp_path)["commands"][1]
    first = summary_of("sweep", "mine.toml", "--frames", 10, "--out", "short.csv", cwd=tmp_path)["points"][1]
    assert summary_of(*shlex.split(command)[1:], cwd=tmp_path)["lost"] == first["lost"] > 0


def test_a_curve_has_its_own_scheme_values_length_and_files(points_in, tmp_path):
    (tmp_path / "log.csv").write_text("time,id,payload\n0,1,aa\n")
    text = STUDY + '[[sweep.curves]]\nname = "cell"\nair.scheme = "coded"\nframes = 3\nvary.traffic.phones = [2]\n'
    *others, last = points_in(text + 'traffic = { model = "trace", trace = "log.csv" }\n')
    assert (len(others), last.labels) == (8, {"curve": "cell", "traffic.phones": "2"})
    assert (last.scenario.air.scheme, last.scenario.air.slots, last.scenario.frames) == ("coded", 20, 3)
    assert last.scenario.traffic.trace == tmp_path / "log.csv"
    assert load(tmp_path / "study.toml").frames == 5


def test_the_command_replaces_values_and_says_where_a_curve_wins(points_in, caplog):
    points = points_in(overrides={"frames": 7, "air.replicas": 9}, vary={"traffic.phones": [3]})
    assert [(each.scenario.frames, each.scenario.traffic.phones, each.scenario.air.replicas) for each in points] == [
        (7, 3, replicas) for replicas in (1, 2, 3, 4)
    ]
    assert "air.replicas is set, but the curves that name it keep their own value" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("air.replicas = 3", "air.replica = 3", 'in the curve "007": .*air.replica is not a scenario key'),
        ("air.replicas = 3", "colour = 3", 'in the curve "007": .*colour is not a scenario key'),
        ("air.replicas = 3", "air.scheme = 'irsa'", "in the curve \"007\": air.scheme 'irsa' is unknown"),
        ("air.replicas = 3", "air = 3", 'in the curve "007": .*air must be a table'),
        ("air.replicas = 3", "air.replicas = 1", "are the same point"),
        ("air.replicas = 3", "traffic.phones = 3", '"007": traffic.phones is both set and varied'),
        ("air.replicas = 3", "vary.seed = [1, 2]", 'and "007" varies seed'),
        ("name = '007'", "name = 7", "curve 3 is named 7"),
        ("name = '007'", "", "curve 3 has no name"),
        ("name = '007'", "name = '=2+2'", "two curves are named"),
        ("frames = 20", "version = 2", "sweep.version is 2 but this shofa reads version 1"),
        ("frames = 20", "batch_frame = 2", "sweep.batch_frame is not a key of a study; did you mean batch_frames"),
        ("frames = 20", "errors = 0", "sweep.errors is 0 but must be greater"),
        ('"8:14:6"', "8", "traffic.phones is 8 but must be a list"),
        ('"8:14:6"', '"8..14"', "sweep.vary traffic.phones=8..14: write a range"),
        ('"delay"', '"dealy"', "sweep.plot.panel is success,dealy but must be"),
        ('size = "3.5x2.8"', "size = 3", "sweep.plot.size is 3 but must be a line of text"),
        ("size =", "x_scale =", "sweep.plot.x_scale is 3.5x2.8 but must be log or linear"),
        ("size =", "sise =", "sweep.plot.sise is not an option"),
    ],
)
def test_a_fault_is_named_before_anything_runs(points_in, old, new, words):
    with pytest.raises(InputError, match=words):
        points_in(STUDY.replace(old, new))


def test_an_edited_study_resumes_what_is_the_same_and_refuses_what_is_not(points_in, tmp_path, caplog):
    out = tmp_path / "out.csv"
    before = sweep_into(out, points_in())
    renamed = sweep_into(out, points_in(STUDY.replace("007", "IRSA").replace("3.5x", "4x")), pool=object())
    assert [each.counts for each in renamed] == [each.counts for each in before]
    assert {(row["curve"], "4x2.8" in row["plot"]) for row in rows_in(out)[4:6]} == {("IRSA", True)}
    with pytest.raises(InputError, match=r'in the curve "=2\+2", air.replicas is 1 there and 5 here'):
        sweep_into(out, points_in(STUDY.replace("replicas = 1", "replicas = 5")))
    sweep_into(out, points_in(STUDY.rpartition("[[")[0]))
    assert len(rows_in(out)) == 8 and 'a curve "# 1", which the study lacks' in caplog.text


@pytest.mark.parametrize("name", bundled_studies())
def test_a_bundled_study_is_valid_and_is_also_a_scenario(name):
    study = Study(name)
    assert len({point.labels["curve"] for point in study.points({}, {}, study.batch_frames)}) == 4
    assert load(name).frames > 0


def test_the_papers_study_has_the_papers_transition(tmp_path):
    """The paper recovers 150 phones in 0.98 of its trials at 225 slots, and peeling stalls under 1.22 slots a phone."""
    points = Study("paper-success").points({}, {"air.slots": [171, 225]}, 100)[-2:]
    stalled, recovered = (each.fields()["success_rate"] for each in sweep_into(tmp_path / "out.csv", points))
    assert stalled < 0.1 and 0.95 <= recovered <= 1


def test_the_stored_file_of_format_3_still_resumes_and_plots(tmp_path):
    out, study = (
        shutil.copy(ROOT / "tests" / "fixtures" / "sweep-v3.csv", tmp_path / "out.csv"),
        Study(str(STORED_STUDY)),
    )
    plot_files([out], tmp_path / "out.svg")
    assert all(words in (tmp_path / "out.svg").read_text() for words in ("With retries", "Mean delay"))
    pool, points = ShuffledPool(), study.points({"frames": 30}, {}, study.batch_frames)
    assert sweep_into(out, points, pool=pool) == sweep_into(tmp_path / "fresh.csv", points)
    assert pool.ran == len(points) == 4
