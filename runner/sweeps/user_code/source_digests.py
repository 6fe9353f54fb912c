"""Digests of source code, by which two processes know that they would compute the same."""

import functools
import hashlib
import importlib.util
import inspect
import sys
import sysconfig
from collections.abc import Iterable
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

_ROOT = Path(__file__).parents[3]
_COMPUTING_FOLDERS = ("decoder", "radio", "runner", "scenarios", "schemes", "sim", "transports")
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))


def digest_of(*parts: str | bytes) -> str:
    digest = hashlib.sha256()
    for part in parts:
        data = part.encode(errors="backslashreplace") if isinstance(part, str) else part
        digest.update(len(data).to_bytes(8) + data)
    return digest.hexdigest()[:32]


def _files_digest(root: Path, files: Iterable[Path]) -> str:
    """Git may have changed the ends of lines, and an editor leaves hidden files about."""
    named = {file.relative_to(root).as_posix(): file for file in files if not file.name.startswith(".")}
    return digest_of(*(digest_of(name, named[name].read_bytes().replace(b"\r\n", b"\n")) for name in sorted(named)))


# Taken on import: a process that outlives an upgrade still runs the code that it loaded.
SHOFA_DIGEST = "c" + _files_digest(_ROOT, (f for name in _COMPUTING_FOLDERS for f in (_ROOT / name).rglob("*.py")))[:11]


def package_digest(name: str) -> str:
    """Of the files of the top-level package, or the lone module, that `name` lies in."""
    paths = _paths_of(name.partition(".")[0])
    return digest_of(
        *(
            _files_digest(path.parent, path.rglob("*.py") if path.is_dir() else [path])
            for path in paths
            if path.exists()
        )
    )


def module_digest(module: ModuleType) -> str:
    """Of its package's files, and of its functions and constants as loaded, which may be older than those."""
    parts = [package_digest(module.__name__)]
    for name, value in sorted(vars(module).items()):
        if name.isupper() and isinstance(value, int | float | complex | str):
            parts.append(f"{name}={value!r}")
        elif getattr(value, "__module__", None) == module.__name__:
            members = [member for _, member in sorted(vars(value).items())] if isinstance(value, type) else [value]
            functions = (getattr(member, "__wrapped__", member) for member in members)
            parts += [code_digest(function.__code__) for function in functions if inspect.isfunction(function)]
    return digest_of(*parts)


def code_digest(code: CodeType) -> str:
    """Without its file and line numbers, so that comments and a notebook's cell numbers do not count."""
    shape = (code.co_argcount, code.co_kwonlyargcount, code.co_names, code.co_varnames)
    return digest_of(code.co_code, code.co_exceptiontable, repr(shape), *map(_constant_text, code.co_consts))


@functools.cache
def is_library(name: str) -> bool:
    """Whether a module is shofa's, Python's or an installed package's, as against a user's work in progress."""
    top = name.partition(".")[0]
    if top == "shofa":
        return not name.startswith("shofa.scenarios.examples")
    return top in sys.builtin_module_names or any(
        {"site-packages", "dist-packages"} & set(path.parts) or path.is_relative_to(_STANDARD_LIBRARY)
        for path in _paths_of(top)
    )


def _paths_of(top: str) -> list[Path]:
    if module := sys.modules.get(top):
        folders, file = getattr(module, "__path__", None), getattr(module, "__file__", None)
    elif top.isidentifier() and (spec := importlib.util.find_spec(top)):
        folders, file = spec.submodule_search_locations, spec.origin
    else:
        return []
    return [Path(path) for path in folders or [file] if path]


def _constant_text(constant: Any) -> str:
    if isinstance(constant, CodeType):
        return code_digest(constant)
    # A set's order changes from one process to the next.
    return repr(sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant)
