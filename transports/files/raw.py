"""Bare samples from a pipe, and to a pipe or a file."""

import io
import logging
import os
import select
import sys
from pathlib import Path
from typing import Any

from ... import InputError
from ..antennas import bare_channels, block_samples, checked_samples, separated
from ..base import IDLE, POLL_S, Block, Description, Options
from ..formats import ClipGuard, Reassembler, SampleFormat, parse_format, require_iq
from ..parameters import Parameters
from .names import hints_from_name
from .outputs import create_files, write_all
from .regions import warn_of_cut
from .sniffing import container_of, refuse_lookalikes

log = logging.getLogger(__name__)

WRITABLE_FORMATS = ("cf32", "ci16", "ci8", "cu8")
_READ_ONLY_EXTENSIONS = (".wav", ".npy", ".coco")


class PipeSource:
    """Standard input, or the named pipe at `path`."""

    def __init__(self, path: Path | None, parameters: Parameters, options: Options) -> None:
        hints = hints_from_name(path.name if path else "")
        self._name = str(path or "standard input")
        self._format = parse_format(options.format or hints.format or "cf32")
        self._channels, self._picked = bare_channels(self._name, parameters, options.antennas)
        self._description = Description(
            antennas=options.antennas,
            sample_rate_hz=options.rate_hz or hints.rate_hz,
            center_hz=hints.center_hz,
            full_scale=self._format.full_scale,
        )
        self._owns_pipe = path is not None
        self._pipe: Any = _open_without_waiting(path) if path else sys.stdin.buffer
        if self._pipe.isatty():
            self.close()
            raise InputError(f"{self._name} is a terminal; pipe samples in, or name a file")
        self._reassembler = Reassembler(self._format, self._channels)
        self._position = 0
        if not options.format:
            log.info("reading %s as %s; --format overrides", self._name, self._format.name)

    def read(self) -> Block | None:
        if not self._readable():
            return IDLE
        data = self._pipe.read1(block_samples(self._channels) * self._channels * self._format.sample_bytes)
        if not data:
            return self._end()
        if not self._position:
            self._check_head(self._reassembler.leftover + data)
        samples = separated(self._reassembler.feed(data), self._channels, self._picked)
        start, self._position = self._position, self._position + samples.shape[-1]
        return Block(samples, start, self._description) if samples.size else IDLE

    def close(self) -> None:
        if self._owns_pipe:
            self._pipe.close()

    def _readable(self) -> bool:
        try:
            return bool(select.select([self._pipe], [], [], POLL_S)[0])
        except io.UnsupportedOperation:  # standard input was replaced by a stream in memory
            return True

    def _check_head(self, head: bytes) -> None:
        refuse_lookalikes(self._name, head)
        if container := container_of(head):
            raise InputError(f"{self._name} takes bare samples, but got a .{container} file; give the file's name")

    def _end(self) -> None:
        if not self._position:
            raise InputError(f"{self._name} is empty: it ended before one whole sample")
        if self._reassembler.leftover:
            warn_of_cut(self._name, len(self._reassembler.leftover))
            self._reassembler.leftover = b""


def _open_without_waiting(path: Path) -> io.BufferedReader:
    """A plain open() of a named pipe would block until its writer came."""
    descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    os.set_blocking(descriptor, True)
    return open(descriptor, "rb")


class RawSink:
    """The file at `path`, or standard output."""

    def __init__(self, path: Path | None, description: Description, options: Options) -> None:
        self._name = str(path or "standard output")
        require_iq(self._name, description)
        self._format = _output_format(path, options)
        self._antennas = description.antennas
        self.sample_rate_hz = options.rate_hz or description.sample_rate_hz
        self._guard = ClipGuard(self._name, description.full_scale) if self._format.full_scale else None
        self._owns_file = path is not None
        self._file: Any = create_files([path], options.overwrite)[0] if path else _standard_output()
        self._next_start: int | None = None
        self._warned_of_gap = False
        if self._antennas > 1:
            log.info("%s holds %d interleaved channels, which bare samples cannot state", self._name, self._antennas)
        named_hz = hints_from_name(path.name).rate_hz if path else None
        if named_hz and self.sample_rate_hz and named_hz != self.sample_rate_hz:
            log.warning("%s holds %.0f S/s, but its name will be read as %.0f", path, self.sample_rate_hz, named_hz)

    def write(self, block: Block) -> None:
        samples = checked_samples(self._name, block.samples, self._antennas)
        if not samples.size:
            return
        if self._next_start is not None and block.start > self._next_start and not self._warned_of_gap:
            log.warning("%s cannot mark the stream's gaps, so they are closed up; SigMF keeps them", self._name)
            self._warned_of_gap = True
        self._next_start = block.start + samples.shape[-1]
        samples = self._guard.scale(samples) if self._guard else samples
        write_all(self._file, self._format.encode(samples).data, self._name)

    def close(self) -> None:
        if self._owns_file:
            self._file.close()


def _standard_output() -> Any:
    if sys.stdout.isatty():
        raise InputError("standard output is a terminal; pipe the samples on, or name a file")
    sys.stdout.flush()
    # Unbuffered, so that a closed pipe leaves nothing for the interpreter to flush at exit.
    return getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)


def _output_format(path: Path | None, options: Options) -> SampleFormat:
    choices = f"write {', '.join(WRITABLE_FORMATS)} or SigMF (NAME.sigmf-meta)"
    if path and path.suffix.lower() in _READ_ONLY_EXTENSIONS:
        raise InputError(f"{path}: {path.suffix} files can be read but not written; {choices}")
    name = options.format or (hints_from_name(path.name).format if path else "cf32")
    sample_format = parse_format(name or "cf32")
    if sample_format.name not in WRITABLE_FORMATS:
        raise InputError(f"{sample_format.name} can be read but not written; {choices}")
    return sample_format
