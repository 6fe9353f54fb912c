"""`shofa.runner.sweep`: receivers on the same frames, scripts, and files that know whose results they hold."""

import functools
import os
import shutil
import subprocess
import sys
import threading

import numpy as np
import pytest
from driving.commands import ROOT, TIMEOUT_S
from driving.sweeping import SMALL, counted_alike, points_of, results_of, rows_in
from scipy import stats

from shofa import InputError
from shofa.runner import frames, run, sweep
from shofa.runner.plots.plotting import plot_files
from shofa.runner.scoring.summary import Tally
from shofa.runner.sweeps.points import Batch
from shofa.runner.sweeps.results.csv_format import parse_results
from shofa.runner.sweeps.results.paired_difference import Pairing
from shofa.runner.sweeps.user_code.fingerprints import fingerprint
from shofa.scenarios import load

IRSA = load("irsa", SMALL)
TINY = {"air.slots": 12, "radio.link": "symbols", "frames": 10}
PHONES = {"traffic.phones": [14]}

SCRIPT = """
import functools, runpy, sys
from shofa.runner import sweep
from shofa.runner.sweeps.pools.local import LocalPool
from shofa.scenarios import load

IDS = {"a", "bb", "ccc"}

def mine(frame):
    return [(len(name), 0) for name in IDS]

print("began")
LocalPool.__init__ = functools.partialmethod(LocalPool.__init__, forks=sys.argv[1] == "fork")
scenario = load("cell", runpy.run_path(sys.argv[2])["SETTINGS"] | {"frames": int(sys.argv[3])})
rows = sweep(scenario, {"traffic.phones": [8]}, receivers={"mine": mine, "built-in": None}, workers=2, out="out.csv")
print([row["false"] for row in rows])
"""


def deaf(frame):
    return []


def test_rows_are_those_of_the_command():
    rows = sweep(IRSA, {"traffic.phones": np.array([8, 14, 20])})
    assert rows == [
        {"traffic.phones": n} | each.fields() for n, each in zip((8, 14, 20), results_of(points_of()), strict=True)
    ]
    assert [row["offered_load"] for row in rows] == [0.4, 0.7, 1]


def test_receivers_hear_the_very_same_frames():
    heard = {"a": [], "b": []}

    def listener(name):
        return lambda frame: heard[name].append(frame.samples.tobytes()) or []

    cell = load("cell", TINY)
    rows = sweep(cell, PHONES, receivers={"a": listener("a"), "b": listener("b"), "built-in": None}, workers=1)
    assert heard["a"] == heard["b"] and len(set(heard["a"])) == 10
    assert rows[2]["lost"] == sweep(cell, PHONES, workers=1)[0]["lost"]
    assert [row["loss_difference"] for row in rows] == [pytest.approx(1 - rows[2]["loss_rate"])] * 2 + [None]


def test_the_paired_interval_is_students_over_frames():
    (point,) = points_of("traffic.phones=14")
    theirs, answers = [], {}
    for index in range(3):
        batch = load(point.scenario, {"seed": Batch(point, index).seed, "frames": 10})
        lines = []
        run(batch, on_frame=lambda result, truth, lines=lines: lines.append(result))
        for frame, line in zip(frames(batch), lines, strict=True):
            found = [(phone["id"], int(phone["payload"], 16)) for phone in line["phones"]]
            # The built-in receiver's answer, less some phones.
            answers[frame.samples.tobytes()] = found[1 + 4 * (frame.number % 2) :]
            theirs.append((14 - len(answers[frame.samples.tobytes()]), 14 - len(found)))
    receivers = {"worse": lambda frame: answers[frame.samples.tobytes()], "built-in": None, "same": None}
    worse, _, same = sweep(IRSA, PHONES, receivers=receivers)
    expected = stats.ttest_rel(*(np.array(theirs).T / 14)).confidence_interval()
    assert (worse["difference_low"], worse["difference_high"]) == pytest.approx(expected, abs=2e-4)
    assert (same["loss_difference"], same["difference_high"]) == (0, pytest.approx(1 - 0.05 ** (1 / 30)))


@pytest.mark.parametrize(("worse", "better"), [(0.03, 0), (0.1, 0.1), (0.5, 0.3)])
def test_the_paired_interval_holds_the_true_difference(worse, better):
    rng, held = np.random.default_rng(1), 0
    for _ in range(500):
        differences = rng.poisson(worse, 60) - rng.poisson(better, 60)
        pairing = Pairing.of(60, ((20, int(d)) for d in differences))
        _, low, high = pairing.difference(Tally(sent=1200, sent_squares=24_000))
        held += low <= (worse - better) / 20 <= high
    assert held >= 465


def test_with_retransmissions_nothing_is_paired(caplog):
    retried = load(IRSA, {"traffic.max_attempts": 2})
    rows = sweep(retried, PHONES, receivers={"built-in": None, "deaf": deaf}, workers=1)
    assert [row["loss_difference"] for row in rows] == [None, None] and "no paired difference" in caplog.text


def test_scripts_give_what_run_gives():
    def traffic(cell):
        while True:
            for _ in range(cell.frame % 4):
                cell.wake()
            yield cell.next_frame()

    def channel(bursts, rng):
        return np.full(len(bursts.ids), float(bursts.frame < 6))

    cell = load("cell", TINY | {"frames": 12})
    (row,) = sweep(cell, traffic=traffic, channel=channel)
    summary = run(cell, traffic=traffic, channel=channel)
    assert (row["sent"], row["lost"], row["ebn0_db"]) == (summary.sent, summary.lost, None)
    assert 0 < row["lost"] < row["sent"] < 20


def test_a_file_cut_between_two_receivers_resumes_to_the_same_bytes(tmp_path):
    def swept(name, most):
        receivers = {"deaf": deaf, "built-in": None}
        sweep(load(IRSA, {"frames": most}), PHONES, receivers=receivers, out=tmp_path / name, workers=1)
        return (tmp_path / name).read_text()

    whole, early, later = swept("whole.csv", 30), swept("cut.csv", 13), swept("later.csv", 20)
    (tmp_path / "cut.csv").write_text(early + later.splitlines(keepends=True)[1])
    assert swept("cut.csv", 30) == whole


def test_a_file_never_resumes_with_other_code(tmp_path):
    def guessing(phone):
        return lambda frame: [(phone, 0)]

    def traffic(cell):
        yield cell.next_frame()

    call = functools.partial(sweep, IRSA, PHONES, out=tmp_path / "out.csv", workers=1)
    assert call(receivers={"mine": guessing(1)}) == call(receivers={"mine": guessing(1)})
    for changes, words in (
        ({"receivers": {"mine": guessing(2)}}, 'the receiver "mine" has changed.*out=, or force=True'),
        ({"receivers": {"mine": None}}, 'the receiver "mine" has changed'),
        ({"receivers": {"mine": guessing(1), "more": None}}, 'made without the receiver "more"'),
        ({"receivers": {"mine": guessing(1)}, "traffic": traffic}, "made without the traffic script"),
        ({}, "varies traffic.phones and receiver"),
    ):
        with pytest.raises(InputError, match=words):
            call(**changes)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("LIMIT = 1", "LIMIT = 2"),
        ("np.zeros(5000)", "np.eye(1, 5000, 2500)[0]"),
        ("x + 1", "x + 2"),
        ("self.gain = 3", "self.gain = 4"),
        ("Tool(7)", "Tool(8)"),
        ("depth=5", "depth=6"),
        ("np.sum", "np.max"),
        ("y * 2", "y * 3"),
    ],
)
def test_a_fingerprint_follows_all_that_a_function_reaches_but_not_its_comments(before, after):
    source = """
import functools, numba, numpy as np
LIMIT = 1
TABLE = np.zeros(5000)
@functools.cache
def helper(x): return x + 1
@numba.njit
def kernel(y): return y * 2
class Tool:
    def __init__(self, size): self.size = size
    def tune(self): self.gain = 3
tool = Tool(7)
def mine(frame, depth=5): return [np.sum(TABLE) + helper(n) + kernel(n) + tool.size for n in range(LIMIT)] or mine
"""

    def digest(text):
        exec(text, namespace := {"__name__": "__main__"})
        return fingerprint(namespace["mine"])[0]

    assert digest(source) == digest("# a remark\nframe = 1\n" + source) != digest(source.replace(before, after))


def test_a_script_without_a_guard_runs_once_and_resumes_in_another_process(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    for seed, (method, most) in enumerate([("fork", 10), ("spawn", 20)]):
        command = [
            sys.executable,
            "script.py",
            method,
            ROOT / "tests" / "support" / "plug_ins" / "sweep_scheme.py",
            str(most),
        ]
        environment = os.environ | {"PYTHONHASHSEED": str(seed)}
        done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=TIMEOUT_S)
        assert done.stdout.startswith(f"began\n[{3 * most}, ") and done.stdout.count("began") == 1, done.stderr


def test_an_exception_keeps_its_kind_and_traceback_even_if_it_cannot_travel():
    lock = threading.Lock()

    def broken(frame):
        return {}["slot"]

    def worse(frame):
        raise OSError(lock)

    with pytest.raises(KeyError) as raised:
        sweep(IRSA, PHONES, receivers={"mine": broken})
    assert 'in broken\n    return {}["slot"]' in str(raised.value.__cause__)
    with pytest.raises(RuntimeError, match="OSError") as raised:
        sweep(IRSA, PHONES, receivers={"mine": worse})
    assert "raise OSError(lock)" in str(raised.value.__cause__)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {"traffic.phones": 5}}, "must be a list"),
        ({"vary": {"channel.fading": "frame"}}, "must be a list"),
        ({"vary": {"traffic.phones": []}}, "from 1 to 10,000 values"),
        ({"vary": ["traffic.phones=1,2"]}, "vary must map keys"),
        ({"receivers": [deaf]}, "must map names"),
        ({"receivers": {"mine": 3}}, "must be a function or None"),
        ({"receivers": {"": None}}, "a receiver's name"),
        ({"receivers": {"fine": deaf, "odd": lambda frame: 5}}, 'the receiver "odd"'),
        ({"workers": 0}, "workers is 0"),
        ({"out": 3}, "out is a int"),
        ({"workers": 2, "scheduler": "tcp://127.0.0.1:1"}, "^workers= is for this machine, and scheduler= for"),
        (
            {"vary": {"traffic.max_attempts": [2]}, "batch_frames": 7},
            r"frames \(30\) must be a multiple of batch_frames",
        ),
        ({"target_loss": 0.1}, '"collision" has none'),
    ],
)
def test_bad_arguments_are_named_as_python_has_them(arguments, words):
    with pytest.raises(InputError, match=words) as raised:
        sweep(IRSA, **arguments)
    assert "--" not in str(raised.value)


def test_the_stored_file_of_format_2_still_resumes_and_plots(tmp_path):
    out = shutil.copy(ROOT / "tests" / "fixtures" / "sweep-v2.csv", tmp_path / "out.csv")
    stored = list(parse_results(out.read_text(), out).values())
    assert [each.fields()["loss_difference"] for each in stored] == [None, 0, None, 0]
    plot_files([out], tmp_path / "out.svg")
    call = functools.partial(sweep, IRSA, {"traffic.phones": [8, 14]}, receivers={"a": None, "b": None}, workers=1)
    assert counted_alike(call(out=out)) == counted_alike(call())
    assert [row["frames_run"] for row in rows_in(out)] == ["30"] * 4 and stored[0].counts.frames == 20


def test_a_script_that_refers_to_sweep_keeps_its_released_digest():
    assert fingerprint(sweep).digest == "9bec9f9768bcba52794c7a41a0be27ba"


def test_a_script_that_refers_to_a_scenario_keeps_its_released_digest_whatever_keys_are_added():
    assert [fingerprint(load(name)).digest for name in ("cell", "paper", "unslotted")] == [
        "5ecb1a576327f0b17658707e1027f71a",
        "bd0d9863d7d894a10fd50f4c57ace92f",
        "e635b0d5a7b4b4707105be05ca5b17fa",
    ]
    assert fingerprint(load("cell", {"channel.power_levels_db": [0, 3]})).digest != fingerprint(load("cell")).digest
