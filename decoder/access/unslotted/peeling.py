"""The peeling loop over a window that slides along the stream.

The window is cut into tiles. A tile is searched when it has arrived, again whenever something is cancelled near it, and
once more, with more trouble, when it has grown old. All is done in whole steps of the stream, so nothing depends on how
the stream was cut.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ....lanes import LANES, aligned_zeros
from ...codes.lengths import SPAN_SYMBOLS
from ...core.kernel import inlined, kernel, subkernel
from ...core.record import Record
from .burst import PacketFormat, digest_of, encode_replica, place_replicas
from .cancellation import REPLICA, Fitter, refit
from .filters import PEAK_LAG, STEPS_PER_SYMBOL, Filters
from .identification import UNREAD, Reader, identify, listen
from .search import TILE_SYMBOLS, Search, scan, take_peak

STEP_SYMBOLS = 4096
OLD_SYMBOLS = 4 * STEP_SYMBOLS
# A packet has settled this long after its start, when its last replica has had its last try.
LAG_SYMBOLS = SPAN_SYMBOLS + OLD_SYMBOLS + STEP_SYMBOLS
_WINDOW_SYMBOLS, _SLIDE_SYMBOLS = 19 * STEP_SYMBOLS, 3 * STEP_SYMBOLS
_MOST_TABLE_BYTES = 1 << 28

# These bound the work of a step, whatever the samples hold.
_MOST_ROUNDS, _MOST_TRIES, _MOST_COPIES = 100, 8, 4
# A place that failed is tried again, and a replica is fitted again, once the power there has fallen to this share.
_RETRY_POWER, _REFIT_POWER = 0.93, 0.6
# A tile is searched again once fits have changed its samples by this share of their power.
_NOTICED_POWER = 0.15
# A message read again this near to where it is cancelled is only what its cancelling left.
_SAME_BURST_SYMBOLS = 1.5
# I and Q are searched each way round in which a phone was found this lately.
_FORGET_MIRROR_SYMBOLS = 1 << 18
# A last try searches both ways: in every tile while a channel has few phones, and else in one of so many, to save time.
_FEW_PHONES, _BOTH_WAYS_EVERY_TILES = 64, 8
# The gate for a preamble, beyond 3.5 standard deviations of noise. Noise passes the lower about once in a tile.
_EAGER_GATE, _LAST_GATE = 3.5, 2.0
_UNSEARCHED, _NEVER_FAILED = -1, 3e38

_COUNTS = np.dtype(
    [(name, np.int64) for name in ("origin", "end", "round", "oldest", "found", "upright_at", "mirrored_at", "anchors")]
)
_PHONE = np.dtype(
    [
        ("digest", np.uint64),
        ("replicas", np.int64),
        ("read_from", np.int64),  # a bit for each replica that gave its message
        ("peak_symbols", np.float64),  # of its first replica's first symbol
        ("mirrored", np.bool_),
    ],
    align=True,
)

# A burst that its last try could not read, kept for combining with its replicas.
ANCHOR = np.dtype(
    [
        ("time", np.float64),  # in the stream's symbols: its position and fraction
        ("turn", np.float64),
        ("score", np.float64),  # of its preamble
        ("channel", np.int64),
        ("due", np.int64),  # it is tried once the stream has reached this symbol
        ("mirrored", np.bool_),
    ],
    align=True,
)


class Window(Record):
    counts: NDArray[Any]  # one record. `origin` and `end` are the stream's symbols at which the samples begin and end
    samples: NDArray[np.float32]  # what is not yet cancelled: by channel, antenna, phase, I or Q, symbol
    heard: NDArray[np.float32]  # what is searched: the same array, or a copy from which nothing is cancelled
    searched: NDArray[np.int64]  # by channel and tile: in which round
    changed: NDArray[np.float32]  # by channel and tile: the share of its power, since then
    quiet: NDArray[np.float32]  # by channel and block of LANES symbols: the inverse of its power when searched
    failed_at_power: NDArray[np.float32]  # by channel and symbol
    anchors: Any  # records of ANCHOR; no room for any unless the method combines
    clock_error: float  # the most between a phone and the receiver, as a share
    cancels: int


class PhoneTable(Record):
    """The phones whose replicas are in the window, or still to come. Phone number n has row n modulo their length."""

    facts: Any  # records of _PHONE
    words: NDArray[np.uint64]
    replicas: Any  # records of REPLICA, by phone and replica
    chips: NDArray[np.int8]
    shapes: NDArray[np.float32]


def new_window(channels: int, antennas: int, phases: int, clock_error: float, cancels: bool, anchors: int) -> Window:
    """Unless it `cancels`, replicas are still fitted, but only to measure them."""
    samples = aligned_zeros((channels, antennas, phases, 2, _WINDOW_SYMBOLS))
    return Window(
        np.zeros(1, _COUNTS),
        samples,
        samples if cancels else aligned_zeros(samples.shape),
        np.zeros((channels, _WINDOW_SYMBOLS // TILE_SYMBOLS), np.int64),
        aligned_zeros((channels, _WINDOW_SYMBOLS // TILE_SYMBOLS)),
        aligned_zeros((channels, _WINDOW_SYMBOLS // LANES)),
        aligned_zeros((channels, _WINDOW_SYMBOLS)),
        np.zeros(anchors, ANCHOR),
        clock_error,
        int(cancels),
    )


def new_phones(form: PacketFormat, words: int, antennas: int, phases: int) -> PhoneTable:
    """Room for far more phones than peeling can separate."""
    replicas, shape = len(form.degree_table), (antennas, phases, 2, LANES)
    rows = _WINDOW_SYMBOLS // form.symbols * form.hops * (6 + 6 * antennas)
    rows = min(rows, _MOST_TABLE_BYTES // (replicas * (4 * math.prod(shape) + 2 * form.symbols)))
    return PhoneTable(
        np.zeros(rows, _PHONE),
        np.zeros((rows, words), np.uint64),
        np.zeros((rows, replicas), REPLICA),
        np.zeros((rows, replicas, 2, form.symbols), np.int8),
        aligned_zeros((rows, replicas, *shape)),
    )


def restart(window: Window, end: int) -> None:
    """Forget everything, and go on from this symbol of the stream."""
    counts = window.counts[0]
    counts["origin"], counts["end"], counts["oldest"] = end - STEP_SYMBOLS, end, counts["found"]
    counts["anchors"] = 0
    counts["upright_at"] = counts["mirrored_at"] = end - _FORGET_MIRROR_SYMBOLS
    window.searched[:], window.failed_at_power[:] = _UNSEARCHED, _NEVER_FAILED
    window.samples[:] = window.heard[:] = 0


def append_step(window: Window, samples: NDArray[np.float32]) -> None:
    counts = window.counts[0]
    copies = [window.samples] if window.cancels else [window.samples, window.heard]
    if counts["end"] - counts["origin"] + 2 * STEP_SYMBOLS > _WINDOW_SYMBOLS:
        counts["origin"] += _SLIDE_SYMBOLS
        for rows, fill in (
            *((copy, 0) for copy in copies),
            (window.searched, _UNSEARCHED),
            (window.changed, 0),
            (window.quiet, 0),
            (window.failed_at_power, _NEVER_FAILED),
        ):
            slide = rows.shape[-1] * _SLIDE_SYMBOLS // _WINDOW_SYMBOLS
            rows[..., :-slide] = rows[..., slide:]
            rows[..., -slide:] = fill
    filled = counts["end"] - counts["origin"]
    for copy in copies:
        copy[..., filled : filled + STEP_SYMBOLS] = samples
    counts["end"] += STEP_SYMBOLS
    if (old := filled + STEP_SYMBOLS - OLD_SYMBOLS) >= STEP_SYMBOLS:
        window.searched[:, (old - STEP_SYMBOLS) // TILE_SYMBOLS : old // TILE_SYMBOLS] = _UNSEARCHED
        window.failed_at_power[:, old - STEP_SYMBOLS : old] = _NEVER_FAILED


@kernel
def peel(
    form: PacketFormat,
    window: Window,
    phones: PhoneTable,
    filters: Filters,
    search: Search,
    reader: Reader,
    fitter: Fitter,
) -> None:
    """Find all that the latest step has made it possible to find."""
    counts, antennas = window.counts[0], window.samples.shape[1]
    filled = counts.end - counts.origin
    while counts.oldest < counts.found:
        row = counts.oldest % len(phones.facts)
        if phones.replicas[row, phones.facts[row].replicas - 1].position >= counts.origin:
            break
        counts.oldest += 1
    busy = False
    for _ in range(_MOST_ROUNDS):
        # Fits wait until searching has run dry, so that one serves for many changes.
        refitted = not busy
        if refitted:
            _refit_due(window, phones, filters, fitter)
        counts.round += 1
        busy = False
        for channel in range(form.hops):
            samples = window.heard[channel]
            for tile in range(1, (filled - form.symbols - 3 * LANES) // TILE_SYMBOLS):
                if window.searched[channel, tile] != _UNSEARCHED:
                    continue
                window.searched[channel, tile], window.changed[channel, tile], busy = counts.round, 0, True
                start, last = tile * TILE_SYMBOLS, tile * TILE_SYMBOLS < filled - OLD_SYMBOLS
                gate = antennas + 3.5 * math.sqrt(antennas) + (_LAST_GATE if last else _EAGER_GATE)
                few = counts.found - counts.oldest < _FEW_PHONES * form.hops
                mirrors = _mirrors(counts, last and (few or tile % _BOTH_WAYS_EVERY_TILES == 0))
                passed = scan(
                    search,
                    filters,
                    samples,
                    start,
                    mirrors,
                    gate,
                    window.quiet[channel, start // LANES : (start + TILE_SYMBOLS) // LANES],
                )
                for _ in range(_MOST_TRIES):
                    peak, time, score = take_peak(search.scores, search.passed[:passed], gate)
                    if peak < 0:
                        break
                    time, turn, mirrored = start + time, search.turns[peak], search.mirrored[peak]
                    level, place = listen(reader, filters, samples, time, turn, mirrored), start + peak % TILE_SYMBOLS
                    if not level < _RETRY_POWER * window.failed_at_power[channel, place]:
                        continue
                    replica, extra_turn = identify(form, reader, form.hops - 1 - channel if mirrored else channel, last)
                    turn += -extra_turn if mirrored else extra_turn
                    if replica >= 0 and admit(
                        form, window, phones, reader, replica, counts.origin + time, turn, mirrored
                    ):
                        cancel_new(window, phones, filters, fitter, replica)
                    else:
                        window.failed_at_power[channel, place] = level
                        if last and replica == UNREAD:
                            _keep_anchor(window, channel, counts.origin + time, turn, mirrored, score)
        if refitted and not busy:
            break


@subkernel
def _keep_anchor(window: Window, channel: int, time: float, turn: float, mirrored: bool, score: float) -> None:
    """It replaces an earlier note of the same burst."""
    counts, row = window.counts[0], 0
    while row < counts.anchors and (window.anchors[row].channel != channel or abs(window.anchors[row].time - time) > 1):
        row += 1
    if row < len(window.anchors):
        anchor = window.anchors[row]
        anchor.time, anchor.turn, anchor.score, anchor.channel, anchor.mirrored = time, turn, score, channel, mirrored
        anchor.due, counts.anchors = counts.end, max(counts.anchors, row + 1)


@inlined
def _mirrors(counts: Any, both: bool) -> range:
    """The ways round to search: 0 is upright, and 1 has I and Q swapped."""
    upright = counts.end - counts.upright_at < _FORGET_MIRROR_SYMBOLS
    mirrored = counts.end - counts.mirrored_at < _FORGET_MIRROR_SYMBOLS
    both = both or upright == mirrored
    return range(0 if both or upright else 1, 2 if both or mirrored else 1)


@inlined
def admit(
    form: PacketFormat,
    window: Window,
    phones: PhoneTable,
    reader: Reader,
    number: int,
    time: float,
    turn: float,
    mirrored: bool,
) -> bool:
    """Enter the message just read, from its replica of this number, unless it is known there or there is no room."""
    counts, digest, rows, copies = window.counts[0], digest_of(form, reader.words), len(phones.facts), 0
    row = counts.oldest % rows - 1
    for _ in range(counts.found - counts.oldest):
        row = row + 1 if row + 1 < rows else 0
        if phones.facts[row].digest == digest:
            known = phones.replicas[row, number]
            apart_symbols = abs(known.position + known.fraction / STEPS_PER_SYMBOL - 1 - time)
            copies += _MOST_COPIES if apart_symbols < _SAME_BURST_SYMBOLS else apart_symbols < form.symbols
    if copies >= _MOST_COPIES or counts.found - counts.oldest == rows:
        return False
    row, (delays, channels) = counts.found % rows, (reader.codeword.places[0], reader.codeword.places[1])
    facts = phones.facts[row]
    facts.digest, facts.replicas = digest, place_replicas(form, digest, reader.codeword.places)
    facts.peak_symbols, facts.mirrored = time + PEAK_LAG - delays[number], mirrored
    facts.read_from = 1 << number
    for word in range(len(reader.words)):
        phones.words[row, word] = reader.words[word]
    for other in range(facts.replicas):
        replica, expected = phones.replicas[row, other], time + delays[other] - delays[number]
        replica.position = replica.expected = math.floor(expected)
        replica.fraction = round((1 + expected - replica.position) * STEPS_PER_SYMBOL)
        replica.channel = form.hops - 1 - channels[other] if mirrored else channels[other]
        replica.doubt_symbols = 0.0 if other == number else 0.25 + abs(expected - time) * window.clock_error
        replica.turn, replica.own_turn, replica.turn_weight, replica.energy, replica.noise = turn, turn, 0.0, 0.0, 0.0
        chips = phones.chips[row, other]
        encode_replica(form, reader.words, other, reader.codeword, chips)
        for symbol in range(form.symbols if mirrored else 0):
            chips[1, symbol] = -chips[1, symbol]
    counts.found += 1
    if mirrored:
        counts.mirrored_at = counts.end
    else:
        counts.upright_at = counts.end
    return True


@inlined
def cancel_new(window: Window, phones: PhoneTable, filters: Filters, fitter: Fitter, found_from: int) -> None:
    """The replica that was read goes first, since it tells the others their carrier."""
    row = (window.counts[0].found - 1) % len(phones.facts)
    count = phones.facts[row].replicas
    for number in range(found_from, found_from + count):
        if _has_arrived(window, phones.replicas[row, number % count], len(fitter.ramp)):
            _fit(window, phones, filters, fitter, row, number % count)


@inlined
def _refit_due(window: Window, phones: PhoneTable, filters: Filters, fitter: Fitter) -> None:
    """Cancel the known replicas that have now arrived, and fit again those from under which much has been cancelled."""
    counts, symbols = window.counts[0], len(fitter.ramp)
    row = counts.oldest % len(phones.facts) - 1
    for _ in range(counts.found - counts.oldest):
        row = row + 1 if row + 1 < len(phones.facts) else 0
        for number in range(phones.facts[row].replicas):
            replica = phones.replicas[row, number]
            if not _has_arrived(window, replica, symbols):
                continue
            level = 3e38
            if replica.noise:
                start, earliest, latest = replica.position - counts.origin, counts.round, 0
                for tile in range(start // TILE_SYMBOLS, (start + symbols) // TILE_SYMBOLS + 1):
                    searched = window.searched[replica.channel, tile]
                    earliest, latest = min(earliest, searched), max(latest, searched)
                if earliest == _UNSEARCHED or latest <= replica.round:
                    continue
                replica.round, quiet = latest, 1e-30
                for block in range(start // LANES, (start + symbols) // LANES):
                    quiet += window.quiet[replica.channel, block]
                # The search tells nothing of what is left unless it sees the cancelling.
                level = symbols // LANES / quiet if window.cancels else level
                if window.cancels and not level < _REFIT_POWER * replica.noise:
                    continue
            _fit(window, phones, filters, fitter, row, number)
            replica.noise = min(replica.noise, level)


@inlined
def _has_arrived(window: Window, replica: Any, symbols: int) -> bool:
    """Whether all the samples where it may lie are in the window."""
    counts, margin = window.counts[0], replica.doubt_symbols + 2
    still_there = counts.origin + margin <= min(replica.expected, replica.position)
    return still_there and replica.expected <= counts.end - symbols - 2 * LANES - margin


@subkernel
def _fit(window: Window, phones: PhoneTable, filters: Filters, fitter: Fitter, row: int, number: int) -> None:
    counts, replica, symbols = window.counts[0], phones.replicas[row, number], len(fitter.ramp)
    replicas, samples = phones.replicas[row, : phones.facts[row].replicas], window.samples[replica.channel]
    changed = refit(
        fitter, filters, samples, counts.origin, replicas, number, phones.chips[row, number], phones.shapes[row, number]
    )
    replica.round = counts.round
    start = replica.position - counts.origin
    for tile in range(max(start - symbols, 0) // TILE_SYMBOLS, (start + symbols) // TILE_SYMBOLS + 1):
        # The most that it overlaps a burst which begins in the tile.
        overlap = 1 - max(abs(start - (tile + 0.5) * TILE_SYMBOLS) - TILE_SYMBOLS / 2, 0) / symbols
        window.changed[replica.channel, tile] += overlap * changed / replica.noise
        if window.changed[replica.channel, tile] > _NOTICED_POWER:
            window.searched[replica.channel, tile] = _UNSEARCHED
