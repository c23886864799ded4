"""Recognise a model, or a user's function, when it comes back in another process."""

import dis
import functools
import hashlib
import json
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from gpusim.parameters import Parameters, to_data


def digest(data: Any) -> str:
    return hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest()[:32]


def as_data(value: Any) -> Any:
    """Plain data, in which a digest stands for each function."""
    return json.loads(json.dumps(value, default=lambda code: {"code": digest(_traits(code, ()))}))


def fingerprint(value: Any) -> str:
    data, order = as_data(to_data(value)), isinstance(value, Parameters) and value._ordered_names
    return digest([data, order] if order else data)


def _traits(value: Any, within: tuple[int, ...]) -> Any:
    """A function is its code and the values that it refers to. A library's is just its name."""
    if id(value) in within:
        return "itself"
    inner = functools.partial(_traits, within=(*within, id(value)))
    match value:
        case None | str() | bytes() | int() | float() | complex() | range() | np.generic():
            return repr(value)
        case Parameters():
            return inner(value._to_data())
        case Mapping():
            return [[inner(key), inner(item)] for key, item in value.items()]
        case list() | tuple():
            return [inner(item) for item in value]
        case set() | frozenset():
            return sorted(digest(inner(item)) for item in value)
        case types.CodeType():
            return [value.co_code.hex(), value.co_names, inner(value.co_consts)]
        case types.FunctionType() if not _is_installed(value):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            used = [value.__globals__.get(name) for name in _global_names(value.__code__)]
            return inner([value.__code__, value.__defaults__, value.__kwdefaults__, cells, used])
        case types.MethodType():
            return inner([value.__func__, value.__self__])
        case functools.partial():
            return inner([value.func, value.args, value.keywords])
        case types.ModuleType() | types.FunctionType() | types.BuiltinFunctionType() | type():
            return value.__name__
        case np.ufunc():
            return value.__name__
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        if array.dtype == object:
            return inner(array.tolist())
        return [str(array.dtype), array.shape, hashlib.sha256(array.tobytes()).hexdigest()]
    if wrapped := getattr(value, "__wrapped__", None):
        return inner(wrapped)
    kind = type(value)
    # A library's objects hold caches and generators, so only their plain, public values count.
    state = {
        name: item
        for name, item in getattr(value, "__dict__", {}).items()
        if not _is_installed(kind)
        or (name[0] != "_" and isinstance(item, int | float | str | tuple | dict | np.ndarray))
    }
    return [kind.__name__, inner(state), inner(kind.__call__) if callable(value) else None]


def _global_names(code: types.CodeType) -> Iterator[str]:
    for instruction in dis.get_instructions(code):
        if instruction.opname == "LOAD_GLOBAL":
            yield instruction.argval
        elif isinstance(instruction.argval, types.CodeType):
            yield from _global_names(instruction.argval)


def _is_installed(definition: Any) -> bool:
    name = definition.__module__ or ""
    if name == "__main__" or "<locals>" in definition.__qualname__:
        return False
    file = getattr(sys.modules.get(name), "__file__", None) or ""
    return name.partition(".")[0] in sys.stdlib_module_names or "-packages" in file
