"""Keys that stand in place of others: a link budget for `channel.snr_db`, and `duration_s` for `frames`."""

import math
from collections.abc import Mapping
from typing import Any

from .. import InputError
from ..schemes.registry import scheme_for
from ..sim.settings import SNR_RANGE_DB, Channel
from .model import MAX_FRAMES, Scenario

# Each group's keys say the same thing in different ways. A file gives one, and an override of one replaces the others.
ALTERNATIVES = (
    ("channel.snr_db", "channel.ebn0_db", "channel.tx_power_dbm"),
    ("frames", "duration_s"),
    ("traffic.phones", "traffic.period_s"),
)
# These two are judged once Eb/N0 is worked out, since a scenario that was written out whole has both, in agreement.
_MAY_AGREE = ["channel.snr_db", "channel.ebn0_db"]


def alternatives_to(dotted: str) -> list[str]:
    return [other for group in ALTERNATIVES if dotted in group for other in group if other != dotted]


def refuse_contradictions(tables: Mapping[str, Any]) -> None:
    for group in ALTERNATIVES:
        given = [dotted for dotted in group if _value_at(tables, dotted) is not None]
        if len(given) > 1 and given != _MAY_AGREE:
            how_many = "both set; leave one out" if len(given) == 2 else "all set; keep one"
            raise InputError(f"{' and '.join(given)} are {how_many}")


def with_derived_keys(scenario: Scenario) -> Scenario:
    """With `snr_db` and `frames` worked out. They stay unset, so they follow later changes to other keys."""
    channel, duration_s = scenario.channel, scenario.duration_s
    if channel.tx_power_dbm is None and duration_s is None:
        return scenario
    scheme, fields = scheme_for(scenario.air, scenario.radio), dict(scenario)
    if channel.tx_power_dbm is not None:
        snr_db, (lowest_db, highest_db) = round(channel.edge_snr_db(scheme.noise_band_hz), 9), SNR_RANGE_DB
        if not lowest_db <= snr_db <= highest_db:
            raise InputError(
                f"channel.tx_power_dbm = {channel.tx_power_dbm:g} gives an SNR of {snr_db:.0f} dB at "
                f"channel.cell_radius_m = {channel.cell_radius_m:g}, but it must be from {lowest_db} to {highest_db}"
            )
        fields["channel"] = Channel.model_construct(channel.model_fields_set, **dict(channel) | {"snr_db": snr_db})
    if duration_s is not None:
        fields["frames"] = min(max(math.ceil(round(duration_s / scheme.frame_s, 6)), 1), MAX_FRAMES)
    return Scenario.model_construct(scenario.model_fields_set, **fields)


def _value_at(tables: Mapping[str, Any], dotted: str) -> Any:
    name, _, key = dotted.rpartition(".")
    table = tables.get(name) if name else tables
    return table.get(key) if isinstance(table, Mapping) else None
