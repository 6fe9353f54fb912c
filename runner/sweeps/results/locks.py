"""Keeping a second sweep away from a result file, by locks that end with their process, however it ends."""

import contextlib
import io
import sys
from collections.abc import Iterator
from pathlib import Path


def can_lock_open_files() -> bool:
    """Where this holds, a file can also be replaced while it is open. On Windows neither can be done."""
    try:
        import fcntl
    except ImportError:
        return False
    return hasattr(fcntl, "flock")


def lock_open_file(file: io.FileIO) -> bool:
    """False if another holds it. Where open files cannot be locked, this does nothing: use `locked_beside`."""
    if sys.platform != "win32" and can_lock_open_files():
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
    return True


@contextlib.contextmanager
def locked_beside(path: Path) -> Iterator[bool]:
    """Whether the lock was won. It is an empty SQLite database, since SQLite can lock a file on every system."""
    import sqlite3

    lock_path = path.with_name(f".{path.name}.lock")
    with contextlib.ExitStack() as held:
        try:
            database = held.enter_context(contextlib.closing(sqlite3.connect(lock_path, timeout=0)))
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
            is_won = True
        except sqlite3.Error as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY:
                raise PermissionError(f"cannot lock {path} by writing {lock_path}: {error}") from None
            is_won = False
        try:
            yield is_won
        finally:
            held.close()
            # Windows refuses this if another sweep has opened the lock meanwhile, which is as it should be.
            with contextlib.suppress(OSError):
                if is_won:
                    lock_path.unlink()
