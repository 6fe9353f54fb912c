"""Sweeps on a Dask cluster whose scheduler has no shofa, and the ways in which a cluster can be wrong."""

import asyncio
import importlib
import json
import os
import runpy
import shutil
import signal
import subprocess
import sys
import threading
from contextlib import closing, contextmanager

import pytest
from driving.commands import ROOT, TIMEOUT_S, said, shofa, started
from driving.sweeping import LOADS, SMALL, SMALL_FLAGS, points_of, results_of, sweep_into

from shofa import InputError
from shofa.runner import sweep
from shofa.runner.sweeps.pools.cluster import ClusterPool
from shofa.runner.sweeps.scheduling import Sweep
from shofa.scenarios import load

pytest.importorskip("distributed")

SWEEP = ["sweep", *SMALL_FLAGS, "--vary", LOADS]
PHONES = {"traffic.phones": [8]}


@contextmanager
def dask(folder, role, *arguments, first_on_path=None):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *loopback, *arguments]
    path = os.pathsep.join(map(str, filter(None, [first_on_path, os.environ.get("PYTHONPATH")])))
    environment = os.environ | {"PYTHONPATH": path}
    with subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def worker(folder, address, first_on_path=None):
    options = [address, "--no-nanny", "--nthreads", "1", "--local-directory", str(folder)]
    with dask(folder, "worker", *options, first_on_path=first_on_path) as process:
        said(process, "Registered to")
        yield process


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    (folder / "without").mkdir()
    (folder / "without" / "shofa.py").write_text("raise ModuleNotFoundError(\"No module named 'shofa'\", name='shofa')")
    return folder


@contextmanager
def scheduler_in(folder):
    with dask(folder, "scheduler", "--port", "0", first_on_path=folder / "without") as process:
        yield process, said(process, "Scheduler at").split()[-1]


@pytest.fixture(scope="module")
def address(folder):
    with scheduler_in(folder) as (_, address), worker(folder, address, first_on_path=folder):
        yield address


def test_dask_gives_the_same_counts_though_a_worker_is_killed(folder, address):
    points = points_of(frames=100)
    work = Sweep(points, 200)
    with worker(folder, address) as doomed, closing(ClusterPool(address)) as pool:
        work.run(pool, record=lambda result: doomed.kill())
        assert doomed.wait(TIMEOUT_S) == -signal.SIGKILL
    assert work.results == results_of(points, 200)


def test_a_file_is_found_from_a_folder_that_is_not_the_workers(address, tmp_path):
    trace = tmp_path / "trace.csv"
    trace.write_text("time,id,payload\n" + "".join(f"{n / 1000},{n},0\n" for n in range(300)))
    flags = ["--set", "traffic.model=trace", "--set", "traffic.trace=trace.csv", "--vary", "air.key=1,2"]
    command = ["sweep", *SMALL_FLAGS, *flags, "--frames", 30, "--scheduler", address, "--out", "out.csv"]
    assert len(json.loads(shofa(*command, "--json", cwd=tmp_path).stdout)["points"]) == 2
    sweep_into(tmp_path / "here.csv", points_of("air.key=1,2", traffic__model="trace", traffic__trace=trace))
    assert (tmp_path / "out.csv").read_bytes() == (tmp_path / "here.csv").read_bytes()


def test_a_notebooks_functions_travel_and_their_errors_come_back(address):
    def traffic(cell):
        while True:
            for _ in range(cell.phones + cell.frame % 3):
                cell.wake()
            yield cell.next_frame()

    def broken(frame):
        raise ValueError("mine")

    async def in_a_notebook(**where):
        return sweep(load("irsa", SMALL), PHONES, traffic=traffic, receivers={"a": None, "b": lambda f: []}, **where)

    assert asyncio.run(in_a_notebook(scheduler=address)) == asyncio.run(in_a_notebook(workers=1))
    with pytest.raises(ValueError, match="mine") as raised:
        sweep(load("irsa", SMALL), PHONES, receivers={"b": broken}, scheduler=address)
    assert 'raise ValueError("mine")' in str(raised.value.__cause__)


def test_a_scheme_that_a_script_registered_travels(address):
    script = runpy.run_path(str(ROOT / "tests" / "support" / "plug_ins" / "sweep_scheme.py"))
    scenario = load("cell", script["SETTINGS"])
    rows = sweep(scenario, PHONES, scheduler=address)
    assert rows == sweep(scenario, PHONES, workers=1) and 0 < rows[0]["lost"] < rows[0]["sent"]


def test_a_plug_ins_code_is_compared_with_the_workers_and_the_files(folder, address, tmp_path, monkeypatch):
    source = (ROOT / "tests" / "support" / "plug_ins" / "sweep_scheme.py").read_text()
    for place in (folder, tmp_path):
        (place / "plugged.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    scenario, out = load("cell", importlib.import_module("plugged").SETTINGS), tmp_path / "out.csv"
    assert sweep(scenario, PHONES, scheduler=address, out=out) == sweep(scenario, PHONES, workers=1)
    (tmp_path / "plugged.py").write_text(source.replace("atol=0.5", "atol=0.25"))
    scenario = load("cell", importlib.reload(sys.modules["plugged"]).SETTINGS)
    with pytest.raises(InputError, match='other code in plugged, which the scheme "plain-aloha" needs'):
        sweep(scenario, PHONES, scheduler=address)
    with pytest.raises(InputError, match='the code of the scheme "plain-aloha" has changed'):
        sweep(scenario, PHONES, workers=1, out=out)


def test_what_workers_cannot_run_is_refused_before_the_file_is_touched(folder, address, tmp_path, monkeypatch):
    def imports_it(frame):
        import differs

        return differs.receive(frame)

    out, lock = tmp_path / "out.csv", threading.Lock()
    out.write_text("precious")
    for name in ("only_here", "differs"):
        (tmp_path / f"{name}.py").write_text("def receive(frame):\n    return []\n")
    (folder / "differs.py").write_text("def receive(frame):\n    return [(1, 1)]\n")
    monkeypatch.syspath_prepend(tmp_path)
    for receiver, words in (
        (lambda frame: [] if lock else None, 'the receiver "mine" cannot be sent to workers'),
        (__import__("only_here").receive, 'cannot import only_here, which the receiver "mine" needs'),
        (__import__("differs").receive, "the worker at tcp://.* has other code in differs"),
        (imports_it, "has other code in differs"),
    ):
        with pytest.raises(InputError, match=words):
            sweep(load("irsa", SMALL), PHONES, receivers={"mine": receiver}, scheduler=address, out=out, force=True)
    assert out.read_text() == "precious"


def test_wrong_workers_and_a_scheduler_that_stops_each_get_one_message(folder, tmp_path):
    other = tmp_path / "other"
    for name in ("decoder", "radio", "runner", "scenarios", "schemes", "sim", "transports"):
        shutil.copytree(ROOT / name, other / "shofa" / name, ignore=shutil.ignore_patterns("*.nb?"))
    shutil.copy(ROOT / "__init__.py", other / "shofa")
    with open(other / "shofa" / "schemes" / "collision.py", "a") as file:
        file.write("CHANGED = True\n")
    with scheduler_in(folder) as (scheduler, address):
        # This one joins after the sweep has begun.
        with closing(ClusterPool(address)) as pool:
            pool.check(points := points_of())
            with worker(folder, address, other), pytest.raises(InputError, match="runs other shofa code"):
                Sweep(points).run(pool)
        with worker(folder, address, folder / "without"), pytest.raises(InputError, match="cannot import shofa"):
            sweep(load("irsa", SMALL), PHONES, scheduler=address)
        with started(*SWEEP, "--scheduler", address, "--out", tmp_path / "out.csv") as process:
            said(process, "waiting for workers")
            scheduler.terminate()
            errors = process.communicate(timeout=TIMEOUT_S)[1]
    assert (process.returncode, errors.count("\n")) == (1, 1) and "lost the Dask scheduler" in errors, errors


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:8787", "tcp://127.0.0.1:99999"])
def test_a_malformed_scheduler_address_is_refused(address):
    with pytest.raises(InputError, match="must be tcp://HOST:PORT"):
        ClusterPool(address)


def test_a_script_that_draws_from_np_random_gives_the_same_counts_as_here(address):
    def traffic(cell):
        import numpy as np

        while True:
            for _ in range(np.random.poisson(15)):
                cell.wake()
            yield cell.next_frame()

    arguments = {"traffic": traffic, "batch_frames": 5}
    (there,) = sweep(load("irsa", SMALL), scheduler=address, **arguments)
    assert [there] == sweep(load("irsa", SMALL), workers=1, **arguments)
    assert there["sent_squares"] > there["sent"] ** 2 / there["trials"]  # equal only if every run sent as many
