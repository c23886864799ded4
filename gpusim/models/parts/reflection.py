"""Reflection matrices: the Python side of cuda_kernels/parts/reflection.hpp."""

from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import PlainValidator

from gpusim.errors import ModelError
from gpusim.parameters import Floats, as_floats

MOST_COORDINATES = 256
# Nearer to 1 than this, rounding could decide whether the pushes ever end.
_LARGEST_RADIUS = 1 - 1e-9


def _square_matrix(value: Any) -> Floats:
    matrix = as_floats(value)
    matrix = matrix.reshape(1, 1) if matrix.ndim == 0 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("must be a square matrix of numbers, written as a list of rows")
    if not 1 <= len(matrix) <= MOST_COORDINATES:
        raise ModelError(f"it must have 1 to {MOST_COORDINATES} rows, not {len(matrix):,}.")
    for i, j in np.argwhere(~(np.abs(matrix) <= 1e100))[:1]:
        raise ModelError(f"each entry must be a finite number; [{i}][{j}] is {matrix[i, j]}.")
    matrix.flags.writeable = False
    return matrix


SquareMatrix = Annotated[Any, PlainValidator(_square_matrix)]


@dataclass(frozen=True, eq=False)
class Reflection:
    """An M-matrix R, scaled to a unit diagonal. Column k is the push while coordinate k is at 0."""

    matrix: Floats

    @classmethod
    def of(cls, matrix: Floats, name: str = "reflection") -> Self:
        """`name` is what an error calls the matrix."""
        diagonal = np.diag(matrix)
        wrong_sign = np.where(np.eye(len(matrix), dtype=bool), matrix <= 0, matrix > 0)
        for i, j in np.argwhere(wrong_sign)[:1]:
            raise ModelError(
                f"{name} is not an M-matrix: entry [{i}][{j}] is {matrix[i, j]:g}. The diagonal "
                "must be positive, and every other entry 0 or negative."
            )
        scaled = matrix / diagonal
        radius = np.abs(np.linalg.eigvals(np.eye(len(matrix)) - scaled)).max()
        if not radius <= _LARGEST_RADIUS:
            raise ModelError(
                f"{name} is not an M-matrix: a push at one boundary comes back {radius:.4g} times "
                "as large (the spectral radius), so the pushes never end. Make the entries off "
                "the diagonal smaller, so that this is below 1."
            )
        return cls(scaled)

    @property
    def size(self) -> int:
        return len(self.matrix)

    @property
    def columns(self) -> Floats:
        return self.matrix.T.ravel()

    @property
    def inverse(self) -> Floats:
        """No entry is negative."""
        return np.maximum(np.linalg.inv(self.matrix), 0)

    @property
    def scratch(self) -> int:
        """The bytes that a `Reflector` takes."""
        return 8 * self.size * (self.size + 1)
