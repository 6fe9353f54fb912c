"""Writing bare samples to a pipe or a file, or into a MAT-file."""

import logging
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from ... import InputError
from ..antennas import checked_samples
from ..base import Block, Description, Options
from ..formats import ClipGuard, SampleFormat, parse_format, require_iq
from .containers.matlab import MatFile
from .containers.table import CONTAINERS
from .hints.names import EXTENSIONS, hints_from_name
from .outputs import create_files, write_all

log = logging.getLogger(__name__)

WRITABLE_FORMATS = ("cf32", "ci16", "ci8", "cu8", "sc16q11")
_MATLAB = ".mat"
_READ_ONLY_EXTENSIONS = {suffix for container in CONTAINERS for suffix in container.suffixes} - {_MATLAB}
_OTHER_CONTAINERS = (".zst", ".7z", ".h5", ".hdf5", ".blue", ".csv")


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
        self._file: Any
        if is_matlab := bool(path and path.suffix.lower() == _MATLAB):
            assert path is not None
            self._file = MatFile(path, replace(description, sample_rate_hz=self.sample_rate_hz), options.overwrite)
        else:
            self._file = create_files([path], options.overwrite)[0] if path else _standard_output()
        self._next_start: int | None = None
        self._warned_of_gap = False
        if self._antennas > 1 and not is_matlab:
            log.info("%s holds %d interleaved channels, which bare samples cannot state", self._name, self._antennas)
        named_hz = hints_from_name(path.name).rate_hz if path and not is_matlab else None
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
    choices = f"write {', '.join(WRITABLE_FORMATS)}, NAME.mat or SigMF (NAME.sigmf-meta)"
    suffix = path.suffix.lower() if path else ""
    if suffix in _READ_ONLY_EXTENSIONS:
        raise InputError(f"{path}: {suffix} files can be read but not written; {choices}")
    if suffix in _OTHER_CONTAINERS and not options.format:
        raise InputError(f"{path}: {suffix} files are not written; {choices}")
    if suffix == _MATLAB and options.format and parse_format(options.format).name != "cf32":
        raise InputError(f"{path}: a MAT-file is written unrounded; leave out --format")
    name = options.format or EXTENSIONS.get(suffix)
    sample_format = parse_format(name or "cf32")
    if sample_format.name not in WRITABLE_FORMATS:
        raise InputError(f"{sample_format.name} can be read but not written; {choices}")
    return sample_format
