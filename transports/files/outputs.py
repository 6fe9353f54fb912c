"""Creating output files without losing old ones, and writing them unbuffered."""

import contextlib
import errno
import io
import logging
import os
import secrets
import shutil
import time
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

_LOOK_EVERY_S = 1.0


class _WatchedFile(io.FileIO):
    """A file that warns once it is deleted, since writing to a deleted file goes on without any error."""

    def __init__(self, path: Path, mode: str = "x+") -> None:
        super().__init__(path, mode)
        self._path, self._look_at_s = path, time.monotonic() + _LOOK_EVERY_S

    def write(self, data: Any, /) -> int:
        if time.monotonic() >= self._look_at_s:
            self._look_at_s = time.monotonic() + _LOOK_EVERY_S
            if not os.fstat(self.fileno()).st_nlink and not self._path.exists():
                self._look_at_s = float("inf")
                what = "has been deleted" if self._path.parent.is_dir() else "has vanished with its folder"
                log.warning("%s %s, so what is written to it is lost", self._path, what)
        return super().write(data)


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
            files.append(_WatchedFile(target))
            created.append(target)
    except OSError:
        for file in files:
            file.close()
        for path in created:
            path.unlink()
        raise
    return files


def continue_file(path: Path) -> io.FileIO:
    return _WatchedFile(path, "a")


def write_whole(path: Path, data: bytes | memoryview, overwrite: bool) -> None:
    """Write a file in one step: after a failure or a kill, `path` holds all of `data` or is as it was."""
    check_writable(path, overwrite)
    if path.exists() and not path.is_file():
        with io.FileIO(path, "w") as device:
            return write_all(device, data, str(path))
    target = Path(os.path.realpath(path))
    spare = target.with_name(f".shofa-{secrets.token_hex(4)}.new")
    try:
        with io.FileIO(spare, "x") as file:
            write_all(file, data, str(path))
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(target, spare)
        spare.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            spare.unlink()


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
