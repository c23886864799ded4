"""Combinations of a kernel's totals: the Python side of cuda_kernels/parts/totals.hpp."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpusim.backends.layout import enumeration
from gpusim.parameters import Floats


@dataclass(frozen=True)
class Form:
    """A constant, plus multiples of totals over the length. It adds and scales like a number."""

    constant: float = 0.0
    terms: tuple[tuple[int, int, float], ...] = ()  # Each is a range of totals, and its factor.

    def __add__(self, other: "Form | float") -> "Form":
        other = other if isinstance(other, Form) else Form(other)
        return Form(self.constant + other.constant, self.terms + other.terms)

    def __mul__(self, factor: float) -> "Form":
        terms = tuple((first, stop, each * factor) for first, stop, each in self.terms)
        return Form(self.constant * factor, terms)

    def __sub__(self, other: "Form | float") -> "Form":
        return self + other * -1

    def __rsub__(self, other: float) -> "Form":
        return self * -1 + other

    def __truediv__(self, divisor: float) -> "Form":
        return self * (1 / divisor)

    @property
    def summands(self) -> list[dict[str, float]]:
        return [dict(zip(("first", "stop", "factor"), term, strict=True)) for term in self.terms]


Forms = Form | Sequence[Form]


class Totals:
    """Those that a kernel's enum names, and then any that are added. The enum ends in its count."""

    def __init__(self, enum: str = "", prefix: str = "") -> None:
        self.count = 0
        self._named = self.named(enum, prefix) if enum else {}

    def __getitem__(self, name: str) -> Form:
        return self._named[name]

    def named(self, enum: str, prefix: str = "") -> dict[str, Form]:
        """Adds those of an enum. A kernel may keep a set of them for each of its parts."""
        *names, _ = (name.removeprefix(prefix) for name in enumeration(enum))
        return dict(zip(names, self.more(len(names)), strict=True))

    def more(self, count: int) -> list[Form]:
        self.count += count
        return list(map(_one, range(self.count - count, self.count)))

    def bins(self, limits: Floats) -> tuple[dict[str, Any], dict[float, Form]]:
        """The struct `Bins`, and the total of the values above each limit."""
        limits, first = np.unique(limits), self.count
        self.count += len(limits) + 1
        above = {
            x: Form(0, ((first + k, self.count, 1.0),)) for k, x in enumerate(limits.tolist(), 1)
        }
        return {"first": first, "limits": limits}, above


def _one(position: int) -> Form:
    return Form(0, ((position, position + 1, 1.0),))


def laid_out(columns: Mapping[str, Forms]) -> tuple[dict[str, tuple[int, ...]], list[Form]]:
    """A kernel's columns, and the array of `Combination` that fills them."""
    shapes: dict[str, tuple[int, ...]] = {
        key: () if isinstance(x, Form) else (len(x),) for key, x in columns.items()
    }
    return shapes, [form for x in columns.values() for form in ([x] if isinstance(x, Form) else x)]
