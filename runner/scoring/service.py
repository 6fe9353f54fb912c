"""How well a fixed population was served: how fresh the news of its devices was, and which of them fared worst."""

import heapq
import math
from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..lines import Line

_LISTED_DEVICES = 10


class Service(NamedTuple):
    """These are fields of the summary."""

    age_of_information_s: float | None = None
    worst_tenth_delivered: float | None = None
    worst_devices: list[dict[str, Any]] | None = None


@dataclass(slots=True)
class _Record:
    sent: int = 0
    delivered: int = 0
    distance_m: float | None = None  # when it last sent
    news_s: float = 0.0  # when its freshest delivered packet woke


class ServiceMeter:
    """A device's age of information is the time since its freshest delivered packet woke, or else since the run began.

    So the ages' sum rises steadily, and each delivery lowers it from then on by how much fresher that packet is.
    """

    def __init__(self) -> None:
        self._records: dict[int, _Record] = {}  # of the devices that have sent
        self._devices, self._end_s = 0, 0.0
        self._drops_s = self._drops_times_s2 = 0.0  # the sums of each drop in age, and of each times its time
        self._later: deque[tuple[float, float]] = deque()  # the drops, with their times, that are not in those yet

    def add(self, truth: Line, counted: NDArray[np.bool_], decoded: NDArray[np.bool_], delays_ms: NDArray[Any]) -> None:
        """Take a frame of a truth that has `devices`. The delays count from each packet's waking."""
        self._devices, self._end_s = truth["devices"], max(truth.get("end_s") or 0.0, self._end_s)
        phones = truth["phones"]
        if counted.any():
            ids, distances_m, woke_s = phones.values("id"), phones.values("distance_m"), phones.numbers("woke_s")
            for place in np.flatnonzero(counted).tolist():
                record = self._records.setdefault(ids[place], _Record())
                record.sent, record.distance_m = record.sent + 1, distances_m[place]
                if decoded[place]:
                    self._deliver(record, float(woke_s[place]), float(np.nan_to_num(delays_ms[place])) / 1e3)
        # A packet may be delivered after the run's end, and then lowers no age within it.
        while self._later and self._later[0][0] <= self._end_s:
            time_s, drop_s = self._later.popleft()
            self._drops_s, self._drops_times_s2 = self._drops_s + drop_s, self._drops_times_s2 + drop_s * time_s

    def service(self) -> Service:
        if not (self._devices and self._end_s):
            return Service()
        end_s, records = self._end_s, self._records
        saved_s2 = end_s * self._drops_s - self._drops_times_s2
        saved_s2 += sum(drop_s * max(end_s - time_s, 0) for time_s, drop_s in self._later)
        age_s = round(end_s / 2 - saved_s2 / (end_s * self._devices), 6)
        if not records:
            return Service(age_s, None, [])
        tenth = math.ceil(len(records) / 10)
        worst = heapq.nsmallest(max(tenth, _LISTED_DEVICES), records.items(), key=_worst_first)
        share = sum(record.delivered / record.sent for _, record in worst[:tenth]) / tenth
        listed = [
            {"id": id, "distance_m": record.distance_m, "sent": record.sent, "delivered": record.delivered}
            for id, record in worst[:_LISTED_DEVICES]
            if record.delivered < record.sent
        ]
        return Service(age_s, share, listed)

    def _deliver(self, record: _Record, woke_s: float, delay_s: float) -> None:
        record.delivered += 1
        if woke_s > record.news_s:
            self._later.append((woke_s + delay_s, woke_s - record.news_s))
            record.news_s = woke_s


def _worst_first(item: tuple[int, _Record]) -> tuple[float, int, float, int]:
    """Of devices with the same share delivered, first those that lost most packets, and then the farthest."""
    id, record = item
    return record.delivered / record.sent, record.delivered - record.sent, -(record.distance_m or 0), id
