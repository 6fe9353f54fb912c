"""Peeling LR-FHSS packets out of the band.

Each round searches for sync words, reads the headers there and cancels all their replicas. It then reads the payloads
that have become readable, and cancels them too, which uncovers more for the next round.
"""

import functools
import math
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...core.kernel import bound
from . import frame
from .band import CELL_BITS, CELLS, KEPT_BITS, band_of
from .cancellation import new_canceller
from .demodulation import new_demodulator
from .frame import Header
from .gmsk import symbol_rows
from .header_count import HeaderCounter, doubts
from .hopping import hop_slots
from .packets import HOP, PACKET, new_packets
from .pairs import new_pair, read_among_rivals
from .reading import (
    DRIFTING,
    STEADY,
    STRONGEST_DIRECTION,
    Reader,
    drift_tables,
    due_payloads,
    read_header,
    read_payload,
)
from .search import CANDIDATE, PATCH_BITS, admit_patches, find_candidates, search_for
from .shape import BIT_RATE_HZ, BLOCK_BITS, GUARD_BITS, HEADER_BITS, MOST_BLOCKS, MOST_HEADERS, SYNC_AT, SYNC_BITS
from .strips import STEP_BITS, Strips
from .tracking import Tracker, follow
from .trellises import code_trellis, new_trellises

# Headers are sought this far back, which leaves room in the band's ring for the others of their packet.
_LIFE_BITS = KEPT_BITS - MOST_HEADERS * HEADER_BITS - STEP_BITS
# A packet that another uncovers begins at most this long before that one's payload.
_UNCOVERED_BITS = 6 * HEADER_BITS
# These bound the memory and each round's work, whatever the load.
_MOST_PACKETS, _MOST_HOPS, _MOST_CANDIDATES, _MOST_PAYLOAD_READS = 3 << 12, 1 << 17, 1 << 13, 1 << 11
# Reading two packets together is slow, and of use only where the two stand well above all else.
_MOST_PAIR_READS, _LEAST_PAIR_SNR = 4, 8.0
_ALL_WAYS_EVERY = 4
_BACKLOG_SHARE = 0.25  # of a second's packets
# Equal headers this close in time are of one packet, if they are also this close in frequency or one is this faint.
_SAME_BITS, _SAME_SLOTS, _ECHO_SHARE = 1.0, 0.3, 0.03


@dataclass(frozen=True, kw_only=True)
class Listening:
    """What the receiver is told."""

    sync_word: int
    cancels: bool = True
    max_slide_hz_per_s: float = 0.0
    center_hz: float = 0.0  # 0 if it is not known
    max_offset_ppm: float = 0.0


@dataclass(eq=False, slots=True)
class Found:
    """A packet whose header has been read. `packet` and `hops` are its rows in the tables."""

    header: Header
    index: int
    packet: np.void
    hops: NDArray[np.void]
    payload: bytes | None = None
    late_reads: int = 0  # since it ended
    headers: int = 0  # how many it is taken to have had, once it has ended

    @property
    def end(self) -> float:
        return float(self.hops[-1]["start"] + self.hops[-1]["bits"])

    def sent_hops(self) -> NDArray[np.void]:
        return self.hops[MOST_HEADERS - self.headers :]


class Peeler:
    def __init__(self, strips: Strips, listening: Listening, mirrored: bool) -> None:
        """If `mirrored`, it takes I and Q to be swapped."""
        antennas, most_slide = len(strips.samples), listening.max_slide_hz_per_s / BIT_RATE_HZ**2
        self.mirrored, self._strips, self._listening, self._antennas = mirrored, strips, listening, antennas
        self._band = band_of(strips.samples, strips.span, mirrored)
        self._reader = _new_reader(listening.sync_word, antennas, most_slide)
        self._search = search_for(self._reader.sync_signs, antennas, self._band.removed.shape[1])
        error_per_offset = BIT_RATE_HZ / listening.center_hz if listening.center_hz else 0.0
        most_error = listening.max_offset_ppm * 1e-6
        self._tracker = Tracker(
            new_canceller(antennas), int(listening.cancels), most_slide, error_per_offset, most_error
        )
        self._packets = new_packets(_MOST_PACKETS, _MOST_HOPS // math.ceil(antennas / 4), antennas)
        self._candidates, self._due = np.zeros(_MOST_CANDIDATES, CANDIDATE), np.zeros(_MOST_PACKETS, np.int64)
        # Rows and hops are handed out in turn, round and round, and come free in the same order.
        self._living: deque[Found] = deque()
        self._next_index = self._next_hop = 0
        self._by_index: dict[int, Found] = {}
        self._by_header: dict[Header, list[Found]] = {}
        self._decoded: list[Found] = []
        self._pair, self._header_counter = new_pair(), HeaderCounter()
        self.last_header: Header | None = None

    def compile(self) -> None:
        """Get ready the kernels that noise never reaches, so that the first packet does not wait for them."""
        bound(read_header, self._band, self._reader, 0.0, 0.0)
        bound(read_payload, self._band, self._reader, self._packets, 0, frame.payload_places(0, 0), 0)
        bound(read_among_rivals, self._band, self._reader, self._pair, self._packets, 0, frame.payload_places(0, 0))

    @property
    def settled(self) -> int:
        """No packet that begins before this time is still to come. Only an unfinished one can uncover another."""
        rows, now = self._packets.rows, int(self._band.span[1])
        undecoded = rows["anchor"][(rows["hops"] > 0) & (rows["decoded"] == 0)].min(initial=now - PATCH_BITS)
        oldest = min([undecoded, *(found.packet["anchor"] for found in self._decoded)])
        return max(math.floor(oldest) - _UNCOVERED_BITS, now - _LIFE_BITS - (MOST_HEADERS + 1) * HEADER_BITS)

    @property
    def strongest_power(self) -> float:
        """Of the packets that are decoded and not yet collected; 0 without any."""
        return max((float(found.packet["power"]) for found in self._decoded), default=0.0)

    def begin_step(self) -> None:
        """The strips have grown by a step, over their oldest."""
        now = int(self._band.span[1])
        self._band.removed[(now - STEP_BITS) // CELL_BITS % CELLS :][: STEP_BITS // CELL_BITS] = 0
        quiet_powers = self._strips.quiet_powers
        admit_patches(self._search, now, STEP_BITS // PATCH_BITS, quiet_powers[::-1] if self.mirrored else quiet_powers)
        while self._living and self._living[0].packet["anchor"] < now - _LIFE_BITS - MOST_HEADERS * HEADER_BITS:
            self._forget(self._living.popleft())

    def peel(self, most_rounds: int, until_done: bool) -> None:
        """Unless it goes on `until_done`, rounds after the second are spent only on a backlog."""
        for number in range(most_rounds):
            follow(self._band, self._tracker, self._packets, 0, _MOST_PACKETS, -1)
            progress = self._read_payloads() + self.read_headers() + self._read_payloads()
            if not (progress and self._listening.cancels and (until_done or number == 0 or self._has_backlog())):
                break

    def _has_backlog(self) -> bool:
        """Whether many packets are still undecoded well after they ended, against how many have lately begun."""
        rows, now = self._packets.rows[self._packets.rows["hops"] > 0], self._band.span[1]
        overdue = (rows["decoded"] == 0) & (rows["anchor"] + (rows["hops"] - MOST_HEADERS) * BLOCK_BITS < now)
        return bool(overdue.sum() > _BACKLOG_SHARE * (rows["anchor"] > now - BIT_RATE_HZ).sum())

    def collect(self, unfinished_too: bool) -> list[Found]:
        """The decoded packets that have ended, each once. Their rows are valid until the next step."""
        now = math.inf if unfinished_too else self._band.span[1] - 3
        ended = [found for found in self._decoded if found.end <= now]
        self._decoded = [found for found in self._decoded if found.end > now]
        for found in ended:
            found.headers = self._header_counter.count(found.hops, found.header.rate_code)
        return ended

    def read_headers(self) -> int:
        since = int(self._band.span[1]) - _LIFE_BITS
        candidates = self._candidates[: find_candidates(self._band, self._search, since, self._candidates)]
        new, message = 0, self._reader.trellises.message
        for start, carrier, _, _ in candidates[np.argsort(-candidates["power"], kind="stable")].tolist():
            if read_header(self._band, self._reader, start, carrier) and (parsed := frame.parse_header(message)):
                new += self._take_header(*parsed)
        return new

    def _take_header(self, header: Header, countdown: int) -> bool:
        """Follow the header that has just been read. Returns whether its packet is new."""
        start, carrier, slide, power, noise = self._reader.found.tolist()
        number, anchor = MOST_HEADERS - 1 - countdown, start + (countdown + 1) * HEADER_BITS
        for known in self._by_header.get(header, ()):
            if abs(known.packet["anchor"] - anchor) < _SAME_BITS:
                if abs(known.hops[number]["carrier"] - carrier) < _SAME_SLOTS:
                    self._confirm(known, number, start, carrier)
                    return False
                if power < _ECHO_SHARE * known.packet["power"]:
                    return False
        if (found := self._enter(header)) is None:
            return False
        packet, hop = found.packet, found.hops[number]
        found.hops["doubt"][number:] = 0
        packet["anchor"], packet["slide"], packet["power"], packet["noise"] = anchor, slide, power, noise
        packet["offset"] = carrier - hop["nominal"] + slide * (anchor - start - HEADER_BITS / 2)
        hop["start"], hop["carrier"], hop["slide"] = start, carrier, slide
        if not self._follow(found, int(packet["first_hop"]) + number):
            self._next_index, self._next_hop = found.index, int(packet["first_hop"])
            self._forget(self._living.pop())
            return False
        self.last_header = header
        return True

    def _confirm(self, known: Found, number: int, start: float, carrier: float) -> None:
        """Another header of a known packet has been read, so it was in doubt or was sought in the wrong place."""
        hop = known.hops[number]
        known.hops["doubt"][number:] = 0
        if self._listening.cancels and not hop["cancelled"]:
            hop["start"], hop["carrier"], hop["measured"] = start, carrier, 0
            known.packet["tried_hops"] = 0
            self._follow(known)

    def _read_payloads(self) -> int:
        due = self._due[: due_payloads(self._band, self._packets, self._due)]
        due, decoded = due[np.argsort(-self._packets.rows["power"][due], kind="stable")], 0
        self._packets.rows["tried_hops"][due[_MOST_PAYLOAD_READS:]] = 0
        pair_reads = 0
        for index in due[:_MOST_PAYLOAD_READS].tolist():
            found = self._by_index[index]
            tables = self._packets, index, frame.payload_places(found.header.length, found.header.rate_code)
            is_read = any(read_payload(self._band, self._reader, *tables, way) for way in self._ways_to_read(found))
            if not is_read and pair_reads < _MOST_PAIR_READS and self._may_have_a_rival(found):
                is_read, pair_reads = read_among_rivals(self._band, self._reader, self._pair, *tables), pair_reads + 1
            if is_read:
                self._take_payload(found)
                decoded += 1
        return decoded

    def _may_have_a_rival(self, found: Found) -> bool:
        """Several antennas tell rivals apart by their directions instead."""
        is_clear = found.packet["power"] > _LEAST_PAIR_SNR * found.packet["noise"] and found.end < self._band.span[1]
        return bool(is_clear and self._antennas == 1 and self._listening.cancels)

    def _ways_to_read(self, found: Found) -> tuple[int, ...]:
        """The likeliest first. The others are tried once the packet has ended, and then now and again."""
        if self._antennas > 1:
            ways = (0, STRONGEST_DIRECTION, STRONGEST_DIRECTION | DRIFTING)
        else:
            ways = (STEADY, 0, DRIFTING) if found.packet["steady"] else (0, STEADY, DRIFTING)
        if found.end >= self._band.span[1]:
            return ways[:1]
        found.late_reads += 1
        return ways if found.late_reads % _ALL_WAYS_EVERY == 1 else ways[:1]

    def _take_payload(self, found: Found) -> None:
        found.payload = frame.parse_payload(self._reader.trellises.message, found.header.length)
        symbols = symbol_rows(frame.payload_bits(found.payload, found.header.rate_code), BLOCK_BITS)
        self._packets.symbols[found.packet["first_hop"] + MOST_HEADERS :][: len(symbols)] = symbols
        found.packet["decoded"] = 1
        self._follow(found)
        self._decoded.append(found)

    def _follow(self, found: Found, found_hop: int = -1) -> bool:
        return follow(self._band, self._tracker, self._packets, found.index, found.index + 1, found_hop)

    def _enter(self, header: Header) -> Found | None:
        """Rows for a new packet, or None if the tables are full."""
        tables, (blank, needed_bits) = self._packets, _blank_hops(header.length, header.rate_code)
        first = self._next_hop if self._next_hop + MOST_HEADERS + MOST_BLOCKS <= len(tables.hops) else 0
        stop, index = first + len(blank), self._next_index
        if index in self._by_index or (self._living and first <= self._living[0].packet["first_hop"] < stop):
            return None
        self._next_index, self._next_hop = (index + 1) % _MOST_PACKETS, stop
        tables.rows[index], tables.hops[first:stop], tables.gains[first:stop] = _BLANK_PACKET, blank, 0
        tables.symbols[first:][:MOST_HEADERS] = symbol_rows(
            frame.header_blocks(header, self._listening.sync_word), HEADER_BITS
        )
        found = Found(header, index, tables.rows[index], tables.hops[first:stop])
        slots = hop_slots(header.bandwidth_code, header.grid_code, header.hopping, header.hop_id)
        packet, found.hops["nominal"] = found.packet, slots[: len(blank)]
        packet["first_hop"], packet["hops"], packet["needed_bits"], packet["spread"] = first, len(blank), needed_bits, 1
        self._living.append(found)
        self._by_index[index] = found
        self._by_header.setdefault(header, []).append(found)
        return found

    def _forget(self, found: Found) -> None:
        found.packet["hops"] = 0
        del self._by_index[found.index]
        self._by_header[found.header].remove(found)
        if not self._by_header[found.header]:
            del self._by_header[found.header]


_BLANK_PACKET = np.zeros(1, PACKET)[0]


@functools.cache
def _blank_hops(length: int, rate_code: int) -> tuple[NDArray[np.void], int]:
    """The hops of such a packet before anything is measured, and how many of its payload's bits it takes to read it."""
    bits = frame.payload_bit_count(length, rate_code)
    starts = np.arange(0, bits, BLOCK_BITS)
    hops = np.zeros(MOST_HEADERS + len(starts), HOP)
    hops["place"] = [*range(-MOST_HEADERS * HEADER_BITS, 0, HEADER_BITS), *starts]
    hops["bits"] = np.diff(hops["place"], append=bits)
    hops["doubt"][:MOST_HEADERS] = doubts(rate_code)
    return hops, min(round(1.15 * len(frame.payload_places(length, rate_code))), bits)


def _new_reader(sync_word: int, antennas: int, most_slide: float) -> Reader:
    sync_symbols = 2 * np.unpackbits(np.frombuffer(sync_word.to_bytes(4), np.uint8)).astype(np.float32) - 1
    expected = np.zeros(HEADER_BITS, np.float32)
    expected[:GUARD_BITS], expected[SYNC_AT : SYNC_AT + SYNC_BITS] = -1, sync_symbols
    return Reader(
        new_demodulator(antennas),
        new_trellises(),
        code_trellis(*frame.HEADER_CODE, wrapped_steps=12, rounds=4),
        code_trellis(*frame.PAYLOAD_CODE, wrapped_steps=0, rounds=8),
        np.pad(frame.header_places(), ((0, 0), (0, 1)), constant_values=-1),
        expected,
        np.cumprod(np.append(1, sync_symbols)).astype(np.float32),
        most_slide,
        np.zeros(HEADER_BITS, np.complex64),
        np.zeros(5),
        *drift_tables(),
    )
