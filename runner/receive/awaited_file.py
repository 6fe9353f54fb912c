"""The file of `--truth`, which a live sender creates only when it starts, and replaces when it starts again."""

import errno
import io
import os
from pathlib import Path

from ... import InputError


class AwaitedFile(io.RawIOBase):
    """Empty until the file exists. Going back to the start opens whichever file has the name by then."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._file: io.BufferedReader | None = None
        if not path.parent.is_dir():
            raise self.absence()
        self.seek(0)

    @property
    def exists(self) -> bool:
        return self._file is not None

    def absence(self) -> FileNotFoundError:
        return FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self._path))

    def seek(self, position: int, whence: int = os.SEEK_SET, /) -> int:
        if position == 0:
            self._open_latest()
        return self._file.seek(position, whence) if self._file else 0

    def read(self, size: int = -1, /) -> bytes:
        return self._file.read(size) if self._file else b""

    def close(self) -> None:
        if self._file:
            self._file.close()
        super().close()

    def _open_latest(self) -> None:
        try:
            file = open(self._path, "rb")  # noqa: SIM115
        except FileNotFoundError:
            return
        if self._file:
            self._file.close()
        self._file = file
        if not file.seekable():
            raise InputError(f"--truth is {self._path} but must be a plain file")
