"""Interval arithmetic for the operations of cuda_kernels/paths/program.hpp."""

import math
from enum import IntEnum

import numpy as np

Interval = tuple[float, float]


class Operation(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    MIN = 4
    MAX = 5
    EXCEEDS = 6
    POWER = 7
    SQRT = 8
    EXP = 9
    LOG = 10
    SIN = 11
    COS = 12
    TANH = 13


_INCREASING = {Operation.EXP: np.exp, Operation.LOG: np.log, Operation.TANH: np.tanh}


def bound(operation: Operation, a: Interval, b: Interval, same: bool = False) -> Interval:
    """Holds every result, and is NaN if one may be undefined. `same` says that a is b."""
    if any(map(math.isnan, a + b)):
        return math.nan, math.nan
    match operation:
        case Operation.ADD:
            return a[0] + b[0], a[1] + b[1]
        case Operation.SUBTRACT:
            return a[0] - b[1], a[1] - b[0]
        case Operation.MULTIPLY:
            products = [x * y if x and y else 0.0 for x in a for y in b]
            return max(min(products), 0.0) if same else min(products), max(products)
        case Operation.DIVIDE if b[0] <= 0 <= b[1]:
            return math.nan, math.nan
        case Operation.DIVIDE:
            return bound(Operation.MULTIPLY, a, (1 / b[1], 1 / b[0]))
        case Operation.MIN:
            return min(a[0], b[0]), min(a[1], b[1])
        case Operation.MAX:
            return max(a[0], b[0]), max(a[1], b[1])
        case Operation.EXCEEDS:
            return float(a[0] > b[1]), float(a[1] > b[0])
        case Operation.POWER if a[1] <= 0:
            return 0.0, 0.0
        case Operation.POWER:
            logs = bound(Operation.LOG, (max(a[0], 0.0), a[1]), a)
            low, high = bound(Operation.EXP, bound(Operation.MULTIPLY, logs, b), a)
            return low if a[0] > 0 else 0.0, high
        case Operation.SQRT:
            return math.sqrt(max(a[0], 0)), math.sqrt(max(a[1], 0))
        case Operation.SIN | Operation.COS if a[0] < a[1] or math.isinf(a[0]):
            return -1.0, 1.0
        case Operation.SIN | Operation.COS:
            value = math.sin(a[0]) if operation == Operation.SIN else math.cos(a[0])
            return value, value
    with np.errstate(all="ignore"):
        low, high = _INCREASING[operation](a).tolist()
    return low, high
