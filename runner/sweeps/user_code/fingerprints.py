"""A digest of a user's function and of all that it can reach: helpers, closures, globals and objects' state.

It is the same in another process that runs the same script. A library's functions count by name alone, and so does
whatever cannot be looked into, such as an open file.
"""

import dis
import functools
import random
import secrets
import sys
from collections.abc import Iterator, Mapping
from pathlib import PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from ....scenarios import Scenario
from .released_keys import lasting_form
from .source_digests import code_digest, digest_of, is_library, package_digest

_PLAIN = (type(None), bool, int, float, complex, str, range, np.generic, np.dtype, PurePath)
# Result files hold digests of scripts that refer to `sweep`, so it counts under the module that it was released in.
_RELEASED_MODULES = {"shofa.runner.sweeps.python_api": "shofa.runner.sweeps.call"}


RandomSource = np.random.Generator | np.random.BitGenerator | np.random.RandomState | random.Random


class Fingerprint(NamedTuple):
    digest: str
    modules: set[str]  # the user's, which a worker would have to import
    files: dict[tuple[str, int], str]  # by a function's name and a line in it
    generators: list[RandomSource]  # of random numbers, that it can reach


def fingerprint(thing: Any) -> Fingerprint:
    """The digest of a function or a class, and what was met on the way to it.

    >>> def scaled(gain):
    ...     return lambda x: gain * x
    >>> fingerprint(scaled(2)).digest == fingerprint(scaled(2)).digest != fingerprint(scaled(3)).digest
    True
    """
    inner = thing
    while isinstance(inner, functools.partial):
        inner = inner.func
    walk = _Walk(str(getattr(inner, "__module__", "")).partition(".")[0])
    try:
        digest = walk.digest(thing)
    except RecursionError:
        # What cannot be compared is never taken for the same.
        digest = secrets.token_hex(16)
    return Fingerprint(digest, walk.modules, walk.files, walk.generators)


class _Walk:
    def __init__(self, own_package: str) -> None:
        # The package that the function itself comes from is the user's work, even if it is installed.
        self._own_package = "" if own_package in ("shofa", *sys.stdlib_module_names) else own_package
        self._seen: dict[int, tuple[Any, str]] = {}
        self.modules: set[str] = set()
        self.files: dict[tuple[str, int], str] = {}
        self.generators: list[RandomSource] = []

    def digest(self, thing: Any) -> str:
        if isinstance(thing, _PLAIN):
            return repr(thing)
        if id(thing) not in self._seen:
            if isinstance(thing, RandomSource) and not isinstance(thing, random.SystemRandom):
                self.generators.append(thing)
            self._seen[id(thing)] = thing, "itself"  # holding it keeps its id from being used again
            self._seen[id(thing)] = thing, digest_of(type(thing).__name__, *self._parts(thing))
        return self._seen[id(thing)][1]

    def _is_users(self, name: Any, qualified_name: str = "") -> bool:
        name = str(name)
        if name != "__main__" and name.partition(".")[0] != self._own_package and is_library(name):
            return False
        # What is nested, or is a script's own, travels to a worker by value.
        importable = (
            name != "__main__" and "<" not in qualified_name and getattr(sys.modules.get(name), "__spec__", None)
        )
        if importable and not name.startswith("shofa."):
            self.modules.add(name)
        return True

    def _parts(self, thing: Any) -> list[str | bytes]:
        kind = type(thing)
        if isinstance(thing, bytes | bytearray):
            return [bytes(thing)]
        if kind in (list, tuple):
            return [*map(self.digest, thing)]
        if kind in (set, frozenset):
            return [*sorted(map(self.digest, thing))]
        if kind is dict:
            return [*map(self.digest, thing.items())]
        if isinstance(thing, np.ndarray):
            data = self.digest(thing.tolist()) if thing.dtype.hasobject else thing.tobytes()
            return [repr((thing.dtype, thing.shape)), data]
        if isinstance(thing, ModuleType):
            return [self.digest(_members_of(vars(thing))) if self._is_users(thing.__name__) else thing.__name__]
        return [*map(self.digest, self._contents(thing))]

    def _contents(self, thing: Any) -> list[Any]:
        if isinstance(thing, FunctionType):
            return self._function_contents(thing)
        if isinstance(thing, type):
            if not self._is_users(thing.__module__, thing.__qualname__):
                return [thing.__module__, thing.__qualname__]
            fields = thing.model_fields.items() if issubclass(thing, BaseModel) else ()
            return [thing.__bases__, _members_of(vars(thing)), {name: field.default for name, field in fields}]
        if isinstance(thing, MethodType):
            return [thing.__func__, thing.__self__]
        if isinstance(thing, property):
            return [thing.fget, thing.fset]
        if isinstance(thing, functools.cached_property):
            return [thing.func]
        if isinstance(thing, Scenario):
            return [lasting_form(thing)]
        try:
            # Numba's kernels, cached functions and static methods.
            if hasattr(thing, "__wrapped__") and is_library(type(thing).__module__):
                return [thing.__wrapped__]
            recipe = thing.__reduce_ex__(4)
            return [recipe] if isinstance(recipe, str) else [list(x) if isinstance(x, Iterator) else x for x in recipe]
        except RecursionError:
            raise
        except Exception:
            return [type(thing), getattr(thing, "__name__", None), getattr(thing, "__dict__", None)]

    def _function_contents(self, function: FunctionType) -> list[Any]:
        code = function.__code__
        cells = [_contents_of(cell) for cell in function.__closure__ or ()]
        if not self._is_users(function.__globals__.get("__name__"), function.__qualname__):
            # A library's decorator holds the user's function in its closure.
            return [_RELEASED_MODULES.get(function.__module__, function.__module__), function.__qualname__, cells]
        read, imported = {}, {}
        codes = list(_codes_in(code))
        self.files |= {(each.co_name, line): each.co_filename for each in codes for *_, line in each.co_lines() if line}
        steps = [step for each in codes for step in dis.get_instructions(each) if step.opname != "EXTENDED_ARG"]
        for place, step in enumerate(steps):
            if step.opname in ("LOAD_GLOBAL", "LOAD_NAME") and step.argval in function.__globals__:
                read[step.argval] = function.__globals__[step.argval]
            elif step.opname == "IMPORT_NAME":
                relative = steps[place - 2].argval
                name = str(function.__globals__.get("__package__") if relative else step.argval)
                # A module that the function imports for itself may not be loaded yet, so it goes by its files.
                if self._is_users(name):
                    imported[name] = package_digest(name)
                    self.modules.add(name)
        defaults = (function.__defaults__, function.__kwdefaults__)
        return [code_digest(code), defaults, cells, read, imported, vars(function)]


def _codes_in(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes_in(constant)


def _members_of(namespace: Mapping[str, Any]) -> dict[str, Any]:
    """Without Python's own bookkeeping."""
    return {
        name: value
        for name, value in sorted(namespace.items())
        if isinstance(value, FunctionType) or not name.startswith(("__", "_abc_", "@"))
    }


def _contents_of(cell: Any) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None
