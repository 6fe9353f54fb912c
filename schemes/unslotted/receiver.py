"""The `unslotted` receiver: samples are split into channels and peeled a step at a time."""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from ...decoder.access.message import payloads_in_hex, word_count
from ...decoder.access.unslotted.burst import TAIL_SYMBOLS, PacketFormat, known_symbols
from ...decoder.access.unslotted.cancellation import new_fitter
from ...decoder.access.unslotted.combining import combine, new_combiner
from ...decoder.access.unslotted.filters import PEAK_LAG, STEPS_PER_SYMBOL, new_filters
from ...decoder.access.unslotted.identification import new_reader
from ...decoder.access.unslotted.peeling import (
    LAG_SYMBOLS,
    STEP_SYMBOLS,
    append_step,
    new_phones,
    new_window,
    peel,
    restart,
)
from ...decoder.access.unslotted.search import new_search
from ...decoder.codes.lengths import PREAMBLE_SYMBOLS
from ...decoder.core.kernel import bound
from ...radio.channeliser import Channeliser, phases_for
from ...radio.pulse import root_raised_cosine
from ...radio.settings import Radio
from ..settings import Decoder
from ..stream.interface import Heard, HeardBurst, StreamReceiver
from .settings import UnslottedAir

# Silence put before the stream. Each step then ends a little before one of the cleaning stage's, and need not wait.
_LEAD_SYMBOLS = 64
# These bound the work of combining on each channel. Peeling goes on after each batch of tries.
_KEPT_ANCHORS, _TRIES_A_STEP, _TRIES_A_BATCH = 1024, 160, 32


class UnslottedReceiver(StreamReceiver):
    """A packet is reported as soon as it is found, and again with its bursts, once its neighbours are cancelled."""

    def __init__(self, form: PacketFormat, air: UnslottedAir, radio: Radio, decoding: Decoder) -> None:
        antennas, half_width = radio.antennas, air.half_width(radio)
        self._form, self._symbol_rate_hz, phases = form, radio.symbol_rate_hz, phases_for(half_width)
        self._channels_hz = np.array(air.channel_centres) * radio.symbol_rate_hz
        self._channeliser = Channeliser(
            radio.samples_per_symbol, air.channel_centres, half_width, STEP_SYMBOLS, _LEAD_SYMBOLS, antennas
        )
        anchors = _KEPT_ANCHORS * form.hops * (decoding.method == "combine" and len(form.degree_table) > 1)
        self._window = new_window(form.hops, antennas, phases, air.max_offset_ppm * 1e-6, decoding.cancels, anchors)
        self._phones = new_phones(form, word_count(form.payload_bits), antennas, phases)
        most_turn = math.tau * air.max_offset_hz(radio) / radio.symbol_rate_hz
        filters = new_filters(partial(root_raised_cosine, samples_per_symbol=1), phases, antennas)
        search = new_search(known_symbols(form)[1][:PREAMBLE_SYMBOLS], most_turn, antennas)
        reader, fitter = new_reader(form, antennas), new_fitter(form.symbols, phases, antennas)
        self._peel = bound(peel, form, self._window, self._phones, filters, search, reader, fitter)
        combiner = new_combiner(form, reader, phases)
        self._combine = partial(combine, form, self._window, self._phones, filters, reader, fitter, combiner)
        if anchors:
            self._combine(0)  # load the kernel now, and not when a live source first needs it
        restart(self._window, 0)
        self._unmeasured: list[tuple[int, Heard]] = []  # with each one's row among the phones

    def push(self, samples: NDArray[np.complex64]) -> list[Heard]:
        return [heard for step in self._channeliser.push(samples) for heard in self._take(step)]

    def finish(self) -> list[Heard]:
        """Silence follows until every packet has had its last try."""
        steps = 1 + math.ceil(LAG_SYMBOLS / STEP_SYMBOLS)
        heard = [each for _ in range(steps) for each in self._take(self._channeliser.next_step())]
        return heard + self._measured(math.inf)

    def _take(self, step: NDArray[np.float32]) -> list[Heard]:
        counts, phones = self._window.counts[0], self._phones
        before = int(counts["found"])
        append_step(self._window, step)
        self._peel()
        self._combine_and_peel()
        rows = np.arange(before, counts["found"]) % len(phones.facts)
        words, times_s = phones.words[rows], self._times_s(phones.facts["peak_symbols"][rows])
        payloads = map(bytes.fromhex, payloads_in_hex(words, self._form.payload_bits))
        found = [
            Heard(id=phone, payload=payload, time_s=time_s)
            for phone, payload, time_s in zip(words[:, 0].tolist(), payloads, times_s.tolist(), strict=True)
        ]
        self._unmeasured += zip(rows.tolist(), found, strict=True)
        self.settled_s = max((int(counts["end"]) - _LEAD_SYMBOLS - LAG_SYMBOLS) / self._symbol_rate_hz, 0.0)
        self.swapped_iq = bool(counts["mirrored_at"] > counts["upright_at"])
        return found + self._measured(self.settled_s)

    def _combine_and_peel(self) -> None:
        tries_left = _TRIES_A_STEP * self._form.hops
        while tries_left and self._window.counts[0]["anchors"]:
            tries, found = self._combine(min(tries_left, _TRIES_A_BATCH))
            tries_left -= tries
            if found:
                self._peel()
            elif tries < _TRIES_A_BATCH:
                break

    def _times_s(self, peaks_symbols: NDArray[np.float64]) -> NDArray[np.float64]:
        """The starts of bursts whose first symbols peak here in the window."""
        return (peaks_symbols - TAIL_SYMBOLS - _LEAD_SYMBOLS) / self._symbol_rate_hz

    def _measured(self, before_s: float) -> list[Heard]:
        """The packets that began before this time, each with its bursts, and the carrier and SNR of its best."""
        due = [each for each in self._unmeasured if each[1].time_s < before_s]
        if not due:
            return []
        self._unmeasured = [each for each in self._unmeasured if each[1].time_s >= before_s]
        rows = np.array([row for row, _ in due], np.int64)
        facts, replicas = self._phones.facts[rows], self._phones.replicas[rows]
        numbers = np.arange(replicas.shape[1])
        fitted = (numbers < facts["replicas"][:, None]) & (replicas["noise"] > 0)
        ratios = np.where(fitted, replicas["energy"] / (replicas["noise"] + 1e-60), 0)
        turns = replicas["turn"][np.arange(len(rows)), ratios.argmax(axis=1)] * np.where(facts["mirrored"], -1, 1)
        offsets_hz = np.round(turns / math.tau * self._symbol_rate_hz, 1).tolist()
        snrs_db = np.round(10 * np.log10(np.maximum(ratios, 1e-9)), 1)
        channels = np.where(facts["mirrored"][:, None], self._form.hops - 1 - replicas["channel"], replicas["channel"])
        columns = (
            self._times_s(replicas["position"] + replicas["fraction"] / STEPS_PER_SYMBOL - 1 + PEAK_LAG),
            self._channels_hz[channels],
            np.where(fitted, snrs_db, np.nan),
            facts["read_from"][:, None] >> numbers & 1 == 1,
        )
        bursts = list(map(HeardBurst, *(column.ravel().tolist() for column in columns)))
        firsts, counts = range(0, len(bursts), len(numbers)), facts["replicas"].tolist()
        best_db = snrs_db.max(axis=1).tolist()
        for (_, heard), offset_hz, snr_db, first, count in zip(due, offsets_hz, best_db, firsts, counts, strict=True):
            heard.carrier_hz, heard.snr_db, heard.bursts = offset_hz, snr_db, bursts[first : first + count]
        return [heard for _, heard in due]
