"""A scenario as a script's digest sees it. Result files hold those digests, so new keys must not change them."""

from typing import Any

from ....scenarios import Scenario

# The keys that there were when digests were first stored, in their order then. Never change them.
_AIR_KEYS = {
    "coded": "slots replicas id_bits payload_bits code pilots data_symbols",
    "unslotted": "replicas id_bits payload_bits hops max_offset_ppm",
    "indexed": "slots id_bits payload_bits index_bits pilot_symbols data_symbols",
    "collision": "slots replicas id_bits payload_bits",
    "known-gains": "slots replicas population",
    "phase": "slots replicas id_bits design_snr_db",
    "integer": "slots replicas id_bits levels",
    "energy": "id_bits capacity published algorithm flip_probability",
    "magnitude": "id_bits capacity published",
    "tomography": "topology links endpoints mode capacity rho max_loops base_delay_ms tolerance_ms",
    "coherent": "id_bits capacity published variant",
}
_TABLE_KEYS = {
    "traffic": "model phones alarm_s trace max_attempts backoff_frames",
    "channel": "fading snr_db ebn0_db background background_format background_db antenna_correlation rician_k "
    "doppler_hz multipath cell_radius_m min_distance_m path_loss_exponent shadowing_db power_control "
    "power_control_error_db flip_probability",
    "radio": "link sample_rate_hz samples_per_symbol center_hz antennas",
    "impairments": "phone_offset_hz phone_ppm phone_timing_symbols carrier_offset_hz clock_ppm source_rate_hz "
    "gain_step_db gain_step_every_s antenna_gain_db antenna_phase_deg iq_gain_db iq_phase_deg dc_offset adc_bits "
    "adc_headroom_db swap_iq drop_samples drop_every_s",
}


def lasting_form(scenario: Scenario) -> dict[str, Any]:
    """Its tables, with a later key only if that is not at its default.

    The run's length and [decoder] are left out, so that a sweep can be given more frames or another method.
    """
    left_out = {"frames", "duration_s", "decoder"}
    released = _TABLE_KEYS.copy()
    if scenario.air.scheme in _AIR_KEYS:
        released["air"] = f"scheme key {_AIR_KEYS[scenario.air.scheme]}"
    changed, form = scenario.model_dump(exclude=left_out, exclude_defaults=True), {}
    for name, value in scenario.model_dump(exclude=left_out).items():
        if name in released:
            keys = (*released[name].split(), *changed.get(name, ()))
            form[name] = {key: value[key] for key in keys if key in value}
        elif name in ("version", "seed", "air", *changed):
            form[name] = value
    return form
