"""Recording any stream as SigMF that can be read at every moment."""

import contextlib
import json
import logging
import threading
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from .... import InputError
from ...antennas import checked_samples, interleaved
from ...base import Block, Description, Options
from ..outputs import create_files, write_all
from .fields import ANTENNAS_EXTENSION, DATATYPES, EXTENSION, format_time, shift_time, store_description
from .journal import Journal

log = logging.getLogger(__name__)

SIGMF_VERSION = "1.2.5"
# Bursts are annotated soon after they are written, so only the latest gaps matter.
REMEMBERED_STRETCHES = 4096


@dataclass
class _Stretch:
    """Samples that are consecutive both in the stream and in the file."""

    run: str | None
    stream_start: int
    file_start: int
    count: int = 0


def recording_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files of the recording that `path` names."""
    path = Path(path)
    base = path.with_suffix("") if path.suffix in (".sigmf-meta", ".sigmf-data", ".sigmf") else path
    return Path(f"{base}.sigmf-meta"), Path(f"{base}.sigmf-data")


class SigmfSink:
    """Writes samples unchanged, in the stream's own type. `annotate` may be called from another thread."""

    def __init__(self, path: str | Path, description: Description, options: Options) -> None:
        self.sample_rate_hz = description.sample_rate_hz
        self._description = description
        self._block_description: Description | None = None
        self._dtype = np.dtype(description.sample_type).newbyteorder("<")
        self._stride_bytes = description.antennas * self._dtype.itemsize
        self._paths = recording_paths(path)
        global_fields = _global_fields(description)
        self._meta, self._data = create_files(list(self._paths), options.overwrite)
        try:
            self._journal = Journal(self._meta, str(self._paths[0]), global_fields)
        except (OSError, ValueError):
            self._discard()
            raise
        self._lock = threading.Lock()
        self._stretches: deque[_Stretch] = deque(maxlen=REMEMBERED_STRETCHES)
        self._written = 0
        self._open_frame: int | None = None
        self._needs_capture = True
        self._after_gap = False
        self._last_annotated = 0
        self._unplaced_bursts = 0

    def write(self, block: Block) -> None:
        self._after_gap |= block.after_gap
        if not np.size(block.samples) and block.frame is None:
            return
        description = self._description_for(block)
        block = replace(block, samples=checked_samples(str(self._paths[0]), block.samples, description.antennas))
        samples = np.ascontiguousarray(interleaved(block.samples), self._dtype)
        with self._lock:
            self._note(block, description)
        # The capture went first, so that no sample is ever on disk under a wrong index.
        try:
            write_all(self._data, samples.view(np.uint8).data, str(self._paths[1]))
        except OSError:
            with self._lock, contextlib.suppress(OSError):
                self._written = self._data.tell() // self._stride_bytes
                self._stretches[-1].count = self._written - self._stretches[-1].file_start
                self._data.seek(self._data.truncate(self._written * self._stride_bytes))
            raise
        self._written += block.samples.shape[-1]

    def annotate(self, bursts: Iterable[tuple[int, int, str]], run: str | None = None) -> None:
        """Label bursts, each (start in the stream's index, sample count, label), in rising order.

        A restarted sender's index begins again; `run` says which sender is meant where that could be unclear.
        """
        with self._lock:
            lines = []
            for start, count, label in bursts:
                position = self._position_in_file(int(start), run)
                if position is None:
                    self._unplaced_bursts += 1
                    continue
                self._last_annotated = position
                lines.append(
                    f'{{"core:sample_start":{position},"core:sample_count":{int(count)},'
                    f'"core:label":{json.dumps(label)}}}'
                )
            self._journal.add_annotations(lines)

    def close(self) -> None:
        with self._lock:
            self._data.close()
            self._meta.close()
        if self._unplaced_bursts:
            log.warning(
                "%s: %d bursts were not annotated, being out of order or outside the recorded samples",
                self._paths[0],
                self._unplaced_bursts,
            )
            self._unplaced_bursts = 0

    def _discard(self) -> None:
        for file, path in zip((self._meta, self._data), self._paths, strict=True):
            file.close()
            if path.is_file():
                path.unlink()

    def _note(self, block: Block, description: Description) -> None:
        """Start a new capture if the block does not simply continue the last one."""
        extra: dict[str, Any] = {"shofa:after_gap": True} if self._after_gap else {}
        if description is not self._description:
            extra["shofa:description"] = store_description(description)
        frame = block.frame if description.variable_frames else None
        marks = _marks(block) if frame is not None else {}
        last = self._stretches[-1] if self._stretches else None
        jumps = not last or (last.run, last.stream_start + last.count) != (description.run, block.start)
        if jumps or extra or self._needs_capture or frame != self._open_frame or len(marks) > 1:
            self._journal.add_capture(self._capture(block.start, description) | marks | extra)
        if jumps:
            self._stretches.append(_Stretch(description.run, block.start, self._written))
        self._stretches[-1].count += block.samples.shape[-1]
        self._description, self._open_frame, self._after_gap = description, frame, False
        self._needs_capture = "shofa:closes_after" in marks

    def _description_for(self, block: Block) -> Description:
        """Follow what changes from block to block, and keep what the recording was told beyond that."""
        new, old = block.description, self._block_description
        if new is old or new == Description():
            return self._description
        if old is None:
            old = new if new.run in (None, self._description.run) else Description()
        changes = {key: value for key, value in vars(new).items() if value != getattr(old, key)}
        description = replace(self._description, **changes)
        if description.sample_type != self._description.sample_type:
            raise InputError(
                f"{self._paths[0]} holds {self._description.sample_type} samples, but the sender changed to "
                f"{description.sample_type}; record it in another file"
            )
        if description.antennas != self._description.antennas:
            raise InputError(
                f"{self._paths[0]} holds {self._description.antennas} antenna(s), but the sender changed to "
                f"{description.antennas}; record it in another file"
            )
        self._block_description = new
        return self._description if description == self._description else description

    def _capture(self, start: int, description: Description) -> dict[str, Any]:
        capture: dict[str, Any] = {"core:sample_start": self._written, "core:global_index": int(start)}
        if description.center_hz is not None:
            capture["core:frequency"] = description.center_hz
        if description.start_time and description.sample_rate_hz:
            time = shift_time(description.start_time, start / description.sample_rate_hz)
            capture |= {"core:datetime": format_time(time)} if time else {}
        return capture

    def _position_in_file(self, start: int, run: str | None) -> int | None:
        for passed, stretch in enumerate(self._stretches):
            into = start - stretch.stream_start
            position = stretch.file_start + into
            if (
                (run is None or stretch.run in (None, run))
                and 0 <= into < stretch.count
                and position >= self._last_annotated
            ):
                for _ in range(passed):
                    self._stretches.popleft()
                return position
        return None


def _global_fields(description: Description) -> dict[str, Any]:
    rate = {"core:sample_rate": description.sample_rate_hz} if description.sample_rate_hz else {}
    channels = {"core:num_channels": int(description.antennas)} if description.antennas > 1 else {}
    return {
        "core:datatype": DATATYPES[description.sample_type],
        "core:version": SIGMF_VERSION,
        **rate,
        **channels,
        "core:recorder": "shofa",
        "core:extensions": [ANTENNAS_EXTENSION if channels else EXTENSION],
        "shofa:description": store_description(description),
    }


def _marks(block: Block) -> dict[str, Any]:
    marks: dict[str, Any] = {"shofa:frame": int(block.frame or 0)}
    if block.opens_frame:
        marks["shofa:opens_frame"] = True
    if block.closes_frame:
        marks["shofa:closes_after"] = block.samples.shape[-1]
    return marks
