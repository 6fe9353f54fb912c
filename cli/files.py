"""What a command reads and writes. Every command that writes names its files here before it opens any."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

from .. import InputError
from ..scenarios import Scenario
from ..scenarios.inputs import files_read_by
from ..scenarios.loading import scenario_path
from ..transports.files.overlap import File, files_read, files_written, refuse_overlap
from ..transports.files.sigmf.recorder import recording_paths
from ..transports.stream.sockets import KEY_FILES


@contextmanager
def guarded_files(
    scenario: str,
    loaded: Iterable[Scenario],
    outputs: Mapping[str, str | Path | None],
    *,
    sources: Sequence[str] = (),
    truth: Sequence[Path] = (),
    messages: Path | None = None,
    keys: Path | None = None,
) -> Iterator[None]:
    """Refuse, even with --force, to write what is read or what another option writes. `outputs` are by option.

    On leaving, fail if an output's folder has vanished.
    """
    reads: list[tuple[File, str]] = [(scenario_path(scenario), "is the scenario"), *files_read_by(loaded)]
    reads += [(file, "is the source") for source in sources for file in files_read(source)]
    reads += [(file, "is the truth") for file in truth]
    reads += [(messages, "holds the messages")] if messages else []
    reads += [(keys / name, "is one of the keys") for name in KEY_FILES] if keys else []
    writes = [(file, option) for option, value in outputs.items() if value for file in _files_of(option, value)]
    refuse_overlap(reads, writes)
    folders = {file: _folder_of(file) for file, _ in writes if isinstance(file, Path)}
    try:
        yield
    except OSError:
        _check_folders(folders)
        raise
    _check_folders(folders)


def _files_of(option: str, value: str | Path) -> list[File]:
    """An address is text, and the name of a file is a path."""
    if isinstance(value, str) or (str(value) == "-" and option != "--record"):
        return files_written(str(value))
    if option != "--record":
        return [value]
    if value.is_dir():
        raise InputError(f"--record is the folder {value}; name the recording, as in {value / 'air.sigmf-meta'}")
    return [*recording_paths(value)]


def _folder_of(file: Path) -> tuple[int, int] | None:
    """The device and number of a file's folder, which tell it from a new folder of the same name."""
    try:
        folder = os.path.dirname(os.path.realpath(file))
        status = os.stat(folder)
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino


def _check_folders(folders: Mapping[Path, tuple[int, int] | None]) -> None:
    if gone := [str(file) for file, before in folders.items() if before and _folder_of(file) != before]:
        raise OSError(f"the folder of {' and '.join(gone)} vanished during the run, so the output is not there")
