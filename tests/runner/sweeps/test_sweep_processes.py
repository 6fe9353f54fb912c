"""`shofa sweep` with real workers, here and on a Dask cluster, and what it survives."""

import multiprocessing
import os
import resource
import shlex
import signal
from contextlib import closing

from driving.commands import TIMEOUT_S, lines_in, said, shofa, started, summary_of
from driving.sweeping import LOADS, SMALL_FLAGS, points_of, results_of, rows_in, sweep_into

from shofa import __version__
from shofa.cli.tables import sweep_table
from shofa.runner.sweeps.pools.local import LocalPool
from shofa.runner.sweeps.results.csv_format import parse_results
from shofa.runner.sweeps.scheduling import Sweep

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


def test_the_table_fits_80_columns_and_a_warning_is_given_once(tmp_path):
    vary = ["air.replicas=3,{2=0.5, 3=0.28, 8=0.22}", "traffic.backoff_frames=1,2", "traffic.max_attempts=2"]
    flags = [word for text in (*vary, "traffic.phones=80,90") for word in ("--vary", text)]
    flags += ["--set", "traffic.model=alarm", "--frames", 8, "--batch-frames", 4, "--out", tmp_path / "out.csv"]
    done = shofa("sweep", "irsa", *flags)
    assert max(map(len, done.stdout.splitlines())) <= 80
    assert "{2=0.5, 3=0.28, 8=0.22}" in done.stdout and done.stdout.count(" to ") == 8
    assert done.stderr.count("the alarm needs") == done.stderr.count("the run has 4;") == 1


def test_the_widest_numbers_fit_80_columns():
    row = dict.fromkeys(("frames_run", "sent", "lost", "false", "pending"), 123_456_789_012)
    row |= dict.fromkeys(("loss_rate", "loss_low", "loss_high", "phones_per_slot", "ebn0_db"), 0.000123456)
    table = sweep_table(["traffic.trace"], [row | {"traffic.trace": "long/" * 30}])
    assert max(map(len, table.splitlines())) <= 80 and "123,456,789,012" in table


def test_the_version():
    assert shofa("--version").stdout == f"shofa {__version__}\n"
