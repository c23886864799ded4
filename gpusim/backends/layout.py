"""Pack Python values into the structs that the kernel headers declare.

The headers are the only declaration of a layout. Every field is 8 bytes wide, or an `Array` or
struct made of such fields, so no compiler adds padding.
"""

import re
import struct
from collections.abc import Iterator, Mapping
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
def constant(name: str) -> int:
    (value,) = re.findall(rf"\bconstexpr i64 {name} = (\d+);", _code())
    return int(value)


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
def _declared_fields(name: str) -> dict[str, str]:
    pairs = (line.rsplit(None, 1) for line in _declarations()[name].split(";")[:-1])
    return {field: kind.strip() for kind, field in pairs}


@cache
def fields(name: str) -> dict[str, str]:
    """The type of each field of a struct, in order. A pointer counts as a u64."""
    return {
        field: "u64" if "*" in kind else "i64" if kind.startswith("Fixed<") else kind
        for field, kind in _declared_fields(name).items()
    }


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


def fixed_values(kernel: str, block: bytes) -> Iterator[tuple[str, int]]:
    """The trait and value of each `Fixed` field in a kernel's packed parameters."""
    (kind,) = re.findall(rf"\bvoid {kernel}\(\s*const (\w+)& \w+,\s*Replication", _code())
    return _fixed_in(block, 0, kind)


def _fixed_in(block: bytes, at: int, kind: str) -> Iterator[tuple[str, int]]:
    if kind.startswith("Fixed<"):
        yield _enumerators(kind)[0], struct.unpack_from("=q", block, at)[0]
    elif kind.startswith("Array<") and _has_fixed(kind):
        distance, count = struct.unpack_from("=Qq", block, at)
        item = kind[len("Array<") : -1]
        for index in range(count):
            yield from _fixed_in(block, at + distance + index * size_of(item), item)
    elif _has_fixed(kind) and any(block[at : at + size_of(kind)]):  # Else it was given as None.
        for declared, packed in zip(
            _declared_fields(kind).values(), fields(kind).values(), strict=True
        ):
            yield from _fixed_in(block, at, declared)
            at += size_of(packed)


@cache
def _has_fixed(kind: str) -> bool:
    if kind.startswith("Array<"):
        return _has_fixed(kind[len("Array<") : -1])
    if kind in _declarations():
        return any(map(_has_fixed, _declared_fields(kind).values()))
    return kind.startswith("Fixed<")
