"""The method `combine` of `unslotted`, on short runs. benchmarks/losses/methods.py has long ones."""

import math

import numpy as np
import pytest
from driving.signals import cell, simulated

from shofa.runner import run
from shofa.schemes.registry import scheme_for

# Each burst is 1 dB below what peeling needs.
WEAK = {"frames": 3, "traffic__phones": 12, "channel__fading": "none", "channel__snr_db": -2.5}


def summary_of(name="unslotted", **keys):
    summary = run(cell(name, seed=31, **keys))
    assert summary.false == 0
    return summary


def test_it_carries_a_load_at_which_peeling_collapses():
    keys = {"frames": 10, "traffic__phones": 520}
    assert summary_of(**keys).loss_rate <= 0.005
    assert summary_of(decoder__method="peel", **keys).loss_rate > 0.3
    assert summary_of(frames=5, traffic__phones=800).loss_rate > 0.5


def test_a_phone_at_rest_is_lost_only_if_its_three_bursts_together_are_too_weak():
    # 64 bits in the 96 symbols that replicas share need this much at capacity.
    at_capacity = 1 - math.exp(-(2 ** (64 / 96) - 1) / 30)
    summary = summary_of(frames=15, channel__fading="frame")
    assert at_capacity < summary.loss_rate <= 0.045 and summary.causes["weak"] >= 0.7 * summary.lost


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"impairments__swap_iq": True},
        {"air__hops": 2, "impairments__swap_iq": True},
        {"name": "hopping", "channel__multipath": []},
        {"impairments__phone_ppm": 60, "air__max_offset_ppm": 70},
        {"radio__antennas": 2, "channel__snr_db": -5},
        {"air__replicas": 8, "traffic__phones": 8, "channel__snr_db": -3.5},
        {"air__payload_bits": 256, "traffic__phones": 5, "channel__snr_db": -1.5},
    ],
    ids=lambda keys: ",".join(keys),
)
def test_bursts_that_are_each_too_weak_give_their_packet(keys):
    combined, peeled = (summary_of(decoder__method=method, **WEAK | keys) for method in ("combine", "peel"))
    assert combined.lost <= peeled.lost / 2 and peeled.lost >= 4


def test_a_message_with_fewer_values_than_the_list_has_room_for():
    keys = WEAK | {"air__id_bits": 5, "air__payload_bits": 0, "traffic__phones": 6, "channel__snr_db": -4}
    assert summary_of(**keys).lost <= summary_of(decoder__method="peel", **keys).lost < 18


def test_a_packet_says_which_bursts_were_added_up():
    scenario = cell("unslotted", **WEAK)
    receiver = scheme_for(scenario.air, scenario.radio, scenario.decoder).receiver()
    heard = [*receiver.push(simulated(scenario)[0]), *receiver.finish()]
    givers = np.bincount([sum(burst.gave for burst in each.bursts) for each in heard], minlength=4)
    assert givers[0] == 0 and givers[2:].sum() > 10
