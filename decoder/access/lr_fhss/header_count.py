"""How many headers a packet had. That is not sent, and its start depends on it.

A header that is not seen may have been faded, buried or outside the source's band. So a packet is taken to have had as
many as recent ones at its coding rate, unless the samples clearly show more or fewer.
"""

import numpy as np
from numpy.typing import NDArray

from .frame import CODING_RATES
from .shape import HEADER_BITS, MOST_HEADERS

_LORAWAN_HEADERS = [3 if rate == "1/3" else 2 for rate in CODING_RATES]
# In log-likelihood: the evidence that it takes to believe in a header that LoRaWAN would send, and in one beyond that.
_USUAL_DOUBT, _UNUSUAL_DOUBT = 5.0, 20.0
_MEMORY = 0.95  # what is left of a packet's vote after each later one


def doubts(rate_code: int) -> list[float]:
    """For each of the four headers that a packet may have."""
    usual = _LORAWAN_HEADERS[rate_code]
    return [_UNUSUAL_DOUBT] * (MOST_HEADERS - usual) + [_USUAL_DOUBT] * usual


class HeaderCounter:
    def __init__(self) -> None:
        self._votes = [[1.5 * (count == usual) for count in range(MOST_HEADERS + 1)] for usual in _LORAWAN_HEADERS]

    def count(self, hops: NDArray[np.void], rate_code: int) -> int:
        """Of a decoded packet, from its rows in the table of hops."""
        is_seen = (hops["doubt"] == 0) | (hops["evidence"] > hops["doubt"])
        seen, votes = MOST_HEADERS - int(is_seen.argmax()), self._votes[rate_code]
        expected = votes.index(max(votes))
        votes[:] = [_MEMORY * vote + (count == seen) for count, vote in enumerate(votes)]
        return seen if seen >= expected or _is_absent(hops[MOST_HEADERS - seen - 1], hops[is_seen]) else expected


def _is_absent(header: np.void, others: NDArray[np.void]) -> bool:
    """Whether a header would have been seen, had it been as strong as the packet's other hops."""
    if not header["measured"]:
        return bool(header["start"] < 0)  # a packet is not put before the first sample without reason
    clear = others[(others["measured"] > 0) & (others["bits"] * others["power"] > 20 * others["noise"])]
    if len(clear) < max(len(others) / 2, 2) or clear["power"].max() > 2.5 * clear["power"].min():
        return False
    # Noise that is too low marks a place that the source's filter has emptied.
    is_in_view = 0.3 * clear["noise"].min() < header["noise"] < HEADER_BITS * clear["power"].min() / 30
    return bool(is_in_view and header["evidence"] < 0)
