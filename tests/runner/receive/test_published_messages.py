"""What the published messages tell, checked against the simulator's truth, and what making them costs."""

import numba
import numpy as np
import pytest
from driving.commands import ROOT, lines_in
from driving.signals import cell
from driving.subscribing import published, recorded, subscribed, write_truth
from numba.core import event

from shofa.runner.receive.live import Job, LiveDecoder
from shofa.runner.receive.messages import Reported
from shofa.runner.receive.sampling import Sampler

STORED = ROOT / "tests" / "fixtures" / "v2"
FADING = {"frames": 3, "traffic__phones": 12, "channel__snr_db": 0, "channel__multipath": []}


def bursts_by_id(phones, bursts, *names):
    rows = {phone["id"]: [] for phone in phones}
    for sender, *row in zip(bursts["sender"], *(bursts[name] for name in names), strict=True):
        rows[phones[sender]["id"]].append(row)
    return rows


def sent_bursts(truth, *names):
    return {id: rows for line in truth for id, rows in bursts_by_id(line["phones"], line["bursts"], *names).items()}


def keys_in(value, path=""):
    if isinstance(value, dict):
        return {found for key, inner in value.items() for found in (f"{path}.{key}", *keys_in(inner, f"{path}.{key}"))}
    return {found for inner in value for found in keys_in(inner, path)} if isinstance(value, list) else set()


@pytest.mark.parametrize("swapped", [False, True])
def test_unslotted_bursts_found_and_lost_lie_where_they_were_sent(swapped, tmp_path):
    scenario, late_s = cell("hopping", **FADING, impairments__swap_iq=swapped), 2**-7
    truth = recorded(scenario, tmp_path / "air.cf32")
    silence = np.zeros(round(late_s * scenario.radio.sample_rate_hz), np.complex64)
    (tmp_path / "late.cf32").write_bytes(silence.tobytes() + (tmp_path / "air.cf32").read_bytes())
    *frames, status = published(scenario, tmp_path / "late.cf32", tmp_path, "frame")

    sent, places = sent_bursts(truth, "time_s", "frequency_hz"), []
    for frame in frames:
        lost = frame.get("lost_truth", {"phones": [], "bursts": None})
        assert [phone["id"] for phone in lost["phones"]] == [phone["id"] for phone in frame.get("lost_phones", ())]
        for phones, bursts in ((frame["phones"], frame["bursts"]), (lost["phones"], lost["bursts"])):
            places += bursts_by_id(phones, bursts, "time_s", "frequency_hz").items() if bursts else ()
        for gave in bursts_by_id(frame["phones"], frame["bursts"], "gave").values():
            assert 1 <= np.sum(gave) <= 3 and frame["combining"]
    assert len(places) == status["summary"]["sent"] == 36
    for id, rows in places:
        assert np.array(rows) == pytest.approx(np.array(sent[id]) + np.array([late_s, 0]), abs=1e-5)
    assert 5 < status["summary"]["lost"] < 30 and status["summary"]["causes"]["weak"] > 5
    assert status["channels"]["centres_hz"] == [-768e3, -384e3, 0, 384e3, 768e3]
    assert (status["beacon"], status["source_kind"]) == (False, "file")


def test_lost_phones_have_their_slots_and_a_change_has_the_totals_before_it(tmp_path):
    scenario = cell(frames=4, air__slots=10, traffic__phones=12, channel__snr_db=3, channel__fading="frame")
    truth = recorded(scenario, tmp_path / "air.sigmf-meta")
    changed = {"controls": {"traffic.phones": 12, "channel.snr_db": 2.0}}
    write_truth([*truth[:2], *(line | changed for line in truth[2:])], tmp_path)
    *frames, status = published(scenario, tmp_path / "air.sigmf-meta", tmp_path, "sampled")

    sent = sent_bursts(truth, "slot", "pilot", "snr_db")
    for lost in (frame["lost_truth"] for frame in frames):
        assert bursts_by_id(lost["phones"], lost["bursts"], "slot", "pilot", "snr_db").items() <= sent.items()
        assert len(lost["bursts"]["sender"]) == 3 * len(lost["phones"]) > 0
    change = status["last_change"]
    assert (change["frame"], change["before"]["channel.snr_db"], status["controls"]) == (2, 3, changed["controls"])
    assert change["summary"]["lost"] == frames[0]["score"]["lost"] + frames[1]["score"]["lost"]
    assert status["adjustable"] == ["traffic.phones", "channel.snr_db"]
    assert keys_in(lines_in(STORED / "published-slotted.jsonl")) <= keys_in([*frames, status])


def test_missed_links_are_named_and_the_snr_is_not_adjustable(tmp_path):
    scenario = cell("backhaul", frames=1, air__links=[list(pair) for pair in ("ab", "bc", "ca")], traffic__phones=1)
    [truth] = recorded(scenario, tmp_path / "air.sigmf-meta")
    other = (truth["phones"][0]["id"] + 1) % 3
    write_truth([truth | {"phones": [{"id": other, "value": 2.0}, {"id": 99, "value": 1.0}]}], tmp_path)
    frame, status = published(scenario, tmp_path / "air.sigmf-meta", tmp_path, "frame")
    named, foreign = frame["lost_truth"]["phones"]
    assert sorted(named["link"]) in (["a", "b"], ["b", "c"], ["a", "c"]) and named["link"] != frame["phones"][0]["link"]
    assert foreign["link"] is None
    assert (status["finds"], status["adjustable"]) == ("links", ["traffic.phones"])


@pytest.mark.parametrize(("kinds", "least", "most"), [((), 0, 0), (("frame",), 200, 200), (("sampled",), 33, 199)])
def test_a_frame_is_encoded_only_for_those_who_want_it(kinds, least, most, tmp_path, monkeypatch):
    made, fields = [], Reported.fields
    monkeypatch.setattr(Reported, "fields", lambda self: made.append(self.line["frame"]) or fields(self))
    # So that the sampler sees all frames come at once, however busy the machine is.
    monkeypatch.setattr(Sampler, "offer", lambda self, *frame, offer=Sampler.offer: offer(self, *frame[:2], 0.0))
    scenario = cell("irsa", frames=200, air__slots=10, traffic__phones=2)
    recorded(scenario, tmp_path / "air.sigmf-meta")
    *frames, status = published(scenario, tmp_path / "air.sigmf-meta", tmp_path, *kinds)
    assert [frame["frame"] for frame in frames] == made == sorted(set(made))
    assert least <= len(made) <= most and made[-1:] == [199] * bool(kinds)
    assert status["summary"]["sent"] == 400


@pytest.mark.parametrize(
    ("frames_per_s", "phones", "sent_per_s"), [(11, 300, 11), (70, 10, 70), (11, 1000, 4), (700, 300, 4), (10**4, 0, 4)]
)
def test_frames_are_sampled_only_when_they_come_too_fast(frames_per_s, phones, sent_per_s):
    sampler, numbers = Sampler(), range(10 * frames_per_s)
    sent = [frame for number in numbers for frame in sampler.offer(number, phones, number / frames_per_s)]
    assert sum(frame >= 5 * frames_per_s for frame in sent) / 5 == pytest.approx(sent_per_s, abs=0.45)
    assert [*sent, *sampler.due(11.0)][-1] == numbers[-1] and sampler.rest() == []


def test_a_decoder_that_is_busy_compiling_says_so():
    with LiveDecoder(Job(scenario=cell(), publish="tcp://127.0.0.1:0")) as decoder, subscribed(decoder) as receive:
        assert not receive()["compiling"]
        with event.trigger_event("numba:compile", data={"dispatcher": numba.njit(lambda: 0)}):
            while not (status := receive())["compiling"]:
                pass
        assert status["state"] == "waiting"


def test_the_stored_keys_are_still_published(tmp_path):
    scenario = cell("hopping", **FADING | {"channel__snr_db": -3}, radio__antennas=2)
    recorded(scenario, tmp_path / "air.sigmf-meta")
    messages = published(scenario, tmp_path / "air.sigmf-meta", tmp_path, "sampled")
    assert keys_in(lines_in(STORED / "published-unslotted.jsonl")) <= keys_in(messages)
