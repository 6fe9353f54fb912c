"""Keys that are set but change nothing, which would otherwise pass for a result."""

import logging
from collections.abc import Iterable, Iterator

from ..schemes.stream.settings import StreamSettings
from .model import Scenario

log = logging.getLogger(__name__)

_KEPT_BY_A_SCRIPT = ("snr_db", "background", "background_format", "background_db", "interferers")
_LINK_BUDGET = ("tx_power_dbm", "path_loss_1km_db", "noise_figure_db", "cell_radius_m", "path_loss_exponent")


def warn_of_ignored(scenarios: Iterable[Scenario], traffic_script: bool = False, channel_script: bool = False) -> None:
    """Once for each key. Of several scenarios, one that heeds the key is enough."""
    reasons: dict[str, list[str | None]] = {}
    for scenario in scenarios:
        for key, reason in _keys_in(scenario, traffic_script, channel_script):
            reasons.setdefault(key, []).append(reason)
    for key, each in reasons.items():
        if all(each):
            log.warning("%s does nothing %s", key, each[0])


def _keys_in(scenario: Scenario, traffic_script: bool, channel_script: bool) -> Iterator[tuple[str, str | None]]:
    """Each key that is not at its default, and why it is ignored, if it is."""
    traffic, channel, faults = scenario.traffic, scenario.channel, scenario.impairments
    has_budget, same_phones = channel.tx_power_dbm is not None, traffic.devices or traffic.trace or traffic_script
    kept_by_a_script = _KEPT_BY_A_SCRIPT + _LINK_BUDGET * has_budget + ("cell_radius_m",) * bool(traffic.devices)
    # A script for a fixed population often only places it, and then runs the scenario's own traffic.
    replaces_traffic = traffic_script and not traffic.devices
    needs = {
        "traffic.duty_cycle": (same_phones, "traffic.devices, a trace or a traffic script"),
        "channel.path_loss_1km_db": (has_budget, "channel.tx_power_dbm"),
        "channel.noise_figure_db": (has_budget, "channel.tx_power_dbm"),
        "traffic.alarm_s": (traffic.model == "alarm", 'traffic.model = "alarm"'),
        "traffic.backoff_frames": (traffic.max_attempts > 1, "traffic.max_attempts above 1"),
        "traffic.max_backoff_frames": (traffic.max_attempts > 1, "traffic.max_attempts above 1"),
        "channel.min_distance_m": (channel.cell_radius_m, "channel.cell_radius_m"),
        "channel.path_loss_exponent": (channel.cell_radius_m, "channel.cell_radius_m"),
        "channel.power_control": (channel.cell_radius_m or channel.shadowing_db, "path loss or shadowing"),
        "channel.antenna_correlation": (scenario.radio.antennas > 1, "radio.antennas above 1"),
        "channel.gain_error_db": (scenario.air.scheme == "known-gains", 'air.scheme = "known-gains"'),
        "impairments.phone_slide_hz_per_s": (isinstance(scenario.air, StreamSettings), "a scheme that has no slots"),
        "impairments.gain_step_every_s": (faults.gain_step_db, "impairments.gain_step_db"),
        "impairments.adc_headroom_db": (faults.adc_bits, "impairments.adc_bits"),
        "impairments.drop_every_s": (faults.drop_samples, "impairments.drop_samples"),
    }
    for table in ("traffic", "channel", "impairments", "radio"):
        for name in getattr(scenario, table).model_dump(exclude_defaults=True, exclude={"ebn0_db"}):
            key = f"{table}.{name}"
            met, needed = needs.get(key, (True, ""))
            if (table in ("channel", "impairments") or key == "radio.link") and not scenario.air.heeds(key):
                yield key, f'in the scheme "{scenario.air.scheme}"'
            elif channel_script and table == "channel" and name not in kept_by_a_script:
                yield key, "beside a channel script"
            elif traffic.model == "trace" and not traffic_script and key in ("traffic.phones", "traffic.payload_bytes"):
                yield key, "beside a trace"
            elif replaces_traffic and key in ("traffic.model", "traffic.alarm_s", "traffic.trace"):
                yield key, "beside a traffic script"
            else:
                yield key, None if met else f"without {needed}"
