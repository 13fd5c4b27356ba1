"""Compiled operations on small symmetric matrices. Each writes to its last argument."""

import numpy as np

from rtdecode._jit.decorators import jit_compact, jit_inline

_ROOT_TWO = float(np.sqrt(2))


@jit_compact
def set_identity(out: np.ndarray) -> None:
    """Write the identity matrix."""
    out.fill(0.0)
    for row in range(len(out)):
        out[row, row] = 1.0


@jit_inline
def transform(matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    """Write `matrix @ vector`."""
    for row in range(len(out)):
        total = 0.0
        for column in range(len(vector)):
            total += matrix[row, column] * vector[column]
        out[row] = total


@jit_inline
def average_products(vector: np.ndarray, gain: float, out: np.ndarray) -> None:
    """Move `out` by the share `gain` towards the outer product of `vector` with itself."""
    for row in range(len(vector)):
        for column in range(len(vector)):
            out[row, column] += gain * (vector[row] * vector[column] - out[row, column])


@jit_compact
def to_vector(matrix: np.ndarray, out: np.ndarray) -> None:
    """Write the upper triangle by rows, with √2 off the diagonal, which keeps the norm."""
    index = 0
    for row in range(len(matrix)):
        for column in range(row, len(matrix)):
            out[index] = matrix[row, column] * (1.0 if row == column else _ROOT_TWO)
            index += 1


@jit_compact
def from_vector(vector: np.ndarray, out: np.ndarray) -> None:
    """Undo `to_vector`."""
    index = 0
    for row in range(len(out)):
        for column in range(row, len(out)):
            value = vector[index] / (1.0 if row == column else _ROOT_TWO)
            out[row, column] = out[column, row] = value
            index += 1
