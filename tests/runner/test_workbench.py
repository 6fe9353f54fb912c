"""Frames and arrays from Python, and receivers of one's own."""

import runpy
import sys
import threading

import numpy as np
import pytest
from driving.commands import ROOT, lines_in, shofa
from driving.signals import cell, simulated

from shofa import InputError
from shofa.runner import decode, frames, progress, run
from shofa.schemes import CodedBursts

SMALL = cell(frames=3, air__slots=20, traffic__phones=25)


def test_frames_are_what_simulate_writes_and_decode_finds_what_the_command_does(tmp_path):
    keys = ("--frames=3", "--set=air.slots=20", "--set=traffic.phones=25")
    shofa("simulate", *keys, "--to", tmp_path / "a.cf32", "--truth", tmp_path / "truth", "--bursts")
    shofa("decode", *keys, "--from", tmp_path / "a.cf32", "--out", tmp_path / "results")
    made = list(frames(SMALL))
    samples = np.concatenate([frame.samples for frame in made])
    assert [frame.number for frame in made] == [0, 1, 2] and samples.tobytes() == (tmp_path / "a.cf32").read_bytes()
    for lines in (decode(samples, SMALL), decode(samples.astype(complex).tolist(), SMALL)):
        assert [line | {"run": 0} for line in lines] == [line | {"run": 0} for line in lines_in(tmp_path / "results")]
    for frame, line in zip(made, lines_in(tmp_path / "truth"), strict=True):
        assert frame.truth.ids.tolist() == [phone["id"] for phone in line["phones"]]
        assert np.array(line["bursts"]["gain"]) @ [1, 1j] == pytest.approx(frame.truth.gains)
        assert (line["bursts"]["slot"], line["bursts"]["pilot"]) == (
            frame.truth.slots.tolist(),
            frame.truth.pilots.tolist(),
        )


@pytest.mark.parametrize("keys", [{}, {"radio__link": "symbols"}, {"air__code": "polar", "air__payload_bits": 101}])
def test_the_truth_and_the_public_blocks_explain_a_frames_symbols(keys):
    scenario = cell(frames=1, air__slots=8, traffic__phones=6, channel__snr_db=60, **keys)
    [frame], blocks = frames(scenario), CodedBursts(scenario.air)
    truth, expected = frame.truth, np.zeros_like(frame.symbols)
    for sender, slot, pilot, gain in zip(truth.senders, truth.slots, truth.pilots, truth.gains, strict=True):
        message = truth.ids[sender], truth.payloads[sender]
        burst = blocks.send(0, *message)[slot]
        expected[slot, : len(burst)] += gain * burst
        assert burst[:15] == pytest.approx(blocks.pilots[pilot])
        [bits] = blocks.code.decode(blocks.demodulate(burst, pilot))
        assert blocks.verify(0, bits) == message and blocks.verify(1, bits) is None
    np.testing.assert_allclose(frame.symbols, expected, atol=0.05)


@pytest.mark.parametrize(
    "scenario",
    [
        cell("unslotted", frames=3, traffic__phones=5),
        cell("irsa", frames=6, traffic__phones=140, traffic__max_attempts=3),
        cell("discovery", frames=4, air__capacity=5, traffic__phones=5),
        cell("noisy", frames=2, traffic__phones=5),
        cell(frames=3, air__slots=20, traffic__phones=5, channel__snr_db=-30),
    ],
    ids=lambda scenario: scenario.air.scheme,
)
def test_every_scheme_gives_all_its_frames_with_the_truth_of_a_run(scenario):
    truths, made = {}, list(frames(scenario))
    run(scenario, on_frame=lambda result, truth: truths.update({result["frame"]: truth}))
    assert [frame.number for frame in made] == list(range(scenario.frames))
    assert all(
        made[number].truth.ids.tolist() == [phone["id"] for phone in truth["phones"]]
        for number, truth in truths.items()
    )
    if scenario.air.scheme in ("unslotted", "coded"):
        assert np.array_equal(np.concatenate([frame.samples for frame in made]), simulated(scenario)[0])
        assert made[0].symbols is None


def test_frames_that_are_abandoned_leave_no_thread_and_a_scripts_error_comes_through():
    before, endless = set(threading.enumerate()), frames(cell("irsa", frames=0))
    assert next(endless).number == 0 and next(endless).number == 1
    [thread] = set(threading.enumerate()) - before
    endless.close()
    thread.join(60)
    assert not thread.is_alive()
    with pytest.raises(ZeroDivisionError):
        list(frames(SMALL, channel=lambda bursts, rng: 1 / 0))


@pytest.mark.parametrize(
    "scenario", [SMALL, cell("unslotted", frames=3, traffic__phones=25)], ids=["coded", "unslotted"]
)
def test_a_receiver_of_ones_own_is_scored_and_never_sees_the_truth(scenario):
    truths = [frame.truth for frame in frames(scenario)]

    def all_but_one(frame):
        assert sorted(vars(frame)) == ["number", "samples", "symbols"]
        truth = truths[frame.number]
        return [*zip(truth.ids[1:], truth.payloads[1:], strict=True), (5, 5)]

    summary = run(scenario, receiver=all_but_one)
    assert (summary.frames, summary.sent, summary.lost, summary.false) == (3, 75, 3, 3)


def test_a_receiver_may_return_values():
    scenario = cell("paper", frames=2, air__population=1000)
    truths = [frame.truth for frame in frames(scenario)]
    assert (
        run(
            scenario, receiver=lambda frame: zip(truths[frame.number].ids, truths[frame.number].values, strict=True)
        ).lost
        == 0
    )


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "gave None"),
        ("ab", "gave 'ab'"),
        ({1: 2}, "gave {1: 2}"),
        ((1, 2), "the item 1"),
        ([(1, 2, 3)], r"the item \(1, 2, 3\)"),
        ([(-1, 2)], "the id -1"),
        ([(1.0, 2)], "the id 1.0"),
        ([(1, 2**32)], "the payload 4294967296"),
        ([(1, "ff")], "the payload 'ff'"),
    ],
)
def test_a_receiver_that_returns_nonsense_is_told_so(answer, cause):
    with pytest.raises(InputError, match=f"must return .id, payload. pairs, but for frame 0 it .*{cause}"):
        run(cell("irsa", frames=1), receiver=lambda frame: answer)


def test_an_error_in_a_receiver_keeps_its_traceback():
    with pytest.raises(ValueError, match="reshape") as caught:
        run(cell("irsa", frames=1), receiver=lambda frame: frame.samples.reshape(7, 7))
    assert not isinstance(caught.value, InputError) and caught.traceback[-1].name == "<lambda>"


@pytest.mark.parametrize(
    ("samples", "cause"),
    [
        (np.zeros(10), "got float64; for I and Q in pairs"),
        (np.zeros((3, 10), complex), r"must have the shape \(samples,\), got \(3, 10\)"),
        (np.zeros(0, complex), "empty"),
        (1j, r"got \(\)"),
        ("air.cf32", "got <U8"),
        ([[1j], [1j, 2j]], "rows differ"),
    ],
)
def test_an_array_of_a_wrong_shape_or_type_is_refused(samples, cause):
    with pytest.raises(InputError, match=cause):
        decode(samples, SMALL)


def test_an_array_at_another_rate_needs_that_rate(caplog):
    samples = simulated(cell(frames=3, air__slots=20, traffic__phones=10, impairments__source_rate_hz=2.4e6))[0]
    assert [len(line["phones"]) for line in decode(samples, SMALL, rate_hz=2.4e6)] == [10] * 3
    assert decode(samples, SMALL) == [] and "no beacon" in caplog.text and "rate_hz" in caplog.text
    with pytest.raises(InputError, match="rate_hz must be a positive number"):
        decode(samples, SMALL, rate_hz=0)


def test_the_example_receiver_is_short_and_follows_the_built_in_one():
    path = ROOT / "scenarios" / "examples" / "own_receiver.py"
    peel, scenario = runpy.run_path(str(path))["peel"], cell(frames=2, radio__link="symbols")
    assert len(path.read_text().splitlines()) < 60
    assert run(scenario, receiver=peel).loss_rate < 0.01
    assert run(cell(frames=1, radio__link="symbols", traffic__phones=600), receiver=peel).loss_rate > 0.5


def test_long_work_shows_a_bar_in_a_notebook_and_none_in_a_log(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_QUIET_S", 0)
    run(cell("irsa", frames=2))
    assert capsys.readouterr().err == ""
    monkeypatch.setitem(sys.modules, "ipykernel", sys)
    run(cell("irsa", frames=2))
    assert "#-" in (shown := capsys.readouterr().err) and "1 of 2 frames" in shown


@pytest.mark.parametrize("name", ["cell", "unslotted"])
def test_a_pair_given_twice_counts_once(name):
    scenario = cell(name, frames=2, traffic__phones=5)
    sent = {frame.number: list(zip(frame.truth.ids, frame.truth.payloads, strict=True)) for frame in frames(scenario)}
    summary = run(scenario, receiver=lambda frame: 2 * sent.get(frame.number, []))
    assert (summary.decoded, summary.false) == (10, 0)
