"""`channel.ebn0_db` in place of `snr_db`."""

import math

import pytest

from shofa import InputError
from shofa.runner import run
from shofa.runner.transmit.world import World
from shofa.scenarios import load
from shofa.scenarios.validation import scenario_from

TINY = {"air.slots": 12, "traffic.phones": 6, "radio.link": "symbols", "frames": 2, "channel.ebn0_db": 17}


def test_two_replicas_and_four_get_equal_energy(caplog):
    two = load("cell", TINY | {"air.replicas": 2})
    four = load(two, {"air.replicas": 4})
    assert two.channel.snr_db - four.channel.snr_db == pytest.approx(10 * math.log10(2))
    assert run(two).ebn0_db == run(four).ebn0_db == 17
    assert not caplog.text


def test_it_agrees_with_the_snr_worked_out_by_hand():
    scenario = load("massive", {"channel.ebn0_db": 10})
    assert scenario.channel.snr_db == pytest.approx(10 - 10 * math.log10((228 + 2048) / 100))
    assert scenario_from(scenario.model_dump()) == scenario


def test_a_live_control_of_the_snr_takes_over():
    class Controls:
        def controls(self):
            return [[{"traffic.phones": 5}], [{"channel.snr_db": 3}]][len(truths) % 2]

    truths, scenario = [], load("cell", TINY)
    World(scenario, truth=truths.append, returns=Controls()).run(lambda block: None)
    assert [truth["controls"]["channel.snr_db"] for truth in truths] == [scenario.channel.snr_db, 3]
    assert [truth["ebn0_db"] for truth in truths] == pytest.approx([17, 20 - scenario.channel.snr_db])


@pytest.mark.parametrize(
    ("name", "more", "words"),
    [("irsa", {}, '"collision" has no Eb/N0'), ("cell", {"channel.snr_db": 3}, "both set")],
)
def test_what_has_no_meaning_is_refused(name, more, words):
    with pytest.raises(InputError, match=words):
        load(name, {"channel.ebn0_db": 5} | more)
