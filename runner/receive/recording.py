"""`--record`: the source as SigMF, with what the decoder assumed and the bursts that it decoded."""

import threading
from dataclasses import replace
from pathlib import Path

from ...scenarios.model import public_settings
from ...transports import Block, Options
from ...transports.files.outputs import check_writable
from ...transports.files.sigmf.recorder import SigmfSink, recording_paths
from ..lines import Line
from .antennas import first_antennas
from .runs import Run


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
        starts, length = run.scheme.first_bursts(line["phones"].columns, line["sample"], run.rate_hz)
        labels = (f"id {phone}" + f" payload {payload}" * bool(payload) for phone, payload in line["phones"].messages())
        bursts = sorted(
            (max(round(start), line["sample"], 0), round(length), label)
            for start, label in zip(starts.tolist(), labels, strict=False)
        )
        self._sink.annotate(bursts, run.description.run)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._sink:
                self._sink.close()
