"""The `time` column of a log: seconds, Unix times, or dates."""

import contextlib
import logging
import re
from collections.abc import Sequence
from datetime import datetime

from .. import InputError
from ..transports.files.text import Row

log = logging.getLogger(__name__)

_UNIX_TIMES_S = (1e9, 4e9)  # the years 2001 to 2096
_UNITS_PER_S = {"milliseconds": 1e3, "microseconds": 1e6, "nanoseconds": 1e9}
_YEAR_FIRST = re.compile(r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?P<rest>\D.*)?")
# With slashes, the day and the month could be in either order.
_DAY_FIRST = re.compile(r"(?P<day>\d\d?)\.(?P<month>\d\d?)\.(?P<year>\d{4})(?P<rest>\D.*)?")


def times_s_of(rows: Sequence[Row]) -> list[float]:
    """Each row's time in seconds. Dates are counted from the earliest."""
    return _from_dates(rows) if rows and _date_in(rows[0]) else _from_numbers(rows)


class StreamedTimes:
    """For rows that come one by one. Dates and Unix times are counted from the first row's."""

    def __init__(self, first: Row) -> None:
        self._first = first
        self._zero, self._per_s = 0.0, 1.0
        if not _date_in(first):
            time = _number_in(first)
            for per_s in (1.0, *_UNITS_PER_S.values()):
                if _UNIX_TIMES_S[0] <= time / per_s < _UNIX_TIMES_S[1]:
                    self._zero, self._per_s = time, per_s

    def time_s_of(self, row: Row) -> float:
        if _date_in(self._first):
            first_s, time_s = _from_dates([self._first, row])
            return time_s - first_s
        time = _number_in(row)
        return round((time - self._zero) / self._per_s, 6) if self._zero else time


def _from_numbers(rows: Sequence[Row]) -> list[float]:
    times = [_number_in(row) for row in rows]
    for unit, per_s in _UNITS_PER_S.items():
        if times and _UNIX_TIMES_S[0] <= min(times) / per_s <= max(times) / per_s < _UNIX_TIMES_S[1]:
            log.warning("the times in %s are read as Unix times in %s", rows[0].path, unit)
            return [time / per_s for time in times]
    return times


def _number_in(row: Row) -> float:
    text = row.cells["time"]
    try:
        time = row.number("time")
    except InputError:
        if _date_in(row):
            raise row.error(f"time is the date {text!r}, but the first row has a number of seconds") from None
        raise row.error(
            f"time must be a plain number of seconds, or a date such as 2024-05-31 14:00:00.25, got {text!r}"
        ) from None
    if time < 0:
        raise row.error(f"time must be at least 0 seconds, got {text}")
    return time


def _from_dates(rows: Sequence[Row]) -> list[float]:
    dates: list[datetime] = []
    for row in rows:
        if (date := _date_in(row)) is None:
            raise row.error(f"time must be a date, as in the first row, got {row.cells['time']!r}")
        if dates and (date.tzinfo is None) != (dates[0].tzinfo is None):
            raise row.error("some times have a time zone and some have none; give one in every row, or in no row")
        dates.append(date)
    earliest = min(dates)
    return [(date - earliest).total_seconds() for date in dates]


def _date_in(row: Row) -> datetime | None:
    text = re.sub(r" ?(UTC|GMT|Z)$", "+00:00", " ".join(row.cells["time"].upper().split()))
    if parts := _YEAR_FIRST.fullmatch(text) or _DAY_FIRST.fullmatch(text):
        # Spreadsheets leave out the zeros in front that ISO 8601 needs.
        clock = re.sub(r"^[ T](?=\d:)", " 0", parts["rest"] or "").replace(" +", "+").replace(" -", "-")
        text = f"{parts['year']}-{parts['month']:0>2}-{parts['day']:0>2}{clock}"
    elif not re.match(r"\d{8}T", text):  # digits alone are seconds
        return None
    with contextlib.suppress(ValueError):
        return datetime.fromisoformat(text)
    return None
