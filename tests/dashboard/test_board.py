"""What the dashboard's server makes of published messages, without sockets."""

import json
import os
import subprocess
import sys
import tracemalloc

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from web.dashboards import frame, status

from shofa.dashboard.board import HISTORY_FRAMES, RECENT_FRAMES, SHOWN_PHONES, Board, Cursor
from shofa.dashboard.controls import Controls, may_connect
from shofa.dashboard.messages import MAX_STATUS_BYTES, read_message
from shofa.scenarios import load
from shofa.scenarios.loading import bundled
from shofa.scenarios.model import public_settings
from shofa.transports.stream.returns import ReturnListener


def board_with(*messages, board=None):
    board = board or Board("ipc://results")
    for message in messages:
        board.take(message["kind"].encode(), json.dumps(message).encode())
    return board


def update(board, cursor=None):
    return json.loads(board.update(cursor or Cursor(), False))


def numbers(items):
    return [item["frame"] for item in items]


def test_a_viewer_gets_only_what_is_new_and_a_slow_one_skips():
    board, prompt, slow = board_with(frame(0), frame(1)), Cursor(), Cursor()
    assert numbers(update(board, prompt)["frames"]) == numbers(update(board, slow)["frames"]) == [0, 1]
    assert update(board, prompt)["frames"] == []
    for number in range(2, 1000):
        assert numbers(update(board_with(frame(number), board=board), prompt)["history"]) == [number]
    late = update(board, slow)
    assert numbers(late["history"]) == list(range(1000))[-HISTORY_FRAMES:]
    assert numbers(late["frames"]) == list(range(1000))[-RECENT_FRAMES:]


def test_memory_is_flat_once_the_history_is_full():
    board, phones = Board("ipc://results"), [{"id": phone, "payload": "00"} for phone in range(5)]
    sizes = []
    tracemalloc.start()
    try:
        for first in (1000, 2000):
            for number in range(first, first + 1000):
                board_with(frame(number, phones), board=board)
            sizes.append(tracemalloc.get_traced_memory()[0])
    finally:
        tracemalloc.stop()
    assert sizes[1] < 1.2 * sizes[0]


def test_a_large_frame_is_cut_short_but_counted_whole():
    seen = update(board_with(frame(0, [{"id": 2**64 - 1 - n} for n in range(5000)], slot_states="1" * 100_000)))
    (shown,) = seen["frames"]
    assert (len(shown["phones"]), shown["found"], seen["history"][0]["decoded"]) == (SHOWN_PHONES, 5000, 5000)
    assert shown["phones"][0] == {"id": str(2**64 - 1)}
    assert "slot_states" not in shown


@pytest.mark.parametrize("restart", [{"decoder": "d2"}, {"run": "r2"}])
def test_a_new_decoder_or_run_starts_the_history_anew(restart):
    board, cursor = board_with(status(), frame(7), frame(8)), Cursor()
    before = update(board, cursor)
    after = update(board_with(frame(0, **restart), board=board), cursor)
    assert after["epoch"] != before["epoch"]
    assert (numbers(after["history"]), after["skipped"]) == ([0], 0)


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (frame(6) | {"version": 2}, "not of version 1"),
        (frame(5), "frame 5 follows frame 5"),
        (frame(4), "frame 4 follows frame 5"),
        (frame("6"), "frame is malformed"),
        (frame(6, [{"id": -1}]), "phones is malformed"),
        (frame(6, [{"id": 1, "snr_db": float("nan")}]), "malformed"),
        (frame(6, slot_states="019"), "slot_states is malformed"),
        (frame(6, bursts={"sender": [0], "time_s": []}), "columns differ in length"),
        (status(summary=None), "summary is malformed"),
        (status(padding="x" * MAX_STATUS_BYTES), "over the limit"),
    ],
)
def test_a_bad_message_is_counted_and_skipped(message, reason, monkeypatch):
    warnings = []
    monkeypatch.setattr("shofa.dashboard.board.log.warning", lambda text, error: warnings.append(text % error))
    seen = update(board_with(status(), frame(5), message, message, frame(9)))
    assert (numbers(seen["frames"]), seen["skipped"], seen["status"]["source"]) == ([5, 9], 2, "the test")
    assert len(warnings) == 1 and reason in warnings[0]


def test_losses_that_are_settled_late_go_to_their_own_frame():
    def timed(number, sent, lost_at_s=()):
        phones = [{"id": round(1000 * time_s), "time_s": time_s, "cause": "weak"} for time_s in lost_at_s]
        bursts = {"sender": list(range(len(phones))), "time_s": list(lost_at_s)}
        score = {"sent": sent, "decoded": sent - len(phones), "lost": len(phones)}
        return frame(number, [{"id": 1}], score=score, lost_truth={"phones": phones, "bursts": bursts})

    channels = {"centres_hz": [0], "max_offset_hz": 1, "burst_s": 0.001, "packet_s": 0.09}
    told = status(frame_s=0.1, channels=channels)
    frames = [timed(0, 0), timed(1, 5, [0.02, 0.0999, 0.15]), timed(2, 2, [0.199]), timed(3, 0), timed(7, 3, [0.69])]
    seen = update(board_with(told, *frames, told | {"state": "ended"}))
    # Frame 6 was not sampled, so its loss stays in frame 7, which told of it.
    assert [(point["sent"], point["lost"]) for point in seen["history"]] == [(3, 2), (3, 2), (1, 0), (1, 0), (2, 1)]
    first, second = (shown["lost_truth"] for shown in seen["frames"][:2])
    assert [phone["id"] for phone in first["phones"]] == ["20", "100"]
    assert second["bursts"] == {"sender": [0, 1], "time_s": [0.15, 0.199]}


def test_a_frame_waits_for_the_losses_of_packets_that_last_seconds():
    channels = {"centres_hz": [0], "max_offset_hz": 1, "burst_s": 0.1, "packet_s": 2.95, "anywhere": True}
    frames = [frame(number, score={"sent": 0, "decoded": 0, "lost": 0}) for number in range(40)]
    lost = {"phones": [{"id": 7, "time_s": 0.39, "cause": "buried"}]}
    frames[34] |= {"score": {"sent": 1, "decoded": 0, "lost": 1}, "lost_truth": lost}
    seen = update(board_with(status(frame_s=0.1, channels=channels), *frames))
    assert [point["lost"] for point in seen["history"]] == [0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert seen["frames"][3]["lost_truth"]["phones"][0]["id"] == "7"


@pytest.mark.parametrize(("length", "skipped"), [(0, 0), (65, 0), (255, 0), (256, 1)])
def test_a_payload_may_have_up_to_255_bytes(length, skipped):
    phones = [{"id": 1, "payload": "0a" * length}]
    assert update(board_with(frame(0, phones, lost_truth={"phones": phones})))["skipped"] == skipped


_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["id", "value", "air", "sent"]), inner),
    max_leaves=6,
)
_KEYS = [
    *status(),
    *frame(0),
    "score",
    "link",
    "replicas",
    "constellation",
    "controls",
    "spectrum_db",
    "bursts",
    "lost_truth",
    "antennas",
    "channels",
    "last_change",
]


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.sampled_from([status(), frame(1)]), st.sampled_from(_KEYS), _JSON)
def test_any_value_under_any_key_leaves_strict_json(message, key, value):
    board = Board("ipc://results")
    board.take(message["kind"].encode(), json.dumps(message | {key: value}).encode())
    seen = json.loads(board.update(Cursor(), False), parse_constant=pytest.fail)
    assert seen["skipped"] + len(seen["frames"]) + (seen["status"] is not None) == 1


@pytest.mark.parametrize(
    ("returns", "publisher", "allowed"),
    [
        ("tcp://127.0.0.1:7", "tcp://localhost:5", True),
        ("ipc://air.return", "tcp://127.0.0.1:5", True),
        ("tcp://mast.invalid:7", "tcp://mast.invalid:5", True),
        ("tcp://other.invalid:7", "tcp://mast.invalid:5", False),
        ("tcp://other.invalid:7", "ipc://results", False),
        ("tcp://127.0.0.1:7", "tcp://mast.invalid:5", False),
        ("ipc://air.return", "tcp://mast.invalid:5", False),
        ("ipc://another-program", "ipc://results", False),
        ("udp://127.0.0.1:7", "ipc://results", False),
    ],
)
def test_a_return_address_must_be_on_the_publishers_machine(returns, publisher, allowed):
    assert may_connect(returns, publisher) is allowed


def control_through(settings, changes):
    listener, controls = ReturnListener("tcp://127.0.0.1:0", None), Controls("ipc://results", None)
    try:
        body = json.dumps(status(settings=settings, return_address=listener.address)).encode()
        controls.send(read_message(b"status", body), changes)
        return next(listener.receive(60))["set"]
    finally:
        controls.close()
        listener.close()


@pytest.mark.parametrize("name", bundled())
def test_every_bundled_scenario_takes_controls(name):
    scenario, changes = load(name), {"traffic.phones": 3, "channel.snr_db": 4.5}
    assert control_through(public_settings(scenario.air, scenario.radio), changes) == changes


def test_a_file_named_in_published_settings_is_not_opened(tmp_path):
    air = {"scheme": "tomography", "topology": os.fspath(tmp_path / "absent.csv")}
    assert control_through({"air": air}, {"traffic.phones": 3}) == {"traffic.phones": 3}


def test_the_server_does_not_import_numba():
    code = "import sys, shofa.dashboard.server, shofa.scenarios as s; s.load('cell'); sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", code]).returncode == 0
