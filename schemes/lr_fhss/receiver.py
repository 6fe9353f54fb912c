"""The LR-FHSS receiver on the seam for schemes without slots: its packets in seconds and hertz."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...decoder.access.lr_fhss.frame import Header
from ...decoder.access.lr_fhss.hopping import CHANNEL_SLOTS
from ...decoder.access.lr_fhss.listener import Listener
from ...decoder.access.lr_fhss.peeling import Found
from ...decoder.access.lr_fhss.shape import BIT_RATE_HZ
from ..stream.interface import Heard, HeardBurst, StreamReceiver
from .modulator import LEAD_IN_BITS

# Where LoRaWAN puts a device's address, lowest byte first.
ID_BYTES = slice(1, 5)


@dataclass
class Clues:
    """What receivers have seen short of a packet."""

    header: Header | None = None
    other_sync_word: int | None = None


class LrFhssReceiver(StreamReceiver):
    def __init__(self, listener: Listener, channel_hz: float, clues: Clues) -> None:
        """An SNR counts the noise in `channel_hz`."""
        self._listener, self._channel_slots, self._clues = listener, channel_hz / BIT_RATE_HZ, clues

    def push(self, samples: NDArray[np.complex64]) -> list[Heard]:
        heard = [self._heard(found) for found in self._listener.push(np.atleast_2d(samples))]
        self._take_stock()
        return heard

    def finish(self) -> list[Heard]:
        heard = [self._heard(found) for found in self._listener.finish()]
        self._take_stock()
        return heard

    def _take_stock(self) -> None:
        listener, clues = self._listener, self._clues
        self.settled_s, self.swapped_iq = max(self.settled_s, listener.settled / BIT_RATE_HZ), listener.mirrored
        clues.header = listener.last_header or clues.header
        clues.other_sync_word = listener.other_sync_word or clues.other_sync_word

    def _heard(self, found: Found) -> Heard:
        assert found.payload is not None
        hops, packet = found.sent_hops(), found.packet
        measured = hops[hops["measured"] > 0]
        # The quietest hops show the noise, and the others their collisions too.
        noise = self._channel_slots * float(np.sort(measured["noise"])[len(measured) // 4])
        bursts = [
            HeardBurst(
                start / BIT_RATE_HZ,
                round(carrier * BIT_RATE_HZ, 1),
                _db(power, noise),
                None,
                bits / BIT_RATE_HZ,
                BIT_RATE_HZ,
            )
            for start, carrier, power, bits in zip(
                *(measured[name].tolist() for name in ("start", "carrier", "power", "bits")), strict=True
            )
        ]
        return Heard(
            id=id_in(found.payload),
            payload=found.payload,
            time_s=(float(hops[0]["start"]) - LEAD_IN_BITS) / BIT_RATE_HZ,
            carrier_hz=round(float(packet["offset"] + packet["slide"] * hops[0]["place"]) * BIT_RATE_HZ, 1),
            snr_db=_db(float(measured["power"].mean()), noise),
            bursts=bursts,
        )


def id_in(payload: bytes) -> int:
    return int.from_bytes(payload[ID_BYTES], "little") if len(payload) >= ID_BYTES.stop else 0


def with_id(id: int, payload: bytes) -> bytes:
    if len(payload) < ID_BYTES.stop:
        return payload
    return payload[: ID_BYTES.start] + id.to_bytes(ID_BYTES.stop - ID_BYTES.start, "little") + payload[ID_BYTES.stop :]


def advice(clues: Clues, channel_hz: float) -> str | None:
    """Why no packet came of the headers that were read, if any were."""
    if clues.header:
        if (sent_hz := CHANNEL_SLOTS[clues.header.bandwidth_code] * BIT_RATE_HZ) > channel_hz:
            return (
                f"they hold headers of a wider channel; set air.bandwidth_hz={sent_hz:.0f}, with a rate that holds it"
            )
        return (
            "they hold LR-FHSS headers, but no payload could be read; check the frequency (radio.center_hz), "
            "the rate (--rate) and, for a satellite, air.max_slide_hz_per_s"
        )
    if clues.other_sync_word:
        return f"they hold LR-FHSS headers with another sync word; set air.sync_word={clues.other_sync_word:08X}"
    return None


def _db(power: float, noise: float) -> float:
    return round(10 * math.log10(power / noise + 1e-12), 1)
