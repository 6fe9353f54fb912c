"""A script that ignores the generator it is handed still draws anew in each batch, and the same on any workers."""

import multiprocessing
import random
from contextlib import closing

import numpy as np
from driving.sweeping import results_of
from plug_ins.drawing_script import KEPT, draw_from_everything, noting_channel

from shofa.runner import sweep
from shofa.runner.sweeps.points import make_points
from shofa.runner.sweeps.pools.local import LocalPool
from shofa.runner.sweeps.user_code.scripts import Scripts
from shofa.scenarios import load

TINY = {"air.slots": 6, "traffic.phones": 2, "radio.link": "symbols", "frames": 6}


def test_draws_are_distinct_and_the_same_for_any_workers(tmp_path):
    def draws(name, seed=1, **where):
        sweep(load("cell", TINY | {"seed": seed}), channel=noting_channel(tmp_path / name), batch_frames=1, **where)
        draw_from_everything()  # the caller's state must not matter
        return sorted((tmp_path / name).read_text().split())

    alone = draws("alone", workers=1)
    assert len(set(alone)) == 6 * 7
    assert draws("three", workers=3) == alone
    assert not set(draws("other", seed=2, workers=1)) & set(alone)

    points = make_points("cell", TINY | {"seed": 1}, [{}], 1, Scripts(channel=noting_channel(tmp_path / "sent")))
    with closing(LocalPool(1, forks=False)) as pool:  # sent as a cluster's batches are
        results_of(points, pool=pool)
    assert sorted((tmp_path / "sent").read_text().split()) == alone


def test_the_callers_generators_are_left_as_they_were(tmp_path):
    def next_draws(between):
        for seed in (np.random.seed, random.seed, KEPT[1].seed, KEPT[2].seed):
            seed(3)
        KEPT[0].bit_generator.state = np.random.PCG64(3).state
        draw_from_everything()
        between()
        return draw_from_everything()

    def swept():
        sweep(load("cell", TINY), channel=noting_channel(tmp_path / "draws"), workers=1)

    assert next_draws(swept) == next_draws(lambda: None)


def lost_in_a_sweep(workers):
    return sweep(load("irsa", {"air.slots": 20, "traffic.phones": 18, "frames": 30}), workers=workers)[0]["lost"]


def test_a_sweep_runs_inside_the_users_own_pool():
    expected = lost_in_a_sweep(1)
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.map(lost_in_a_sweep, [None, 2]) == [expected] * 2
