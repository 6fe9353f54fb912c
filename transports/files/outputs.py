"""Creating output files without losing old ones, and writing them unbuffered."""

import errno
import io
import os
from pathlib import Path
from typing import Any


def create_files(paths: list[Path], overwrite: bool) -> list[io.FileIO]:
    """Create all of the files or none. Pipes and devices are opened as they are."""
    for path in paths:
        check_writable(path, overwrite)
    files: list[io.FileIO] = []
    created: list[Path] = []
    try:
        for path in paths:
            if path.exists() and not path.is_file():
                files.append(io.FileIO(path, "w"))
                continue
            target = Path(os.path.realpath(path))
            if overwrite:
                target.unlink(missing_ok=True)  # unlike truncating, this lets a reader of the old file finish
            files.append(io.FileIO(target, "x+"))
            created.append(target)
    except OSError:
        for file in files:
            file.close()
        for path in created:
            path.unlink()
        raise
    return files


def check_writable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; give a file name")
    if path.is_file() and not overwrite:
        raise FileExistsError(f"{path} exists; use --force to overwrite it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise PermissionError(f"{path}: no permission to write it")


def write_all(file: Any, data: bytes | memoryview, name: str) -> None:
    """Write everything, or raise an OSError that names the file."""
    rest = memoryview(data)
    try:
        while rest:
            rest = rest[file.write(rest) :]
    except OSError as error:
        if error.errno == errno.EPIPE:
            raise
        raise OSError(error.errno, error.strerror, name) from None
