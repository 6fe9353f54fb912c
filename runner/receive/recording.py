"""`--record`: the source as SigMF, with what the decoder assumed and the bursts that it decoded."""

import threading
from dataclasses import replace
from pathlib import Path

from ...radio.beacon import LEAD_SYMBOLS
from ...scenarios.model import public_settings
from ...transports import Block, Options
from ...transports.files.outputs import check_writable
from ...transports.files.recorder import SigmfSink, recording_paths
from ..lines import Line
from .antennas import first_antennas
from .framing import Run


class Recording:
    """Written on the reading thread and annotated on another. Its files appear with the first block."""

    def __init__(self, path: Path, options: Options) -> None:
        self._path, self._options = path, options
        for file in recording_paths(path):
            check_writable(file, options.overwrite)
        self._sink: SigmfSink | None = None
        self._closed = False
        self._lock = threading.Lock()

    def write(self, block: Block, run: Run) -> None:
        antennas = run.scheme.radio.antennas
        if block.description.antennas != antennas:
            block = replace(first_antennas(block, antennas), description=replace(block.description, antennas=antennas))
        with self._lock:
            if self._closed:
                return
            if self._sink is None:
                settings = public_settings(run.scheme.air, run.scheme.radio)
                described = replace(run.description, settings=settings, sample_rate_hz=run.rate_hz, antennas=antennas)
                self._sink = SigmfSink(self._path, described, self._options)
            self._sink.write(block)

    def annotate(self, line: Line, run: Run) -> None:
        """Mark the burst that each phone was read from, or its first where phones keep their own time."""
        if self._sink is None or line["sample"] is None:
            return
        scheme, layout = run.scheme, run.scheme.layout
        samples_per_symbol = run.rate_hz / scheme.radio.symbol_rate_hz if layout.waveform else 1
        first = line["sample"] + (LEAD_SYMBOLS * samples_per_symbol if layout.waveform else 0)
        length = layout.slot_samples * samples_per_symbol
        starts = [(first + phone["slot"] * length, phone) for phone in line["phones"] if "slot" in phone]
        starts += [(phone["time_s"] * run.rate_hz, phone) for phone in line["phones"] if "time_s" in phone]
        bursts = sorted((max(round(start), line["sample"]), round(length), _label(phone)) for start, phone in starts)
        self._sink.annotate(bursts, run.description.run)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._sink:
                self._sink.close()


def _label(phone: Line) -> str:
    return f"id {phone['id']}" + (f" payload {phone['payload']}" if phone.get("payload") else "")
