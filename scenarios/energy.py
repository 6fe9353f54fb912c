"""`channel.ebn0_db`, which stands for the `snr_db` that gives a scheme so much energy for each bit."""

from .. import InputError
from ..schemes.registry import scheme_for
from ..sim.settings import Channel
from .model import Scenario, conditions_of


def ebn0_of(scenario: Scenario) -> float | None:
    """In dB, for one attempt at unit gain. None for a scheme that does not state it."""
    return scheme_for(scenario.air, scenario.radio).truth_fields(conditions_of(scenario)).get("ebn0_db")


def channel_at_ebn0(scenario: Scenario, channel: Channel) -> Channel:
    """`channel` with its `snr_db` worked out. That key stays unset, so it follows later changes to [air]."""
    assert channel.ebn0_db is not None
    if (present_db := ebn0_of(scenario)) is None:
        raise InputError(f'channel.ebn0_db cannot be set: the scheme "{scenario.air.scheme}" has no Eb/N0')
    snr_db = round(float(channel.ebn0_db - present_db + scenario.channel.snr_db), 9)
    # A scenario that was written out whole has both, in agreement.
    if "snr_db" in channel.model_fields_set and abs(channel.snr_db - snr_db) > 1e-6:
        raise InputError("channel.snr_db and channel.ebn0_db are both set; leave one out")
    return Channel.model_construct(channel.model_fields_set - {"snr_db"}, **dict(channel) | {"snr_db": snr_db})
