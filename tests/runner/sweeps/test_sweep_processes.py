"""`shofa sweep` with real workers, here and on a Dask cluster, and what it survives."""

import json
import multiprocessing
import os
import resource
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack, closing, contextmanager

import pytest
from commands import TIMEOUT_S, lines_in, said, shofa, started, summary_of
from sweeping import LOADS, SMALL_FLAGS, points_of, results_of, rows_in, sweep_into

from shofa import InputError
from shofa.runner.sweeps.cluster import ClusterPool
from shofa.runner.sweeps.driver import Sweep
from shofa.runner.sweeps.table import parse_results
from shofa.runner.sweeps.workers import LocalPool

SWEEP = ["sweep", *SMALL_FLAGS, "--vary", LOADS]


def expected_bytes(tmp_path, points, errors=None):
    sweep_into(tmp_path / "expected.csv", points, errors)
    return (tmp_path / "expected.csv").read_bytes()


def assert_resumes(out):
    """Going on from what the file holds gives the same as a fresh sweep."""
    kept = [result.counts.frames for result in parse_results(out.read_text(), out).values()]
    points = points_of(frames=max(kept) + 10)
    sweep_into(out, points)
    assert out.read_bytes() == expected_bytes(out.parent, points)


def test_the_number_of_workers_does_not_change_the_file(tmp_path):
    out = tmp_path / "out.csv"
    told = summary_of(*SWEEP, "--frames", 95, "--errors", 200, "--workers", 2, "--out", out)
    with closing(LocalPool(1)) as pool:
        sweep_into(tmp_path / "one.csv", points_of(frames=95), 200, pool)
    assert (
        out.read_bytes() == (tmp_path / "one.csv").read_bytes() == expected_bytes(tmp_path, points_of(frames=95), 200)
    )
    assert [(point["traffic.phones"], point["lost"]) for point in told["points"]] == [
        (int(row["traffic.phones"]), int(row["lost"])) for row in rows_in(out)
    ]


def test_sigkill_leaves_no_worker_and_a_file_that_resumes(tmp_path):
    out = tmp_path / "out.csv"
    with started(*SWEEP, "--frames", 0, "--workers", 2, "--out", out) as process:
        said(process, "of 3 points")
        process.kill()
        # The workers hold the pipes too, so these close only when the last has gone.
        assert "Traceback" not in process.communicate(timeout=TIMEOUT_S)[1]
    assert_resumes(out)


def test_ctrl_c_leaves_one_row_for_each_point(tmp_path):
    out = tmp_path / "out.csv"
    with started(*SWEEP, "--frames", 0, "--workers", 2, "--out", out, start_new_session=True) as process:
        said(process, "of 3 points")
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=TIMEOUT_S)[1]
    assert (process.returncode, "the same command resumes" in errors, "Traceback" in errors) == (1, True, False)
    assert len(rows_in(out)) == len({row["hash"] for row in rows_in(out)}) > 0


def test_a_full_disk_keeps_the_finished_work(tmp_path):
    out = tmp_path / "out.csv"
    results_of(points_of(frames=1))  # the kernels' cache must not meet the limit

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": "1"}
    done = shofa(*SWEEP, "--frames", 0, "--out", out, status=1, preexec_fn=limit_files, env=environment)
    assert f"{out}: File too large" in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["out.csv"]
    assert_resumes(out)


def test_a_dead_workers_batch_is_run_again():
    points, killed = points_of(), []

    def kill_workers_once(result):
        for child in [] if killed else set(multiprocessing.active_children()) - others:
            child.kill()
            killed.append(child)

    others, sweep = set(multiprocessing.active_children()), Sweep(points)
    expected = results_of(points)
    with closing(LocalPool(2)) as pool:
        sweep.run(pool, record=kill_workers_once)
    assert len(killed) == 2
    assert sweep.results == expected


def test_a_bad_point_stops_the_command_before_it_writes(tmp_path):
    done = shofa(*SWEEP, "--vary", "air.replicas=3,30", "--out", tmp_path / "out.csv", status=2)
    assert done.stderr.count("\n") == 1
    assert "air.replicas is 30" in done.stderr
    assert not list(tmp_path.iterdir())


def test_a_batch_that_failed_is_rerun_alone_and_recorded(tmp_path):
    vary = ["traffic.phones=12", "air.replicas={2=0.25, 3=0.75}"]
    (result,) = results_of(points_of(*vary, frames=1000), errors=1)
    flags = [word for text in vary for word in ("--vary", text)]
    printed = shofa("sweep", *SMALL_FLAGS, *flags, "--frames", 1000, "--batch", result.failed_batch).stdout
    rerun = summary_of(*shlex.split(printed)[1:], "--record", "batch", "--out", "frames.jsonl", cwd=tmp_path)
    assert (rerun["frames"], rerun["lost"]) == (10, result.counts.lost)
    assert sum(12 - len(line["phones"]) for line in lines_in(tmp_path / "frames.jsonl")) == result.counts.lost > 0
    assert (tmp_path / "batch.sigmf-data").stat().st_size > 0


@contextmanager
def dask(folder, role, *arguments):
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    command = [sys.executable, "-P", "-m", f"distributed.cli.dask_{role}", *loopback, *arguments]
    with subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_dask_gives_the_same_counts_though_a_worker_is_killed(tmp_path, tmp_path_factory):
    pytest.importorskip("distributed")
    elsewhere = tmp_path_factory.mktemp("cluster")
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask(elsewhere, "scheduler", "--port", "0"))
        address = said(scheduler, "Scheduler at").split()[-1]
        options = [address, "--no-nanny", "--nthreads", "1", "--local-directory", str(elsewhere)]
        workers = [stack.enter_context(dask(elsewhere, "worker", *options)) for _ in range(2)]
        for worker in workers:
            said(worker, "Registered to")

        points = points_of(frames=100)
        sweep = Sweep(points, 200)
        with closing(ClusterPool(address)) as pool:
            sweep.run(pool, record=lambda result: workers[0].kill())
            assert workers[0].wait(TIMEOUT_S) == -signal.SIGKILL
            assert sweep.results == results_of(points, 200)

            # The trace is named from a folder that is not the worker's.
            trace = tmp_path / "trace.csv"
            trace.write_text("time,id,payload\n" + "".join(f"{n / 1000},{n},0\n" for n in range(300)))
            flags = ["--set", "traffic.model=trace", "--set", "traffic.trace=trace.csv", "--vary", "air.key=1,2"]
            command = ["sweep", *SMALL_FLAGS, *flags, "--frames", 30, "--scheduler", address, "--out", "out.csv"]
            assert len(json.loads(shofa(*command, "--json", cwd=tmp_path).stdout)["points"]) == 2
            traced = points_of("air.key=1,2", traffic__model="trace", traffic__trace=trace)
            assert (tmp_path / "out.csv").read_bytes() == expected_bytes(tmp_path, traced)

            with pytest.raises(ConnectionError, match="lost the Dask scheduler"):
                Sweep(points_of(frames=0)).run(pool, record=lambda result: scheduler.kill())


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:8787", "tcp://127.0.0.1:99999"])
def test_a_malformed_scheduler_address_is_refused(address):
    with pytest.raises(InputError, match="must be tcp://HOST:PORT"):
        ClusterPool(address)
