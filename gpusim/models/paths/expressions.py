"""Read a user's expression into a formula. It is parsed as data, and never run as Python."""

import ast
import math
import operator
import reprlib
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpusim.errors import ModelError, unknown
from gpusim.models.paths.formulas import Formula, Graph, Term
from gpusim.models.paths.intervals import Operation
from gpusim.parameters import number

MOST_CHARACTERS = 10_000
MOST_DEPTH = 100
MOST_ENTRIES = 32

FUNCTIONS = ("abs", "cos", "exp", "log", "max", "min", "sin", "sqrt", "tanh")
_OPERATORS: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
}
_TOO_DEEP = f"it is nested too deeply. The limit is {MOST_DEPTH} levels, or terms in one sum."

_real = number("an expression in quotes or a finite number, or a list of them", lambda x: True)


def written(value: Any, depth: int = 1) -> Any:
    """Validates expressions or numbers, in lists nested to this depth."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    if not (depth and isinstance(value, list | tuple)):
        return value if isinstance(value, str) else _real(value)
    if not 1 <= len(value) <= MOST_ENTRIES:
        raise ModelError(f"a list must have 1 to {MOST_ENTRIES} entries, not {len(value):,}.")
    return tuple(written(each, depth - 1) for each in value)


def listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else (value,)


def parse(text: str | float, where: str, names: Mapping[str, Term], graph: Graph) -> Formula:
    """`where` is the parameter that an error names."""
    if not isinstance(text, str):
        return graph.formula(text)
    try:
        return _Reader(names, graph).read(_tree(text), 0)
    except ModelError as error:
        raise ModelError(f"{where}: cannot use {reprlib.repr(text)}: {error}") from None


def _tree(text: str) -> ast.expr:
    if len(text) > MOST_CHARACTERS:
        raise ModelError(f"it has {len(text):,} characters, and the limit is {MOST_CHARACTERS:,}.")
    if "#" in text:  # The parser would drop the rest in silence.
        raise ModelError("# is not allowed.")
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(" ".join(text.split()).replace("^", "**"), mode="eval").body
    except (RecursionError, MemoryError):
        raise ModelError(_TOO_DEEP) from None
    except (SyntaxError, ValueError) as error:
        reason = getattr(error, "msg", str(error))
        if "too many nested" in reason:
            raise ModelError(_TOO_DEEP) from None
        raise ModelError(f'it is malformed ({reason}). Write it like "2 * (1 - x)".') from None


class _Reader:
    def __init__(self, names: Mapping[str, Term], graph: Graph) -> None:
        self._names, self._graph = names, graph

    def read(self, node: ast.expr, depth: int) -> Formula:
        if depth > MOST_DEPTH:
            raise ModelError(_TOO_DEEP)
        formula = self._meaning(node, depth + 1)
        if formula.value is not None and not math.isfinite(formula.value):
            raise ModelError("part of it is not a finite number.")
        return formula

    def _meaning(self, node: ast.expr, depth: int) -> Formula:
        match node:
            case ast.Constant(int() | float() as value) if not isinstance(value, bool):
                return self._graph.formula(value if value < 1e300 else math.inf)
            case ast.Name(name):
                if name not in self._names:
                    raise unknown("name", name, self._names)
                return self._graph.formula(self._names[name])
            case ast.UnaryOp(ast.USub(), operand):
                return -self.read(operand, depth)
            case ast.UnaryOp(ast.UAdd(), operand):
                return self.read(operand, depth)
            case ast.BinOp(left, symbol, right) if type(symbol) in _OPERATORS:
                return _OPERATORS[type(symbol)](self.read(left, depth), self.read(right, depth))
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    raise unknown("function", name, FUNCTIONS)
                return self._call(name, [self.read(each, depth) for each in arguments])
        raise ModelError(
            "an expression may hold only numbers, names, brackets, + - * / ^ and the functions "
            f"{', '.join(FUNCTIONS)}."
        )

    def _call(self, name: str, arguments: list[Formula]) -> Formula:
        count = 2 if name in ("min", "max") else 1
        if len(arguments) != count:
            raise ModelError(
                f"{name} takes {count} value{'s' * (count > 1)}, not {len(arguments)}."
            )
        if name == "abs":
            return self._graph.apply(Operation.MAX, arguments[0], -arguments[0])
        return self._graph.apply(Operation[name.upper()], *arguments)
