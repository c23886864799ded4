"""Formulas as a graph of operations: derivatives, sure bounds, and programs for the kernels."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpusim.errors import ModelError
from gpusim.models.paths.intervals import Interval, Operation, bound

_MOST_NODES = 200_000


@dataclass(frozen=True)
class Formula:
    graph: "Graph"
    index: int

    def __add__(self, other: "Term") -> "Formula":
        return self.graph.apply(Operation.ADD, self, other)

    def __sub__(self, other: "Term") -> "Formula":
        return self.graph.apply(Operation.SUBTRACT, self, other)

    def __mul__(self, other: "Term") -> "Formula":
        return self.graph.apply(Operation.MULTIPLY, self, other)

    def __truediv__(self, other: "Term") -> "Formula":
        return self.graph.apply(Operation.DIVIDE, self, other)

    def __neg__(self) -> "Formula":
        return self * -1

    def __pow__(self, other: "Term") -> "Formula":
        """A whole power is a product, so that it serves negative numbers too."""
        power = self.graph.formula(other).value
        if power is None or not power.is_integer():
            return self.graph.apply(Operation.POWER, self, other)
        result, square, bits = self.graph.formula(1), self, abs(int(power))
        while bits:
            result, square, bits = result * (square if bits & 1 else 1), square * square, bits >> 1
        return result if power >= 0 else self.graph.formula(1) / result

    @property
    def value(self) -> float | None:
        """If it is a constant."""
        return self.graph.constants.get(self.index)


Term = Formula | float


class Node(NamedTuple):
    operation: Operation
    first: Formula
    second: Formula


class Graph:
    """Equal formulas are stored once, and each after its operands, so no method recurses."""

    def __init__(self, inputs: int) -> None:
        self.inputs = [Formula(self, index) for index in range(inputs)]
        self.constants: dict[int, float] = {}
        self._nodes: dict[int, Node] = {}
        self._known: dict[Node | float, Formula] = {}

    def formula(self, term: Term) -> Formula:
        return term if isinstance(term, Formula) else self._add(float(term), self.constants)

    def apply(self, operation: Operation, first: Term, second: Term | None = None) -> Formula:
        a = self.formula(first)
        b = a if second is None else self.formula(second)
        x, y = a.value, b.value
        if x is not None and y is not None:
            return self.formula(bound(operation, (x, x), (y, y))[0])
        match operation, x, y:
            case (Operation.ADD, 0, _) | (Operation.MULTIPLY, 1, _) | (Operation.MULTIPLY, _, 0):
                return b
            case (Operation.ADD | Operation.SUBTRACT, _, 0):
                return a
            case (Operation.MULTIPLY | Operation.DIVIDE, x, y) if x == 0 or y == 1:
                return a
        return self._add(Node(operation, a, b), self._nodes)

    def dot(self, first: Iterable[Formula], second: Iterable[Term]) -> Formula:
        return sum((a * b for a, b in zip(first, second, strict=True)), self.formula(0))

    def derivatives(
        self, formulas: Sequence[Formula], direction: Mapping[Formula, Term]
    ) -> list[Formula]:
        """Along a direction, which gives the rate of change of some inputs."""
        zero = self.formula(0)
        rates = {each: self.formula(rate) for each, rate in direction.items()}
        for result, node in self._needed(formulas):
            da, db = rates.get(node.first, zero), rates.get(node.second, zero)
            if da != zero or db != zero:
                rates[result] = self._chain_rule(result, node, da, db)
        return [rates.get(each, zero) for each in formulas]

    def bounds(self, formulas: Sequence[Formula], inputs: Sequence[Interval]) -> Any:
        """A row (low, high) for each formula, given those of the first inputs."""
        known = dict(enumerate(inputs)) | {at: (x, x) for at, x in self.constants.items()}
        for result, (operation, a, b) in self._needed(formulas):
            known[result.index] = bound(operation, known[a.index], known[b.index], same=a == b)
        return np.array([known[each.index] for each in formulas])

    def has_jumps(self, formulas: Sequence[Formula]) -> bool:
        """As the derivative of a kink has."""
        return any(node.operation == Operation.EXCEEDS for _, node in self._needed(formulas))

    def program(self, formulas: Sequence[Formula], inputs: int) -> dict[str, Any]:
        """The `Program` of cuda_kernels/paths/program.hpp, which reads the first inputs."""
        needed = self._needed(formulas)
        read = {each.index for _, node in needed for each in (node.first, node.second)}
        constants = sorted((read | {each.index for each in formulas}) & self.constants.keys())
        order = [*range(inputs), *constants, *(result.index for result, _ in needed)]
        register = {index: at for at, index in enumerate(order)}
        rows = [(op, register[a.index], register[b.index]) for _, (op, a, b) in needed]
        return {
            "inputs": inputs,
            "constants": [self.constants[index] for index in constants],
            "instructions": np.array(rows, dtype=np.int64).reshape(-1, 3),
            "results": [register[each.index] for each in formulas],
        }

    def _add(self, item: Any, table: dict[int, Any]) -> Formula:
        if item not in self._known:
            index = len(self.inputs) + len(self._known)
            if index > _MOST_NODES:
                raise ModelError(
                    f"The expressions and their derivatives have over {_MOST_NODES:,} operations. "
                    "Simplify them, or use fewer coordinates or noises."
                )
            self._known[item], table[index] = Formula(self, index), item
        return self._known[item]

    def _needed(self, formulas: Sequence[Formula]) -> list[tuple[Formula, Node]]:
        found, waiting = set(), [each.index for each in formulas]
        while waiting:
            if (index := waiting.pop()) in self._nodes and index not in found:
                found.add(index)
                waiting += self._nodes[index].first.index, self._nodes[index].second.index
        return [(Formula(self, index), self._nodes[index]) for index in sorted(found)]

    def _chain_rule(self, result: Formula, node: Node, da: Formula, db: Formula) -> Formula:
        operation, a, b = node
        match operation:
            case Operation.ADD | Operation.SUBTRACT:
                return self.apply(operation, da, db)
            case Operation.MULTIPLY:
                return da * b + a * db
            case Operation.DIVIDE:
                return (da - result * db) / b
            case Operation.MIN:
                return db + self.apply(Operation.EXCEEDS, b, a) * (da - db)
            case Operation.MAX:
                return db + self.apply(Operation.EXCEEDS, a, b) * (da - db)
            case Operation.POWER:
                by_exponent = db * result * self.apply(Operation.LOG, a)
                return da * b * self.apply(operation, a, b - 1) + by_exponent
            case Operation.SQRT:
                return da * 0.5 * a**-0.5
            case Operation.EXP:
                return da * result
            case Operation.LOG:
                return da / a
            case Operation.SIN:
                return da * self.apply(Operation.COS, a)
            case Operation.COS:
                return -da * self.apply(Operation.SIN, a)
            case Operation.TANH:
                return da * (self.formula(1) - result * result)
        return self.formula(0)


EVERYWHERE: Interval = (-math.inf, math.inf)
