"""Pack Python values into the structs that the kernel headers declare.

The headers are the only declaration of a layout. Every field is 8 bytes wide, or an `Array` or
struct made of such fields, so no compiler adds padding.
"""

import re
import struct
from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np

from gpusim.backends import sources

_SCALARS = {"double": "=d", "i64": "=q", "u64": "=Q"}


@cache
def _code() -> str:
    return re.sub(r"//.*", "", b"\n".join(sources.headers().values()).decode())


@cache
def table(name: str) -> tuple[tuple[str, ...], ...]:
    """The rows of a constant table of enumerators."""
    (body,) = re.findall(rf"\b{name}\[\] = \{{(.*?)\}};", _code(), re.DOTALL)
    return tuple(map(_enumerators, re.findall(r"\{.*?\}", body, re.DOTALL)))


@cache
def enumeration(name: str) -> dict[str, int]:
    """The values of a plain enum."""
    (body,) = re.findall(rf"\benum {name} \{{(.*?)\}};", _code(), re.DOTALL)
    return {each: value for value, each in enumerate(_enumerators(body))}


def _enumerators(text: str) -> tuple[str, ...]:
    """kCappedWait is "capped_wait"."""
    return tuple(re.findall(r"\bk_(\w+)", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", text).lower()))


@cache
def _declarations() -> dict[str, str]:
    found = re.findall(r"^struct (\w+) \{([^{}]*)\};", _code(), re.MULTILINE)
    declarations = dict(found)
    assert len(declarations) == len(found), "two headers declare a struct of the same name"
    return declarations


@cache
def fields(name: str) -> dict[str, str]:
    """The type of each field of a struct, in order. A pointer counts as a u64."""
    pairs = (line.rsplit(None, 1) for line in _declarations()[name].split(";")[:-1])
    return {field: "u64" if "*" in kind else kind.strip() for kind, field in pairs}


@cache
def size_of(kind: str) -> int:
    if kind in _SCALARS:
        return 8
    return 16 if kind.startswith("Array<") else sum(map(size_of, fields(kind).values()))


def pack(kind: str, value: Any) -> bytes:
    """One relocatable block: the struct `kind`, then its arrays.

    A struct is given as a mapping with exactly its fields, as an object that has them as
    attributes, or as None if the kernel will not read it. An array is a sequence, or a NumPy array
    with one row for each item, when all the item's fields have one type.
    """
    block = bytearray(size_of(kind))
    _write(block, 0, kind, value)
    return bytes(block)


def _write(block: bytearray, at: int, kind: str, value: Any) -> None:
    if kind in _SCALARS:
        struct.pack_into(_SCALARS[kind], block, at, value)
    elif kind.startswith("Array<"):
        _write_array(block, at, kind[len("Array<") : -1], value)
    elif value is not None:
        if not isinstance(value, Mapping):
            value = {field: getattr(value, field) for field in fields(kind)}
        assert value.keys() == fields(kind).keys(), f"{kind} has the fields {list(fields(kind))}"
        for field, field_kind in fields(kind).items():
            _write(block, at, field_kind, value[field])
            at += size_of(field_kind)


def _write_array(block: bytearray, at: int, kind: str, items: Any) -> None:
    start, size = len(block), size_of(kind)
    struct.pack_into("=Qq", block, at, start - at, len(items))
    if isinstance(items, np.ndarray):
        (scalar,) = {kind} if kind in _SCALARS else set(fields(kind).values())
        assert items.size * 8 == len(items) * size, f"{items.shape} does not fit {kind}"
        block += items.astype(_SCALARS[scalar], casting="same_kind").tobytes()
    else:
        block += bytes(size * len(items))
        for index, item in enumerate(items):
            _write(block, start + index * size, kind, item)
