"""The [decoder] table in sweeps, and keys that hold hex, with a plug-in that has no slots."""

import functools
import shutil

import pytest
from driving.commands import ROOT
from driving.sweeping import ShuffledPool, points_of, results_of, rows_in, sweep_into
from plug_ins.click_scheme import Clicks

from shofa import InputError
from shofa.cli.options import overrides_from
from shofa.runner import sweep
from shofa.runner.plots.plotting import plot_files
from shofa.runner.sweeps.pools.local import LocalPool
from shofa.runner.sweeps.results.csv_format import parse_results
from shofa.runner.sweeps.results.result import RELEASED_DECODING
from shofa.scenarios import load
from shofa.schemes import registry
from shofa.schemes.collision import CollisionAir

FIXTURES = ROOT / "tests" / "fixtures"
CLICKS = {"channel": {"fading": "none", "snr_db": 40}, "frames": 2}
CLICKS |= {"radio.sample_rate_hz": 40_000, "traffic.payload_bytes": 0, "traffic.model": "poisson"}
WORDS = ("12345678", "1234E567", "00112233", "1e5", "0x1F", "2C0F7995")


@pytest.fixture(autouse=True)
def clicks(monkeypatch):
    monkeypatch.setitem(registry._registered, "clicks", Clicks)


def clicks_at(*vary, **overrides):
    return points_of(*vary, scenario=load("cell", {"air": {"scheme": "clicks"}}), base=CLICKS, **overrides)


def test_every_key_of_the_table_has_a_column():
    assert clicks_at("seed=1")[0].decoding == RELEASED_DECODING


def test_methods_meet_the_same_samples_and_have_rows_and_curves_of_their_own(tmp_path):
    out, points = tmp_path / "out.csv", clicks_at("traffic.phones=10,20", "decoder.method=capture,default")
    results = sweep_into(out, points)
    capture, peel = rows_in(out)[2:]
    assert (capture["decoder.method"], peel["decoder.method"], peel["decoder.clean"]) == ("capture", "peel", "true")
    assert (capture["hash"], capture["sent"]) == (peel["hash"], peel["sent"])
    assert int(capture["lost"]) > int(peel["lost"])
    assert [each.labels for each in parse_results(out.read_text(), out).values()] == [each.labels for each in results]
    written, pool = out.read_bytes(), ShuffledPool()
    sweep_into(out, points, pool=pool)
    assert (pool.ran, out.read_bytes()) == (0, written)
    plot_files([out], tmp_path / "out.svg")
    assert all(f"Method: {name}" in (tmp_path / "out.svg").read_text() for name in ("capture", "peel"))


def test_a_registered_scheme_reaches_workers_that_share_no_memory():
    points, pool = clicks_at("decoder.method=capture,peel", traffic__phones=10), LocalPool(1, forks=False)
    try:
        assert results_of(points, pool=pool) == results_of(points)
    finally:
        pool.close()


def test_a_released_file_goes_on_with_peel_when_the_default_is_another(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(CollisionAir, "methods", ("peel", "combine"))
    out = shutil.copy(FIXTURES / "sweep-v1.csv", tmp_path / "out.csv")
    vary = {"traffic.phones": [90, 95], "air.replicas": [1]}
    call = functools.partial(sweep, vary=vary, out=out, workers=1)
    for frames in (30, 40):  # the second time, the file is in the new format
        caplog.clear()
        rows = call(load("irsa", {"frames": frames}))
        assert [(row["decoder.method"], row["frames_run"]) for row in rows] == [("peel", frames)] * 2
        assert 'was decoded with "peel", so it resumes with that' in caplog.text
    assert [row["success_rate"] is None for row in rows] == [True, False]
    before = rows_in(out)
    rows = call(load("irsa", {"frames": 10, "decoder.method": "combine"}))
    assert [(row["decoder.method"], row["frames_run"]) for row in rows] == [("combine", 10)] * 2
    assert rows_in(out)[:-2] == before and '"combine" gets rows of its own' in caplog.text


def test_a_users_columns_keep_their_cells_where_format_3_took_their_names(tmp_path):
    header, *lines = (FIXTURES / "sweep-v1.csv").read_text().splitlines()
    out = tmp_path / "out.csv"
    out.write_text("\n".join([f"curve,decoder,delay_ms,{header}", *(f"a,b,c,{line}" for line in lines)]))
    sweep_into(out, points_of("traffic.phones=90", "air.replicas=1", base={"frames": 1}))
    assert {(row["my_curve"], row["my_decoder"], row["my_delay_ms"]) for row in rows_in(out)} == {("a", "b", "c")}


@pytest.mark.parametrize("word", WORDS)
def test_hex_stays_text_in_set_and_in_a_table(word):
    for text in (f"air.sync_word={word}", f"air={{sync_word={word}, id_bits=16}}", f'air.sync_word="{word}"'):
        assert load("cell", overrides_from(["air={scheme=clicks}", text])).air.sync_word == word


@pytest.mark.parametrize("form", ["air.sync_word={}", "air={}"])
def test_hex_stays_text_in_a_sweep_and_its_file(tmp_path, form):
    items = WORDS if "sync_word" in form else [f"{{sync_word={word}}}" for word in WORDS]
    out, points = tmp_path / "out.csv", clicks_at(form.format(",".join(items)), traffic__phones=1, frames=1)
    assert tuple(point.scenario.air.sync_word for point in points) == WORDS
    sweep_into(out, points)
    labels = [[*each.labels.values()] for each in parse_results(out.read_text(), out).values()]
    assert labels == [[*point.labels.values()] for point in points]
    assert all(word in label for word, [label] in zip(WORDS, labels, strict=True))
    again = clicks_at(form.format(",".join(label for [label] in labels)), traffic__phones=1, frames=1)
    assert [point.empty_results()[0].hash for point in again] == [row["hash"] for row in rows_in(out)]


@pytest.mark.parametrize("word", WORDS)
def test_hex_without_quotes_in_a_file_is_refused_with_the_remedy(tmp_path, word):
    (path := tmp_path / "mine.toml").write_text(f'[air]\nscheme = "clicks"\nsync_word = {word}\n')
    with pytest.raises(InputError, match="put it in quotes"):
        load(path)
