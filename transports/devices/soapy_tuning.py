"""Setting a SoapySDR device up from its address. A driver may ignore a setting, or undo an earlier one."""

import contextlib
import logging
import math
from dataclasses import dataclass

from ... import InputError
from ..parameters import Parameters
from .soapy_gains import reported_gain_db, set_gain
from .soapy_library import TX, Device, Range

log = logging.getLogger(__name__)

PARAMETERS = ("freq", "gain", "ppm", "antenna", "channel")
# Synthesisers tune in steps. Beyond this a device has ignored or limited the request.
TUNING_TOLERANCE_HZ = 10e3


@dataclass(frozen=True, kw_only=True)
class Request:
    address: str
    arguments: str  # SoapySDR's own, such as driver=rtlsdr,serial=1
    channel: int | None  # the first, where there are several antennas
    antenna: str | None
    center_hz: float | None
    gain_db: float | None
    ppm: float | None


def parse_request(address: str, more_parameters: tuple[str, ...] = ()) -> tuple[Request, Parameters]:
    arguments, _, query = address.partition("://")[2].partition("?")
    parameters = Parameters(address, query, PARAMETERS + more_parameters)
    for argument in arguments.replace("&", ",").split(","):
        # The driver would ignore these without a word.
        if argument.partition("=")[0].strip() in ("freq", "gain"):
            raise InputError(f"{address}: {argument} belongs after a ?, as in soapy://driver=NAME?freq=915e6&gain=20")
    request = Request(
        address=address,
        arguments=arguments,
        channel=parameters.index("channel"),
        antenna=parameters.text("antenna"),
        center_hz=parameters.number("freq", 1, 1e12),
        gain_db=parameters.number("gain", -200, 200),
        ppm=parameters.number("ppm", -1000, 1000),
    )
    return request, parameters


def open_tuned(
    request: Request, direction: int, antennas: int, rate_hz: float, center_hz: float
) -> tuple[Device, float, float]:
    """A device with a channel set up for each antenna, and the rate and frequency that it reports."""
    first = request.channel or 0
    device = Device(request.address, request.arguments, direction, range(first, first + antennas))
    try:
        for channel in device.channels:
            _apply(device, channel, request, rate_hz, center_hz)
        reported = [_read_back(device, channel, request, rate_hz, center_hz) for channel in device.channels]
        _check_alike(device, reported)
    except BaseException:
        device.close()
        raise
    (rate_hz, center_hz), device.channel = reported[0], first
    gain = f"gain {reported_gain_db(device):g} dB" if request.gain_db is not None else "the device's own gain"
    which = f" channels {first} to {device.channels[-1]}" if antennas > 1 else ""
    log.info("%s: tuned%s to %.0f Hz at %.0f S/s, with %s", request.address, which, center_hz, rate_hz, gain)
    return device, rate_hz, center_hz


def _apply(device: Device, channel: int, request: Request, rate_hz: float, center_hz: float) -> None:
    device.channel = channel
    _set_rate(device, rate_hz)
    if request.antenna is not None:
        device.set("Antenna", request.antenna.encode())
    # Some drivers use a correction only at their next tuning, and others lose it there.
    if request.ppm is not None:
        device.set("FrequencyCorrection", request.ppm)
    _set_frequency(device, center_hz)
    if request.ppm is not None and device.call("getFrequencyCorrection") != request.ppm:
        device.set("FrequencyCorrection", request.ppm)
    set_gain(device, request.gain_db)


def _read_back(device: Device, channel: int, request: Request, rate_hz: float, center_hz: float) -> tuple[float, float]:
    """The rate and frequency in force after the last setting of the last channel."""
    device.channel = channel
    if request.antenna is not None and device.antenna() != request.antenna:
        raise InputError(f"{device.label}: the device has no antenna {request.antenna!r}")
    reported = _reported_rate_hz(device, rate_hz), _reported_center_hz(device, center_hz)
    if request.ppm is not None:
        _compare(device, request.ppm, device.call("getFrequencyCorrection"), "ppm")
    if request.gain_db is not None:
        _compare(device, request.gain_db, reported_gain_db(device), "dB of gain")
    return reported


def _check_alike(device: Device, reported: list[tuple[float, float]]) -> None:
    """One stream has one rate, and antennas are combined only at one frequency."""
    (first_rate_hz, first_center_hz), first = reported[0], device.channels[0]
    for channel, (rate_hz, center_hz) in zip(device.channels, reported, strict=True):
        pair = f"{device.address}: channels {first} and {channel}"
        if not math.isclose(rate_hz, first_rate_hz):
            raise InputError(f"{pair} run at {first_rate_hz:.0f} and {rate_hz:.0f} S/s, but antennas need one rate")
        if abs(center_hz - first_center_hz) > 1:
            log.warning("%s are tuned to %.0f and %.0f Hz, so they may not combine", pair, first_center_hz, center_hz)


def _set_rate(device: Device, wanted_hz: float) -> None:
    """A range's steps may be only suggestions, as a bladeRF's are, so a rate between two of them is tried first."""
    ranges = device.ranges("SampleRate")
    listed_hz = offered_rate_hz(ranges, wanted_hz)
    if listed_hz != wanted_hz and any(offer.minimum <= wanted_hz <= offer.maximum for offer in ranges):
        with contextlib.suppress(InputError):
            device.set("SampleRate", wanted_hz)
            if math.isclose(device.call("getSampleRate"), wanted_hz, rel_tol=1e-6):
                return
    device.set("SampleRate", listed_hz)


def offered_rate_hz(ranges: list[Range], wanted_hz: float) -> float:
    """The lowest rate on offer that is at least `wanted_hz`, or else the highest."""
    candidates = []
    for offer in ranges:
        rate_hz = max(wanted_hz, offer.minimum)
        if offer.step > 0:
            rate_hz = offer.minimum + math.ceil((rate_hz - offer.minimum) / offer.step - 1e-9) * offer.step
        candidates.append(min(rate_hz, offer.maximum))
    enough = [rate_hz for rate_hz in candidates if rate_hz >= wanted_hz * (1 - 1e-9)]
    return min(enough) if enough else max(candidates, default=wanted_hz)


def _reported_rate_hz(device: Device, wanted_hz: float) -> float:
    rate_hz = device.call("getSampleRate")
    if not 0 < rate_hz < math.inf:
        raise InputError(f"{device.label}: the device reports a sample rate of {rate_hz:g}, so it cannot be used")
    if rate_hz < 0.999 * wanted_hz:
        log.warning("%s: the device offers only %.0f S/s of the %.0f wanted", device.label, rate_hz, wanted_hz)
    return rate_hz


def _set_frequency(device: Device, wanted_hz: float) -> None:
    ranges = device.ranges("Frequency")
    if ranges and not any(offer.minimum <= wanted_hz <= offer.maximum for offer in ranges):
        offered = ", ".join(f"{offer.minimum / 1e6:g} to {offer.maximum / 1e6:g}" for offer in ranges)
        raise InputError(f"{device.label}: freq is {wanted_hz / 1e6:g} MHz, but the device tunes {offered} MHz")
    device.tune(wanted_hz)


def _reported_center_hz(device: Device, wanted_hz: float) -> float:
    center_hz = device.center_hz()
    if not abs(center_hz - wanted_hz) <= TUNING_TOLERANCE_HZ:
        problem = f"{device.label}: asked for {wanted_hz:.0f} Hz, but the device reports {center_hz:.0f} Hz"
        if device.direction == TX:
            raise InputError(f"{problem}; nothing was transmitted")
        log.warning("%s", problem)
    return center_hz


def _compare(device: Device, wanted: float, actual: float, unit: str) -> None:
    if abs(actual - wanted) > 1:
        log.warning("%s: asked for %g %s, but the device reports %g", device.label, wanted, unit, actual)
