"""What a source is taken to hold: its scheme, its rate, and where in its band the signal lies."""

import hashlib
import secrets
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from ... import InputError
from ...radio.cleaning.stage import Tuning
from ...radio.front_ends import FrontEnd
from ...radio.resample import MAX_RATIO
from ...scenarios import Scenario
from ...scenarios.validation import decoder_settings, is_receiver_key, receiver_settings, with_overrides
from ...schemes.base import Scheme
from ...schemes.registry import scheme_for
from ...transports import Description
from .antennas import check_enough
from .timetable import Timetable

# A tuner's own steps are smaller than this many symbol rates, and are left to the carrier search.
_LEAST_OFFSET = 0.004


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of a stream with one scheme and rising frame numbers."""

    id: str
    scheme: Scheme[Any]
    description: Description
    rate_hz: float
    front_end: FrontEnd
    timetable: Timetable | None = None

    @property
    def frame_samples(self) -> float:
        return self.scheme.frame_samples(self.rate_hz)


class Assumptions:
    def __init__(
        self, fallback: Scenario, overrides: Mapping[str, Any] | None = None, source_rate_hz: float = 0
    ) -> None:
        """A stream that describes itself is believed over `fallback`; `overrides` beat both."""
        self._fallback = fallback.model_dump(include={"air", "radio", "decoder"}, exclude_unset=True)
        self._overrides = {key: value for key, value in (overrides or {}).items() if is_receiver_key(key)}
        self._source_rate_hz = source_rate_hz

    def scheme_for(self, description: Description) -> Scheme[Any]:
        ours = with_overrides(self._fallback, self._overrides)
        decoder = decoder_settings(ours)
        if description.settings is None:
            return scheme_for(*receiver_settings(ours), decoder)
        with _as_refusal_of_the_stream():
            air, radio = receiver_settings(with_overrides(description.settings, self._overrides))
        decoder = decoder.for_scheme(air)
        with _as_refusal_of_the_stream():
            return scheme_for(air, radio, decoder)

    def rate_hz_of(self, description: Description) -> float:
        return self._source_rate_hz or description.sample_rate_hz or self.scheme_for(description).sample_rate_hz

    def new_run(self, description: Description, run_id: str | None) -> Run:
        scheme = self.scheme_for(description)
        rate_hz = self._source_rate_hz or description.sample_rate_hz or scheme.sample_rate_hz
        _check_fit(scheme, description, rate_hz)
        offsets_hz = dict.fromkeys([offset_hz_of(scheme, description, rate_hz), 0.0])
        front_end = scheme.front_end([Tuning(rate_hz, description.full_scale, hz) for hz in offsets_hz])
        return Run(run_id or new_run_id(), scheme, description, rate_hz, front_end, Timetable(rate_hz))


def new_run_id() -> str:
    return secrets.token_hex(4)


def run_id_after(run_id: str) -> str:
    """For frame numbers that begin anew in one stream. A preview and the receiver must come to the same id."""
    return hashlib.blake2s(run_id.encode(errors="replace"), digest_size=4).hexdigest()


def offset_hz_of(scheme: Scheme[Any], description: Description, rate_hz: float) -> float:
    """How far above the source's centre `radio.center_hz` lies; 0 unless the signal would fit in the samples there."""
    if not scheme.waveform or description.center_hz is None:
        return 0.0
    offset_hz, least_hz = scheme.radio.center_hz - description.center_hz, _LEAST_OFFSET * scheme.radio.symbol_rate_hz
    return offset_hz if least_hz < abs(offset_hz) <= (rate_hz - scheme.occupied_hz) / 2 else 0.0


@contextmanager
def _as_refusal_of_the_stream() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"the stream's description is refused: {error}") from None


def _check_fit(scheme: Scheme[Any], description: Description, rate_hz: float) -> None:
    if (description.sample_type, description.variable_frames) != (scheme.sample_type, scheme.variable_frames):
        raise InputError(
            f'air.scheme = "{scheme.air.scheme}" needs its own stream or recording of {scheme.sample_type} '
            f"measurements; this source has {description.sample_type} samples"
        )
    check_enough(description.antennas, scheme.radio.antennas)
    if scheme.waveform and not 1 / MAX_RATIO <= rate_hz / scheme.sample_rate_hz <= MAX_RATIO:
        raise InputError(
            f"the source's rate is {rate_hz:g} samples a second and the scenario's is "
            f"{scheme.sample_rate_hz:g}; the limit is {MAX_RATIO} times either way"
        )
