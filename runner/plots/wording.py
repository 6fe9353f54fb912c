"""Scenario keys in words, for a figure's axes and legend."""

from collections.abc import Mapping

FILE, LOAD, EBN0 = "file", "load", "ebn0"

_EBN0_WORDS = "$E_b/N_0$"
_WORDS = {
    LOAD: "Offered load",
    EBN0: _EBN0_WORDS,
    "channel.ebn0_db": _EBN0_WORDS,
    "channel.snr_db": "SNR",
    "channel.rician_k": "Rician K-factor",
    "channel.doppler_hz": "Doppler shift",
    "traffic.phones": "Phones per frame",
    "channel.tx_power_dbm": "Transmit power",
    "channel.path_loss_1km_db": "Path loss at 1 km",
    "traffic.model": "Traffic",
    "traffic.max_attempts": "Most attempts",
    "air.slots": "Slots per frame",
    "air.id_bits": "Id bits",
    "radio.antennas": "Receive antennas",
    "impairments.adc_bits": "ADC bits",
    "impairments.phone_ppm": "Phones' crystal error",
    "impairments.clock_ppm": "Clock error",
}
_UNITS = {
    "db": "dB",
    "dbm": "dBm",
    "hz": "Hz",
    "s": "s",
    "ms": "ms",
    "us": "µs",
    "m": "m",
    "ppm": "ppm",
    "deg": "degrees",
}
_DERIVED_UNITS = {LOAD: "phones per slot", EBN0: "dB"}


def axis_label(key: str) -> str:
    """
    >>> axis_label("channel.cell_radius_m"), axis_label("traffic.phones")
    ('Cell radius (m)', 'Phones per frame')
    """
    words, unit = _words_and_unit(key)
    return f"{words} ({unit})" if unit else words


def legend_label(labels: Mapping[str, str]) -> str:
    """
    >>> legend_label({"channel.snr_db": "5", "air.replicas": "3", "receiver": "mine"})
    'SNR: 5 dB, Replicas: 3, mine'
    """
    parts = []
    for key, text in labels.items():
        words, unit = _words_and_unit(key)
        value = literal(text) + (f" {unit}" if unit and text != "default" else "")
        # A file's label is the user's own wording, which may hold mathematics.
        parts.append(text if key == FILE else literal(text) if key in ("receiver", "curve") else f"{words}: {value}")
    return ", ".join(parts)


def literal(text: str) -> str:
    """Matplotlib would read what stands between two dollars as mathematics."""
    return text.replace("$", r"\$")


def _words_and_unit(key: str) -> tuple[str, str]:
    words = key.rpartition(".")[2].split("_")
    unit = _UNITS[words.pop()] if len(words) > 1 and words[-1] in _UNITS else _DERIVED_UNITS.get(key, "")
    plain = " ".join("SNR" if word == "snr" else word for word in words)
    return _WORDS.get(key, literal(plain[:1].upper() + plain[1:])), unit
