"""A SoapySDR channel's overall gain, in which a higher number is always louder."""

import logging
import math

from ... import InputError
from .soapy_library import RX, Device
from .tuner_gains import nearest_gain_db

log = logging.getLogger(__name__)

# An SDRplay's two settings both reduce the gain: the IF's in dB, and the LNA's in steps of several dB.
_REDUCTIONS = (b"IFGR", b"RFGR")


def set_gain(device: Device, gain_db: float | None) -> None:
    """None asks a receiver for automatic gain."""
    if device.direction == RX and device.call("hasGainMode"):
        try:
            device.set("GainMode", gain_db is None)
        except InputError as error:
            if gain_db is not None:
                raise
            # A bladeRF's driver offers automatic gain whether or not the device can do it.
            log.warning("%s; it keeps its own gain, so give gain=DB", error)
    if gain_db is None:
        return
    if _has_reductions(device):
        _set_reductions(device, gain_db)
        return
    offer = device.call("getGainRange")
    _check_offered(device, gain_db, offer.minimum, offer.maximum)
    device.set("Gain", gain_db)
    if device.direction == RX:
        _keep_to_gain_steps(device, gain_db)


def reported_gain_db(device: Device) -> float:
    if not _has_reductions(device):
        return device.call("getGain")
    return sum(
        device.call("getGainElementRange", name).maximum - device.call("getGainElement", name) for name in _REDUCTIONS
    )


def _check_offered(device: Device, gain_db: float, least_db: float, most_db: float) -> None:
    if least_db < most_db and not least_db <= gain_db <= most_db:
        raise InputError(f"{device.label}: gain is {gain_db:g} dB, but the device offers {least_db:g} to {most_db:g}")


def _has_reductions(device: Device) -> bool:
    return {name.encode() for name in device.names("Gains")} >= set(_REDUCTIONS)


def _set_reductions(device: Device, gain_db: float) -> None:
    """A gain of 0 is the greatest reduction. The LNA's is given up first, since that one costs sensitivity."""
    offers = {name: device.call("getGainElementRange", name) for name in reversed(_REDUCTIONS)}
    _check_offered(device, gain_db, 0, sum(offer.maximum - offer.minimum for offer in offers.values()))
    rest = round(gain_db)  # the driver would drop a fraction
    for name, offer in offers.items():
        share = min(rest, offer.maximum - offer.minimum)
        device.set("GainElement", name, offer.maximum - share)
        rest -= share


def _keep_to_gain_steps(device: Device, gain_db: float) -> None:
    """These drivers read back whatever was asked for, so ask only for what the hardware has."""
    driver, hardware = device.kind()
    if driver == "RTLSDR":
        # The driver drops a gain's fraction. Most tuners round up again, but an E4000 ignores what is left.
        tuner_db = nearest_gain_db(hardware, device.call("getGainElement", b"TUNER"), whole_db=hardware == "E4000")
        device.set("GainElement", b"TUNER", tuner_db)
    elif driver == "HackRF":  # its LNA has 0 to 40 dB in steps of 8, and its VGA 0 to 62 dB in steps of 2
        rest_db = gain_db - device.call("getGainElement", b"AMP")
        lna_db = min(40, 8 * max(device.call("getGainElement", b"LNA") // 8, math.ceil((rest_db - 62) / 8)))
        device.set("GainElement", b"LNA", lna_db)
        device.set("GainElement", b"VGA", min(62, 2 * round((rest_db - lna_db) / 2)))
