"""A group of arrays and numbers that kernels take as one pointer.

Numba passes a named tuple as every word of every array in it. With the dozens of arrays that a receiver has, that made
up a third of its compiling and a good part of each call.
"""

import dataclasses
import hashlib
import struct
from typing import Any, dataclass_transform

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate
from numba.extending import NativeValue, infer_getattr, models, register_model, unbox

_WORD = ir.IntType(64)


@dataclass_transform(frozen_default=True)
class Record:
    """A frozen dataclass whose fields are arrays, ints, floats, None or other records."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)

    def __post_init__(self) -> None:
        fields: list[tuple[str, Any, int]] = []
        words: list[int] = []
        for name, value in vars(self).items():
            fields.append((name, numba.typeof(value), len(words)))
            words += _words_of(value)
        # Read-only to kernels, and alive as long as the record, which also keeps its arrays alive.
        memory = np.array(words, np.int64)
        kind = _RecordType(type(self).__name__, tuple(fields))
        vars(self).update(_memory=memory, _address=memory.ctypes.data, _numba_type_=kind)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy must point to its own arrays."""
        return type(self), tuple(getattr(self, field.name) for field in dataclasses.fields(self))  # type: ignore


def _words_of(value: Any) -> list[int]:
    if isinstance(value, np.ndarray):
        # Numba's own layout of an array. The first two words are for counting references, which kernels do not.
        return [0, 0, value.size, value.itemsize, value.ctypes.data, *value.shape, *value.strides]
    if isinstance(value, Record):
        return [vars(value)["_address"]]
    if isinstance(value, float):
        return [*struct.unpack("q", struct.pack("d", value))]
    if type(value) is int or value is None:
        return [value or 0]
    raise TypeError(f"a record cannot hold a {type(value).__name__}")


class _RecordType(types.Type):
    def __init__(self, name: str, fields: tuple[tuple[str, Any, int], ...]) -> None:
        self.fields = {field: (kind, offset) for field, kind, offset in fields}
        super().__init__(f"{name}_{hashlib.sha256(repr(fields).encode()).hexdigest()[:16]}")


register_model(_RecordType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _WORD.as_pointer()))


@infer_getattr
class _Fields(AttributeTemplate):
    key = _RecordType

    def generic_resolve(self, kind: _RecordType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


@lower_getattr_generic(_RecordType)
def _read_field(context: Any, builder: Any, kind: _RecordType, record: Any, name: str) -> Any:
    field, offset = kind.fields[name]
    value = builder.load(
        builder.bitcast(builder.gep(record, [_WORD(offset)]), context.get_value_type(field).as_pointer())
    )
    value.set_metadata("invariant.load", builder.module.add_metadata([]))
    return value


@unbox(_RecordType)
def _unbox(kind: _RecordType, record: Any, unboxing: Any) -> NativeValue:
    number = unboxing.pyapi.object_getattr_string(record, "_address")
    address = unboxing.pyapi.long_as_voidptr(number)
    unboxing.pyapi.decref(number)
    return NativeValue(unboxing.builder.bitcast(address, _WORD.as_pointer()))
