"""The gains between phones and the base station. Every kind of fading has unit mean power."""

import math
import reprlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .. import InputError
from ..radio.settings import Impairments, Radio
from .model import Device, Packet
from .settings import Channel

_DOPPLER_RAYS = 16
# With Doppler, gains are drawn at this many times across a short burst, and joined by straight lines.
DOPPLER_KNOTS = 9


@dataclass(frozen=True, eq=False)
class Bursts:
    """A frame's bursts, as a script's channel sees them: each one's phone, slot and time."""

    frame: int
    ids: NDArray[np.int64]
    slots: NDArray[np.int64]
    times_s: NDArray[np.floating]
    antennas: int = 1


ChannelScript = Callable[[Bursts, np.random.Generator], ArrayLike]


def complex_gaussian(rng: np.random.Generator, shape: tuple[int, ...]) -> NDArray[np.complex128]:
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * math.sqrt(0.5)


def path_gains(channel: Channel, packets: Sequence[Packet], rng: np.random.Generator) -> NDArray[np.float64]:
    """Each phone's amplitude from distance, shadowing and power control, against a phone at the cell's edge."""
    if channel.cell_radius_m is None and not channel.shadowing_db and not channel.power_control_error_db:
        return np.ones(len(packets))
    new = [packet for packet in packets if packet.path_gain_db is None]
    gains_db = rng.normal(0, channel.shadowing_db, len(new))
    if channel.cell_radius_m is not None:
        # Uniform over the ring's area.
        squared_share = rng.uniform((channel.min_distance_m / channel.cell_radius_m) ** 2, 1, len(new))
        gains_db -= 5 * channel.path_loss_exponent * np.log10(squared_share)
        for packet, distance_m in zip(new, (channel.cell_radius_m * np.sqrt(squared_share)).tolist(), strict=True):
            packet.distance_m = distance_m
    for packet, gain_db in zip(new, gains_db.tolist(), strict=True):
        packet.path_gain_db = gain_db
    error_db = rng.normal(0, channel.power_control_error_db, len(packets))
    controlled_db = np.array([packet.path_gain_db for packet in packets], np.float64) * (1 - channel.power_control)
    return 10 ** (controlled_db / 20) * 10 ** (error_db / 20)


def level_amplitudes(channel: Channel, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """For so many bursts, each at one of `power_levels_db`. Without levels, nothing is drawn."""
    levels_db = channel.power_levels_db
    return 10 ** (rng.choice(levels_db, count) / 20) if levels_db else np.ones(count)


def mean_level(channel: Channel) -> float:
    """The mean power that a burst is sent with, as a ratio."""
    return float(np.mean([10 ** (level_db / 10) for level_db in channel.power_levels_db or (0,)]))


def spread_gains(channel: Channel, count: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """Amplitudes that spread the packets' mean SNRs evenly, in decibels."""
    most_db = channel.snr_spread_db
    return 10 ** (rng.uniform(-most_db, most_db, count) / 20) if most_db else np.ones(count)


def phone_errors(
    faults: Impairments, radio: Radio, packets: Sequence[Packet], rng: np.random.Generator
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each phone's carrier offset in hertz, and by what share its crystal runs fast. A device keeps its own."""
    limits, count = (faults.phone_offset_hz, faults.phone_ppm * 1e-6), len(packets)
    if devices := _devices_of(packets):
        offsets_hz, crystal_errors = (
            np.array([(each.offset_share, each.crystal_share) for each in devices]) * limits
        ).T
    else:
        offsets_hz, crystal_errors = (rng.uniform(-most, most, count) if most else np.zeros(count) for most in limits)
    return offsets_hz + crystal_errors * radio.center_hz, crystal_errors


def _devices_of(packets: Sequence[Packet]) -> list[Device]:
    """Either every packet of a run has a device, or none has."""
    return [packet.device for packet in packets if packet.device] if packets and packets[0].device else []


@dataclass(frozen=True, eq=False)
class MeanGains:
    """Each burst's amplitude before fading, against a phone at unit gain."""

    amplitudes: NDArray[np.float64]
    spreads: NDArray[np.float64]  # the part of that which is from `snr_spread_db`

    def radiated_powers(self, packets: Sequence[Packet], senders: NDArray[np.int64]) -> NDArray[np.float64]:
        """Each burst's power as it leaves its phone, against `tx_power_dbm`. Power control and levels change it."""
        paths_db = np.array([packet.path_gain_db or 0.0 for packet in packets], np.float64)
        return (self.amplitudes / self.spreads) ** 2 * 10 ** (-paths_db[senders] / 10)


def mean_gains(
    channel: Channel,
    packets: Sequence[Packet],
    senders: NDArray[np.int64],
    rng: np.random.Generator,
    one_level_each: bool = False,
) -> MeanGains:
    """With `one_level_each`, a packet's bursts share their power level."""
    owners = senders if one_level_each else np.arange(len(senders))
    levels = level_amplitudes(channel, len(packets) if one_level_each else len(senders), rng)[owners]
    spreads = spread_gains(channel, len(packets), rng)[senders]
    return MeanGains(path_gains(channel, packets, rng)[senders] * (levels * spreads), spreads)


def faded_paths(
    channel: Channel,
    packets: Sequence[Packet],
    senders: NDArray[np.int64],
    means: MeanGains,
    times_s: NDArray[np.float64],
    rng: np.random.Generator,
    antennas: int,
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The paths' delays in seconds, and their gains by antenna, burst, time in the burst's row, and path."""
    bearings_rad = [math.atan2(each.y_m or 0, each.x_m) for each in _devices_of(packets) if each.x_m is not None]
    amplitudes, (delays_s, shares) = means.amplitudes[:, None], np.array(delay_profile(channel)).T
    paths = [
        fading_gains(channel, senders, times_s, rng, not path, antennas, bearings_rad) * (share * amplitudes)
        for path, share in enumerate(shares)
    ]
    return delays_s, np.stack(paths, axis=-1).reshape(antennas, *times_s.shape, len(paths))


def fading_gains(
    channel: Channel,
    senders: NDArray[np.int64],
    times_s: NDArray[np.float64],
    rng: np.random.Generator,
    direct: bool,
    antennas: int = 1,
    bearings_rad: Sequence[float] = (),
) -> NDArray[np.complex128]:
    """One path's gain for each burst, at each of the times in its row, after an axis for several antennas.

    Only the `direct` path has a line of sight. It comes from each phone's bearing, which is random unless given.
    """
    owners = senders if channel.fading == "frame" else np.arange(len(senders))
    count = int(owners.max(initial=-1)) + 1

    def turning(rays: int) -> NDArray[np.complex128]:
        # Rays from all directions give Clarke's correlation, J0(2 pi f t).
        shifts_hz = channel.doppler_hz * np.cos(rng.uniform(0, math.tau, (count, rays)))
        return np.exp(1j * math.tau * shifts_hz[owners, :, None] * times_s[:, None, :])

    def scattering(rays: int) -> NDArray[np.complex128]:
        drawn, alike = complex_gaussian(rng, (antennas, count, rays)), channel.antenna_correlation
        for antenna in range(1, antennas if alike else 0):
            drawn[antenna] = alike * drawn[antenna - 1] + math.sqrt(1 - alike**2) * drawn[antenna]
        return drawn[:, owners]

    def from_its_direction() -> NDArray[np.complex128]:
        if bearings_rad:
            return steering(antennas, bearings_rad)[:, senders, None]
        phones = int(senders.max(initial=-1)) + 1
        angles_rad = rng.uniform(0, math.tau, phones) if antennas > 1 else np.zeros(phones)
        return steering(antennas, angles_rad)[:, senders, None]

    if channel.fading == "none":
        gains = from_its_direction() * np.ones(times_s.shape)
    elif channel.doppler_hz:
        gains = np.einsum("abr,brt->abt", scattering(_DOPPLER_RAYS) / math.sqrt(_DOPPLER_RAYS), turning(_DOPPLER_RAYS))
    else:
        gains = np.broadcast_to(scattering(1), (antennas, *times_s.shape))
    if channel.rician_k and direct:
        line_of_sight = np.exp(1j * rng.uniform(0, math.tau, (count, 1)))[owners] * turning(1)[:, 0]
        line_of_sight = line_of_sight * from_its_direction()
        gains = (math.sqrt(channel.rician_k) * line_of_sight + gains) / math.sqrt(channel.rician_k + 1)
    return gains if antennas > 1 else gains[0]


def steering(antennas: int, angles_rad: ArrayLike) -> NDArray[np.complex128]:
    """By antenna and angle: a plane wave's gains on a line of antennas half a wavelength apart, facing the beacon."""
    return np.exp(1j * math.pi * np.outer(np.arange(antennas), np.sin(angles_rad)))


def delay_profile(channel: Channel) -> list[tuple[float, float]]:
    """Each path's delay in seconds and its amplitude, scaled to unit power in all."""
    paths = channel.multipath or ((0.0, 0.0),)
    total = sum(10 ** (power_db / 10) for _, power_db in paths)
    return [(delay_us * 1e-6, math.sqrt(10 ** (power_db / 10) / total)) for delay_us, power_db in paths]


def scripted_gains(script: ChannelScript, bursts: Bursts, rng: np.random.Generator) -> NDArray[np.complex128]:
    """Several antennas get a row each, and the same gains if the script gives only one row."""
    returned = script(bursts, rng)  # an error in the script itself keeps its traceback
    try:
        gains = np.asarray(returned, np.complex128)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"a channel script must return an array of numbers, got {reprlib.repr(returned)}") from None
    count = len(bursts.slots)
    if gains.shape not in ((count,), (bursts.antennas, count)) or not np.isfinite(gains).all():
        by_antenna = f", or such a row for each of the {bursts.antennas} antennas" * (bursts.antennas > 1)
        raise InputError(
            f"a channel script must return a finite gain for each of the {count} bursts{by_antenna}, "
            f"got an array of shape {gains.shape}"
        )
    return np.broadcast_to(gains, (bursts.antennas, count)) if bursts.antennas > 1 else gains.reshape(count)
