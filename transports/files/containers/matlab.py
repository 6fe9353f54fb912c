"""IQ in MATLAB's .mat files: which variable holds it, and writing one."""

import logging
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .... import InputError
from ...antennas import file_block_samples
from ...base import Description
from ..hints.names import OTHER_FORMS, Hints
from ..hints.values import hints_from_values
from ..outputs import create_files
from ..regions import Interleaving, side_by_side, stacked
from .base import Contents, Item, Request, bare
from .mat_variables import Values, Variable, Version5, is_version_5, version_4_order, version_4_variables
from .npy import channels_of

log = logging.getLogger(__name__)

MAX_WRITTEN_BYTES = 2**31 - 4096  # MATLAB's limit for a variable
_PARTNERS = (("i", "q"), ("re", "im"), ("real", "imag"))
# Where a name counts: rx(2).iq in an array of structs, rx{2} in a cell array, and Rohde & Schwarz's Ch2_Data.
_PLACE = re.compile(r"(?<=[({])\d+|(?<=^Ch)\d+(?=_)")

Signal = list[Variable]  # one variable, or one for I and one for Q


def read_mat(item: Item, request: Request) -> Contents:
    file = item.region.fresh()
    if is_version_5(head := file.read(0, 128)):
        variables = list(Version5(file).variables())
    elif version_4_order(head):
        variables = list(version_4_variables(file))
    elif head.startswith(b"MATLAB"):
        raise InputError(f"{file.name} is a damaged MAT-file: its header is cut, or of an unknown version")
    else:
        log.warning("%s lacks the header of a MAT-file, so it is read as bare samples", file.name)
        return bare(file)
    signals = _chosen(file.name, variables, request)
    channels, readers = zip(*(_reader(file.name, signal, request) for signal in signals), strict=True)
    scalars = [(each.name, each.scalar) for each in variables if each.scalar]
    stated = [hints_from_values(scalars, signal[0].name) for signal in signals]
    kind = signals[0][0].kind
    hints = Hints(f"c{kind[0]}{8 * int(kind[1])}" if kind[1] != "8" else "cf64") | replace(stated[0], channels=None)
    if hints.other_form == OTHER_FORMS["real"] and signals[0][0].is_complex:
        hints = replace(hints, other_form=None)  # it speaks of another variable
    if len(signals) == 1:
        return Contents(hints, [], channels[0], lambda picked, _: readers[0](picked))
    if max(channels) > 1 or len({(each.rate_hz, each.center_hz) for each in stated}) > 1:
        raise InputError(
            f"{file.name}: {signals[0][0].name} to {signals[-1][0].name} cannot be antennas, as they are matrices or "
            "differ in rate or centre; pick one by ?variable=NAME"
        )
    log.info("taking %s to %s for the channels of %s", signals[0][0].name, signals[-1][0].name, file.name)
    return Contents(hints, [], len(signals), lambda picked, _: stacked([readers[n](range(1)) for n in picked]))


def _reader(name: str, signal: Signal, request: Request) -> tuple[int, Callable[[range], Iterator[NDArray[Any]]]]:
    """How many channels a signal has, and what reads some of them."""
    first, parts = signal[0], [part for variable in signal for part in variable.parts()]
    if any(region.size < first.size * dtype.itemsize for region, dtype in parts):
        log.warning("%s was cut: it holds only the start of %s", name, first.name)
    axes = [size for size in first.shape if size != 1]
    if len(parts) == 1:  # I and Q are its two rows or columns, or come in turn
        width, in_columns = 2, axes[1:] == [2]
    elif request.parameters.index("channels") == 1:  # frames, one to a column
        width, in_columns = 1, False
    else:
        try:
            width = channels_of(f"{name} ({first.name})", first.shape, axes if len(axes) < 3 else [first.size] * 2)
        except InputError as error:
            raise InputError(f"{error}; ?channels=1 reads it as one signal, column after column") from None
        in_columns = width > 1 and axes[1] == width

    def arrays(picked: range) -> Iterator[NDArray[Any]]:
        rows = partial(_rows, kind=first.kind, size=first.size, width=width, in_columns=in_columns)
        pairs = rows(parts[0], range(2)) if len(parts) == 1 else zip(*(rows(p, picked) for p in parts), strict=False)
        for real, imag in pairs:
            count = min(real.shape[-1], imag.shape[-1])
            yield np.stack([real[..., :count], imag[..., :count]], axis=-1).view(np.complex64)[..., 0]

    return 1 if len(parts) == 1 else width, arrays


def _chosen(name: str, variables: list[Variable], request: Request) -> list[Signal]:
    """One signal, or one for each antenna."""
    wanted, by_name = request.parameters.text("variable"), {each.name.lower(): each for each in variables}
    arrays = [each for each in variables if each.size > 1 and wanted in (None, each.name)]
    found = [[each] for each in arrays if each.is_complex]
    found += [[each, other] for each in arrays if not each.is_complex and (other := _partner(each, by_name))]
    found += [[each] for each in arrays if not each.is_complex and len(each.shape) == 2 and min(each.shape) == 2]
    if not found and request.options.format:
        found = [[each] for each in arrays if each.size in each.shape]
    shown = [each[0] for each in found] or [each for each in variables if each.shape]
    listed = ", ".join(f"{each.name} {'x'.join(map(str, each.shape))}" for each in shown[:10]) or "none"
    if not found:
        raise InputError(
            f"{name} is not IQ: it has no complex array{f' named {wanted!r}' if wanted else ''}, nor I and Q as two "
            f"columns or variables (its numeric variables: {listed})"
        )
    found.sort(key=_rank, reverse=True)
    longest = [signal for signal in found if _rank(signal) == _rank(found[0])]
    if len(longest) > 1:
        is_numbered = len({_PLACE.sub("", signal[0].name) for signal in longest}) == 1
        if is_numbered and (request.options.antennas > 1 or "channel" in request.parameters):
            return longest
        raise InputError(
            f"{name} holds several signals ({listed}); pick one by ?variable=NAME"
            + ", or set radio.antennas to read them as antennas" * is_numbered
        )
    if len(found) > 1:
        log.info("reading %s, the longest signal in %s; ?variable=NAME picks another", found[0][0].name, name)
    return found[:1]


def _rank(chosen: Signal) -> tuple[int, bool]:
    """The longer first, and of equals the complex one."""
    first = chosen[0]
    return first.size if first.is_complex or len(chosen) == 2 else first.size // 2, first.is_complex


def _partner(real: Variable, by_name: dict[str, Variable]) -> Variable | None:
    """Q for I, rx_im for rx_re, and the like."""
    name = real.name.lower()
    for mine, theirs in _PARTNERS:
        for match in re.finditer(mine, name):
            other = by_name.get(name[: match.start()] + theirs + name[match.end() :])
            if other and not other.is_complex and (other.shape, other.kind) == (real.shape, real.kind):
                return other
    return None


def _rows(values: Values, picked: range, *, kind: str, size: int, width: int, in_columns: bool) -> Iterator[Any]:
    """Blocks of some of a real matrix's `width` rows, or columns. Integers are scaled as bare samples are."""
    region, dtype = values
    half_range = 1 if kind[0] == "f" or kind[1] == "8" else 2.0 ** (8 * int(kind[1]) - 1) - 0.5 * (kind[0] == "u")

    def decode(data: NDArray[np.uint8]) -> NDArray[np.float32]:
        with np.errstate(over="ignore", invalid="ignore"):
            return data.view(dtype).astype(np.float32) / np.float32(half_range) - np.float32(kind[0] == "u")

    layout = Interleaving(dtype.itemsize, decode, most_samples=file_block_samples(width))
    if not in_columns:
        return replace(layout, channels=width, picked=picked).arrays(region.fresh())
    column_bytes = size // width * dtype.itemsize
    return side_by_side([region.part(column * column_bytes, column_bytes) for column in picked], layout)


class MatFile:
    """Takes cf32 as a file would. The samples wait in a temporary file, since a MAT-file states its size first."""

    def __init__(self, path: Path, description: Description, overwrite: bool) -> None:
        self._path, self._description = path, description
        self._file = create_files([path], overwrite)[0]
        self._waiting = tempfile.TemporaryFile(dir=path.parent if path.is_file() else None)  # noqa: SIM115

    def write(self, data: memoryview) -> int:
        if self._waiting.tell() + len(data) > MAX_WRITTEN_BYTES:
            raise InputError(f"{self._path} is full, as a MAT-file holds 2 GiB; write NAME.sigmf-meta for more")
        return self._waiting.write(data)

    def close(self) -> None:
        from scipy.io import savemat

        if self._file.closed:
            return
        with self._file, self._waiting:
            self._waiting.flush()
            described = self._description
            samples = np.memmap(self._waiting, "<c8", "r") if self._waiting.tell() else np.empty(0, np.complex64)
            stated = {"sample_rate_hz": described.sample_rate_hz, "center_hz": described.center_hz}
            variables = {name: float(value) for name, value in stated.items() if value}
            savemat(self._file, variables | {"shofa_version": 1, "samples": samples.reshape(-1, described.antennas)})
