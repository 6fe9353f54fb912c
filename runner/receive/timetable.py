"""The UTC time of a run's samples, from the start times that its source has stated along the way."""

import bisect
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_KEPT_STRETCHES = 4096
# A frame or a packet that seems to begin this little before a stretch is of that stretch.
_SNAP_S = 0.0005
# A clock that goes back further than a block and this much has been set, and is followed.
_MOST_OVERLAP_S = 0.1
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_FIRST_US, _END_US = np.array(["0001-01-01", "10000-01-01"], "datetime64[us]").astype(np.int64).tolist()


class _Stretch(NamedTuple):
    first_sample: int
    zero_us: int  # the time that sample 0 would have had, since 1970
    least_us: int  # where the stretch before ended, so that a source which comes too fast does not turn time back


class Timetable:
    """One thread notes the blocks, and any may ask for times."""

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._stretches: list[_Stretch] = []
        self._start_time: datetime | None = None

    def __bool__(self) -> bool:
        return bool(self._stretches)

    def note(self, start_time: datetime | None, first_sample: int, samples: int) -> None:
        if start_time is None or start_time == self._start_time:
            return
        self._start_time = start_time
        zero_us, least_us = (start_time.replace(tzinfo=start_time.tzinfo or UTC) - _EPOCH) // _MICROSECOND, _FIRST_US
        if self._stretches:
            last = self._stretches[-1]
            if last.zero_us - zero_us <= 1e6 * (samples / self._rate_hz + _MOST_OVERLAP_S):
                least_us = max(last.zero_us + round(1e6 * first_sample / self._rate_hz), last.least_us)
        if len(self._stretches) >= 2 * _KEPT_STRETCHES:
            self._stretches = self._stretches[-_KEPT_STRETCHES:]
        self._stretches.append(_Stretch(first_sample, zero_us, min(least_us, _END_US)))

    def times(self, samples: NDArray[np.float64], clocked_as: NDArray[np.float64]) -> list[str] | None:
        """Each sample's time as text, by the clock in force at the sample `clocked_as`. None if that is no date."""
        stretches, places = self._stretches, clocked_as + _SNAP_S * self._rate_hz
        first, last = (
            max(bisect.bisect(stretches, place, key=lambda stretch: stretch.first_sample) - 1, 0)
            for place in (places.min(), places.max())
        )
        first_samples, zeros_us, least_us = np.array(stretches[first : last + 1], np.int64).T
        chosen, air_us = np.searchsorted(first_samples[1:], places, "right"), np.round(1e6 * samples / self._rate_hz)
        if np.abs(air_us).max() > _END_US:
            return None
        times_us = np.maximum(zeros_us[chosen] + air_us.astype(np.int64), least_us[chosen])
        if times_us.max() >= _END_US:
            return None
        return np.datetime_as_string(times_us.astype("datetime64[us]"), timezone="UTC").tolist()
