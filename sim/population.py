"""A fixed population of devices: where they stand, what they keep for a whole run, and when they wake."""

import math
import reprlib
from collections.abc import Callable, Sequence

import numpy as np
import simpy
from numpy.typing import ArrayLike, NDArray

from .. import InputError
from .model import Device, Packet, Process
from .settings import Conditions

# Sets the population's generators apart from the scheme's, so that every scheme meets the same devices and wakes.
_POPULATION_KEY = 1


class Population:
    """Devices with ids from 0 up. The base station stands at (0, 0)."""

    def __init__(self, conditions: Conditions) -> None:
        self._channel, self._traffic, count = conditions.channel, conditions.traffic, conditions.traffic.devices
        assert count is not None
        self.count = count
        # Apart, so that changing one of these leaves the others as they were.
        places, shadows, crystals, self._waking = np.random.default_rng([_POPULATION_KEY, conditions.seed]).spawn(4)
        self._places_m = self._spread_evenly(places)
        self._shadowing_db = shadows.normal(0, self._channel.shadowing_db, count)
        self._error_shares = crystals.uniform(-1, 1, (count, 2))

    @property
    def places_m(self) -> NDArray[np.float64]:
        if self._places_m is None:
            raise InputError("devices have places only with channel.cell_radius_m; set it")
        return self._places_m

    @places_m.setter
    def places_m(self, places_m: ArrayLike) -> None:
        own, rule = self.places_m, f"places_m must hold an x and a y for each of the {self.count:,} devices"
        try:
            given = np.asarray(places_m, np.float64)
        except (TypeError, ValueError):
            raise InputError(f"{rule}, got {reprlib.repr(places_m)}") from None
        if given.shape != own.shape:
            raise InputError(f"{rule}, got an array of shape {given.shape}")
        own[:] = given

    def equip(self, packets: Sequence[Packet]) -> None:
        """Give packets that are about to be sent what their devices have now."""
        channel = self._channel
        for packet in packets:
            x_m = y_m = None
            packet.path_gain_db = float(self._shadowing_db[packet.id])
            if self._places_m is not None and channel.cell_radius_m:
                x_m, y_m = self._places_m[packet.id].tolist()
                packet.distance_m = math.hypot(x_m, y_m)
                if not math.isfinite(packet.distance_m):
                    raise InputError(f"the place of device {packet.id} is ({x_m}, {y_m}) but must be finite")
                share_of_radius = max(packet.distance_m, channel.min_distance_m) / channel.cell_radius_m
                packet.path_gain_db -= 10 * channel.path_loss_exponent * math.log10(share_of_radius)
            packet.device = Device(x_m, y_m, *self._error_shares[packet.id].tolist())

    def reporting(self, env: simpy.Environment, wake: Callable[[int], None]) -> Process:
        """Start each device's process when it first wakes, so that a device costs nothing until then."""
        period_s, rng = self._traffic.period_s, self._waking
        assert period_s is not None
        is_periodic = self._traffic.model == "periodic"

        def device(id: int) -> Process:
            while True:
                wake(id)
                yield env.timeout(period_s if is_periodic else rng.exponential(period_s))

        firsts_s = env.now + (rng.random(self.count) if is_periodic else rng.exponential(1, self.count)) * period_s
        for id in np.argsort(firsts_s):
            yield env.timeout(max(float(firsts_s[id]) - env.now, 0))
            env.process(device(int(id)))

    def _spread_evenly(self, rng: np.random.Generator) -> NDArray[np.float64] | None:
        """Over the ring's area. A larger population begins with the places of a smaller one."""
        if (radius_m := self._channel.cell_radius_m) is None:
            return None
        area_shares, turns = rng.random((self.count, 2)).T
        inner_share = (self._channel.min_distance_m / radius_m) ** 2
        distances_m = radius_m * np.sqrt(inner_share + (1 - inner_share) * area_shares)
        return np.stack([distances_m * np.cos(math.tau * turns), distances_m * np.sin(math.tau * turns)], axis=1)
