"""A row for each packet that was sent, and the CSV file of them."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lines import LineWriter
from ..packets import Packets

FORMAT = 1
COLUMNS = (
    *("id", "woke_s", "x_m", "y_m", "distance_m", "snr_db"),
    *("delivered", "delay_s", "attempts", "air_s", "energy_j", "cause", "format"),
)

PacketRow = dict[str, Any]


def packet_rows(
    phones: Packets, counted: NDArray[np.bool_], causes: dict[int, str], delays_ms: NDArray[np.float64]
) -> list[PacketRow]:
    """Of the `counted` packets of a truth line. `causes` has the lost ones, by their places among the phones."""
    places = np.flatnonzero(counted).tolist()
    delays_s = [math.nan if place in causes else float(delays_ms[place]) / 1e3 for place in places]
    table = phones.take(places).with_columns(
        delivered=[int(place not in causes) for place in places],
        delay_s=[None if math.isnan(delay_s) else round(delay_s, 6) for delay_s in delays_s],
        attempts=phones.numbers("attempt", 1)[counted].astype(int),
        cause=[causes.get(place) for place in places],
        format=[FORMAT] * len(places),
    )
    return [dict(zip(COLUMNS, row, strict=True)) for row in zip(*map(table.values, COLUMNS), strict=True)]


class PacketWriter(LineWriter):
    """Each frame's rows are written at once, so the file is whole however the run ends."""

    def write_rows(self, rows: Sequence[PacketRow]) -> None:
        if lines := [*([] if self._size else [COLUMNS]), *(row.values() for row in rows)]:
            self._append(_csv_of(lines))

    def __exit__(self, error_type: type | None, *rest: object) -> None:
        # A run that was stopped before its first frame leaves a table without rows, unless there is an older one.
        if self._file is not None and error_type in (None, KeyboardInterrupt):
            self.write_rows([])
        super().__exit__(error_type, *rest)


def _csv_of(lines: Iterable[Iterable[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().encode()
