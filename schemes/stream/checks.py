"""What a plug-in without slots sets and returns, checked. Each refusal names the plug-in, the method and the value."""

import math
import numbers
import reprlib
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ... import InputError
from ...radio.history import largest_usable
from ...sim.settings import MAX_PAYLOAD_BYTES
from .interface import Emission, Heard, HeardBurst, StreamReceiver, StreamScheme

# Of all antennas together. A window is about four times as long.
_MAX_PACKET_SAMPLES = 1 << 25
_LARGEST_FIGURE = 1e15
_MOST_SPREADS = 64  # this bounds the length of the spectra that cleaning takes


class Checks:
    def __init__(self, scheme: StreamScheme, name: str, rate_hz: float, antennas: int, id_count: int) -> None:
        """Checks the scheme's attributes at once."""
        self._name, self._rate_hz, self._id_count = f'the scheme "{name}"', rate_hz, id_count
        self._carries_id = scheme.carries_id
        self._longest_s = self._setting(scheme, "longest_s", _MAX_PACKET_SAMPLES / antennas / rate_hz, needed=True)
        self._band_hz = self._setting(scheme, "band_hz", rate_hz) or rate_hz
        self._setting(scheme, "noise_band_hz", 1e12)
        self._setting(scheme, "longest_burst_s", self._longest_s)
        if 0 < (spread_hz := self._setting(scheme, "spread_hz", self._band_hz)) < rate_hz / _MOST_SPREADS:
            raise InputError(
                f"{self._name} sets `spread_hz` to {spread_hz:,.6g}, but it must be at least 1/{_MOST_SPREADS} of the "
                "sample rate; lower radio.sample_rate_hz, or leave `spread_hz` unset"
            )
        if not _is_finite_or_none(scheme.needed_snr_db):
            raise InputError(f"{self._name} must set `needed_snr_db` to a number, got {_shown(scheme.needed_snr_db)}")

    def emissions(self, answer: Any) -> list[Emission]:
        """With their samples as arrays of complex64."""
        checked = []
        for emission in self._items(answer, Emission, "transmit"):
            samples, delay_s, carrier_hz = self._samples_of(emission), emission.delay_s, emission.carrier_hz
            if not (_is_finite(delay_s) and delay_s >= 0):
                raise self._refusal("transmit", f"the `delay_s` {_shown(delay_s)}, which is no number from 0 up")
            if (end_s := delay_s + (len(samples) - 1.001) / self._rate_hz) > self._longest_s:
                ends = f"a burst that ends at {end_s + 1 / self._rate_hz:.6g} s"
                raise self._refusal("transmit", f"{ends}, which is beyond its `longest_s` of {self._longest_s:.6g}")
            if not (_is_finite_or_none(width_hz := emission.bandwidth_hz) and (width_hz is None or width_hz > 0)):
                raise self._refusal("transmit", f"the `bandwidth_hz` {_shown(width_hz)}, which is no number above 0")
            if not (_is_finite(carrier_hz) and 2 * abs(carrier_hz) + (width_hz or 0) <= self._band_hz * (1 + 1e-9)):
                wide = f" and the `bandwidth_hz` {_shown(width_hz)}" if width_hz else ""
                outside = f"which is outside its band of {self._band_hz:,.0f} Hz around the centre"
                raise self._refusal("transmit", f"a burst with the `carrier_hz` {_shown(carrier_hz)}{wide}, {outside}")
            checked.append(Emission(samples=samples, delay_s=delay_s, carrier_hz=carrier_hz, bandwidth_hz=width_hz))
        if not checked:
            raise self._refusal("transmit", f"{_shown(answer)}, but a packet needs at least one Emission")
        return checked

    def heard(self, answer: Any, method: str, start_s: float, end_s: float) -> list[Heard]:
        """A packet may have begun before `start_s`, since a receiver can decode one that has lost its first samples."""
        checked = []
        for heard in self._items(answer, Heard, method):
            payload, phone, time_s = heard.payload, heard.id, heard.time_s
            if not isinstance(payload, bytes | bytearray | memoryview) or len(bytes(payload)) > MAX_PAYLOAD_BYTES:
                raise self._refusal(method, f"the `payload` {_shown(payload)}, which is not up to 255 bytes")
            whole = isinstance(phone, int | np.integer) and not isinstance(phone, bool)
            if not (whole and 0 <= int(phone or 0) < self._id_count) and (self._carries_id or phone is not None):
                raise self._refusal(
                    method, f"the `id` {_shown(phone)}, which is no whole number in 0..{self._id_count - 1}"
                )
            if not (_is_finite(time_s) and start_s - self._longest_s <= time_s <= end_s):
                place = "its window" if method == "receive" else "the samples that were not yet settled"
                raise self._refusal(
                    method, f"the `time_s` {_shown(time_s)}, which is outside {place}, {start_s:.6g} to {end_s:.6g} s"
                )
            bursts = () if heard.bursts is None else heard.bursts
            checked.append(
                Heard(
                    id=int(phone or 0),
                    payload=bytes(payload),
                    time_s=float(time_s),
                    carrier_hz=self._figure(heard.carrier_hz, "carrier_hz", method),
                    snr_db=self._figure(heard.snr_db, "snr_db", method),
                    bursts=[self._burst(burst, method) for burst in self._items(bursts, HeardBurst, method)],
                )
            )
        return checked

    def receiver(self, answer: Any) -> StreamReceiver:
        if not isinstance(answer, StreamReceiver):
            raise self._refusal("receiver", f"{_shown(answer)}, but must return a StreamReceiver")
        return answer

    def settled_s(self, settled_s: Any, pushed_s: float) -> float:
        if not (isinstance(settled_s, numbers.Real) and settled_s <= pushed_s + 1e-9):  # type: ignore
            beyond = f"which is no time up to the {pushed_s:.6g} s that were pushed"
            raise InputError(f"`push` of {self._name} left `settled_s` at {_shown(settled_s)}, {beyond}")
        return float(settled_s)

    def _setting(self, scheme: StreamScheme, name: str, most: float, needed: bool = False) -> float:
        value = getattr(scheme, name, None)
        if (needed or value is not None) and not (_is_finite(value) and 0 < value <= most):  # type: ignore
            limit = f"{most:,.6g}" + (", its sample rate" if name == "band_hz" else "")
            raise InputError(f"{self._name} must set `{name}` above 0 and at most {limit}, got {_shown(value)}")
        return float(value or 0)

    def _items(self, answer: Any, kind: type, method: str) -> list[Any]:
        """An error inside a generator comes through as it is."""
        wanted = f"where it must give a list or other iterable of {kind.__name__}"
        is_plain = isinstance(answer, str | bytes | Mapping | kind) or getattr(answer, "ndim", 1) == 0
        if is_plain or not isinstance(answer, Iterable):
            raise self._refusal(method, f"{_shown(answer)}, {wanted}")
        items = list(answer)
        for item in items:
            if not isinstance(item, kind):
                raise self._refusal(method, f"the item {_shown(item)}, {wanted}")
        return items

    def _samples_of(self, emission: Emission) -> NDArray[np.complex64]:
        try:
            samples = np.asarray(emission.samples)
        except ValueError:
            samples = np.array(None)
        if samples.dtype.kind not in "biufc" or samples.ndim != 1 or not samples.size:
            shown = f"{_shown(emission.samples)} of shape {samples.shape}"
            raise self._refusal("transmit", f"the `samples` {shown}, which are not a row of numbers")
        if not (usable := np.abs(samples) < largest_usable(np.dtype(np.complex64))).all():
            index = int(usable.argmin())
            value = "NaN" if np.isnan(samples[index]) else samples[index]
            raise self._refusal("transmit", f"`samples` whose entry {index:,} is {value}; they must be finite")
        return samples.astype(np.complex64)

    def _burst(self, burst: HeardBurst, method: str) -> HeardBurst:
        if not all(_is_finite(value) and abs(value) < _LARGEST_FIGURE for value in (burst.time_s, burst.carrier_hz)):
            raise self._refusal(method, f"{burst!r:.200}, whose time and carrier must be numbers")
        names = ("time_s", "carrier_hz", "snr_db", "duration_s", "bandwidth_hz")
        figures: dict[str, Any] = {name: self._figure(getattr(burst, name), name, method) for name in names}
        return HeardBurst(**figures, gave=None if burst.gave is None else bool(burst.gave))

    def _figure(self, value: Any, name: str, method: str) -> float | None:
        """An estimate that is not finite, as an SNR without noise may be, is unknown."""
        if value is not None and not isinstance(value, numbers.Real):
            raise self._refusal(method, f"the `{name}` {_shown(value)}, which is no real number")
        return float(value) if value is not None and abs(value) < _LARGEST_FIGURE else None  # type: ignore

    def _refusal(self, method: str, what: str) -> InputError:
        return InputError(f"`{method}` of {self._name} gave {what}")


def _is_finite(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_finite_or_none(value: Any) -> bool:
    return value is None or _is_finite(value)


def _shown(value: Any) -> str:
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
