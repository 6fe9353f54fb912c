"""Compiling kernels, with a cache that may be damaged, written by several runs at once, or not writable at all."""

import functools
import hashlib
import logging
import os
import re
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
from numba.core import caching, serialize

from . import __version__

log = logging.getLogger(__name__)

_DIGEST_BYTES = hashlib.sha256().digest_size
_PACKAGE = Path(__file__).parent
# The dots, the module and the names of `from ..module import names`, which may run over lines in brackets.
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`numba.njit` with these options, cached. Numba's own `cache=True` fails on a damaged or read-only cache."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel: Any = numba.njit(**options)(function)
        try:
            kernel._cache = _Cache(function)
        except (RuntimeError, OSError, ValueError):
            warn_of_no_cache()
        return kernel

    return decorate


@functools.cache
def warn_of_no_cache() -> None:
    log.warning(
        "the kernel cache cannot be written, so every run compiles anew, which takes a while; "
        "set NUMBA_CACHE_DIR to a folder that can be written"
    )


def cache_folder(source: Path = _PACKAGE / "radio" / "__init__.py") -> Path | None:
    """Where the kernels beside this source file are cached, or None if nowhere can be written."""
    stand_in = FunctionType(cache_folder.__code__.replace(co_filename=str(source)), {})
    try:
        return Path(caching.CompileResultCacheImpl(stand_in).locator.get_cache_path())
    except (RuntimeError, OSError, ValueError):
        return None


def cache_state() -> tuple[str, int, int] | None:
    """The folder that holds all of the cache, how many kernels are whole in it, and how many are not."""
    sources = [path for name in ("decoder", "radio", "sim") for path in (_PACKAGE / name).rglob("__init__.py")]
    if not (folders := [folder for folder in map(cache_folder, sources) if folder]):
        return None
    whole = [_checked(path) is not None for folder in folders for path in folder.glob("*.nbc")]
    return os.path.commonpath(folders), sum(whole), len(whole) - sum(whole)


@functools.cache
def _sources_digest(source: Path) -> str:
    """A digest of this file and of all that it imports from its package, directly or not.

    A kernel's machine code includes its callees and constants, but Numba watches only the kernel's own file.
    """
    digests, unread = {}, [source]
    while unread:
        if (path := unread.pop()) not in digests:
            digests[path], imported = _read_source(path)
            unread += imported
    return hashlib.sha256(b"".join(sorted(digests.values()))).hexdigest()


@functools.cache
def _read_source(path: Path) -> tuple[bytes, list[Path]]:
    """A file's digest, and the files that it imports by relative name."""
    text, imported = path.read_bytes(), []
    for dots, module, names in _RELATIVE_IMPORT.findall(text):
        stem = path.parents[len(dots) - 1].joinpath(*module.decode().split("."))
        if module and stem.with_suffix(".py").is_file():
            imported.append(stem.with_suffix(".py"))
        else:  # a package, whose names may be modules
            files = (stem / f"{name.decode()}.py" for name in (b"__init__", *re.findall(rb"\w+", names)))
            imported += filter(Path.is_file, files)
    return hashlib.sha256(text).digest(), imported


def _checked(path: Path) -> bytes | None:
    try:
        data = path.read_bytes()
    except OSError:
        return None
    return data[_DIGEST_BYTES:] if hashlib.sha256(data[_DIGEST_BYTES:]).digest() == data[:_DIGEST_BYTES] else None


class _Files(caching.IndexDataCacheFile):
    """Each kernel's file has a checksum, since damaged machine code would crash the process.

    It also says what it was compiled for, since two runs that save at once can give two kernels one file name.
    """

    def save(self, key: Any, data: Any) -> None:
        super().save(key, (self._label(key), data))

    def load(self, key: Any) -> Any:
        label, data = super().load(key) or (None, None)
        return data if label == self._label(key) else None

    def _label(self, key: Any) -> Any:
        return __version__, numba.__version__, self._source_stamp, key

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())
        except Exception:  # damage can raise anything
            return {}

    def _save_data(self, name: str, data: Any) -> None:
        body = serialize.dumps(data)
        with self._open_for_write(self._data_path(name)) as file:
            file.write(hashlib.sha256(body).digest() + body)

    def _load_data(self, name: str) -> Any:
        body = _checked(Path(self._data_path(name)))
        return body and serialize.loads(body)


_InTreeLocator: Any = getattr(caching, "InTreeCacheLocator", None) or vars(caching)["_InTreeCacheLocator"]  # older


class _ReadOnlyLocator(_InTreeLocator):
    """The last resort: kernels that were compiled by whoever installed the package."""

    @classmethod
    def from_function(cls, py_func: Any, py_file: str) -> Any:
        return cls(py_func, py_file)


class _Results(caching.CompileResultCacheImpl):
    _locator_classes = (*caching.CompileResultCacheImpl._locator_classes, _ReadOnlyLocator)  # type: ignore


class _Cache(caching.FunctionCache):
    _impl_class = _Results

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = _sources_digest(Path(function.__code__.co_filename))
        self._cache_file = _Files(self._cache_path, self._impl.filename_base, stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # what cannot be loaded is compiled again
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except OSError:
            warn_of_no_cache()
