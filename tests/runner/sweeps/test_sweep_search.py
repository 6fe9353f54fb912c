"""The Eb/N0 that a target loss needs."""

import json
import math

import numpy as np
import pytest
from driving.commands import shofa
from driving.sweeping import ShuffledPool, points_of, rows_in

from shofa import InputError
from shofa.runner import run, sweep
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.points import Report
from shofa.runner.sweeps.results.batch_sums import BatchSums
from shofa.runner.sweeps.results.paired_difference import Pairing
from shofa.runner.sweeps.results.result_file import ResultFile
from shofa.runner.sweeps.searches.required_ebn0 import EBN0, Search
from shofa.scenarios import load

TINY = {"air.slots": 12, "air.replicas": 2, "radio.link": "symbols", "frames": 80}


class OutagePool(ShuffledPool):
    """In place of a decoder: a phone is lost if its Rayleigh-faded Eb/N0 is under 0 dB, and all are lost above 50."""

    def finished(self, timeout_s):
        batch = self.held.pop(self.random.randrange(len(self.held)))
        self.ran += 1
        scenario, frames = batch.point.scenario, batch.frames
        phones = scenario.traffic.phones
        outage = -math.expm1(-(10 ** (-scenario.channel.ebn0_db / 10))) if phones <= 50 else 1
        lost = np.random.default_rng(batch.seed).binomial(phones, outage, frames)
        sums = {"lost": int(lost.sum()), "lost_squares": int(lost @ lost), "sent_times_lost": phones * int(lost.sum())}
        sent = phones * frames
        counts = Tally(trials=frames, sent=sent, sent_squares=phones * sent, decoded=sent - sums["lost"], **sums)
        return [(batch, Report([counts], [Pairing()], [BatchSums.of(counts)], 0.1, []))]


def search_of(*vary, target=0.1, **changes):
    return Search(points_of(*vary, scenario="cell", base=TINY, **changes), target)


def search_into(path, search, pool, stopped=lambda: False):
    with ResultFile(path, search.first_points) as result_file:
        search.run(pool, earlier=result_file.expect, record=result_file.record, stopped=stopped)
        result_file.conclude(search.results, EBN0)
    return search.rows()


def test_the_interval_holds_the_answer_that_theory_gives():
    search = search_of("seed=1:40", traffic__phones=50)
    search.run(OutagePool())
    exact_db = -10 * math.log10(-math.log(0.9))
    low, found, high = np.array([[row[f"required_{n}_db"] for n in ("low", "ebn0", "high")] for row in search.rows()]).T
    assert np.mean((low <= exact_db) & (exact_db <= high)) >= 0.92
    assert np.all((low <= found) & (found <= high))
    assert np.mean(found) == pytest.approx(exact_db, abs=0.08)
    # One point's own interval is worth 0.85 dB.
    assert 0.6 < np.median(high - low) < 1.6


@pytest.mark.parametrize("batches", [1, 9, 22])
def test_a_search_resumes_to_the_same_bytes_and_repeats_nothing(tmp_path, batches):
    whole, first, second = OutagePool(), OutagePool(), OutagePool()
    expected = search_into(tmp_path / "whole.csv", search_of("traffic.phones=20,40"), whole)
    early = search_into(tmp_path / "cut.csv", search_of("traffic.phones=20,40"), first, lambda: first.ran == batches)
    assert [row["required_ebn0_db"] for row in early] == [None, None]
    assert search_into(tmp_path / "cut.csv", search_of("traffic.phones=20,40"), second) == expected
    assert (tmp_path / "cut.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()
    assert first.ran + second.ran == whole.ran
    assert search_into(tmp_path / "many.csv", search_of("traffic.phones=20,40"), OutagePool(7, batches)) == expected


def test_an_overloaded_cell_is_given_up_quickly():
    search, pool = search_of("traffic.phones=60"), OutagePool()
    search.run(pool)
    (row,) = search.rows()
    assert (row["required_ebn0_db"], row["required_low_db"], row["required_high_db"]) == (None, 60, None)
    assert pool.ran == row["points_tried"] < 10


def test_the_command_finds_an_ebn0_that_holds_under_another_seed(tmp_path):
    out, sets = tmp_path / "out.csv", [word for key, value in TINY.items() for word in ("--set", f"{key}={value}")]
    done = shofa("sweep", *sets, "--vary", "traffic.phones=8", "--target-loss", 0.1, "--out", out, "--json")
    (row,) = json.loads(done.stdout)["points"]

    def interval_at(ebn0_db):
        return run(load("cell", TINY | {"traffic.phones": 8, EBN0: ebn0_db, "seed": 9, "frames": 150})).loss_interval

    assert interval_at(row["required_high_db"])[0] < 0.1 < interval_at(row["required_low_db"])[1]
    assert row["required_high_db"] - row["required_low_db"] < 3
    assert {float(each["required_ebn0_db"]) for each in rows_in(out)} == {row["required_ebn0_db"]}
    assert sweep(load("cell", TINY), {"traffic.phones": [8]}, target_loss=0.1, out=out) == [row]


@pytest.mark.parametrize(
    ("vary", "changes", "words"),
    [
        ("channel.snr_db=1,2", {}, "cannot be varied"),
        ("seed=1", {"target": 0.01}, "80 frames cannot show a loss under 0.01, but 300 can"),
        ("seed=1", {"target": math.nan}, "must be from"),
        ("seed=1", {"frames": 0}, "would never end"),
    ],
)
def test_what_cannot_be_searched_is_refused(vary, changes, words):
    with pytest.raises(InputError, match=words):
        search_of(vary, **changes)
