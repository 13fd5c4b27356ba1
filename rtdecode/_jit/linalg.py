"""Products and eigenvalues of square matrices for kernels, from SciPy's BLAS and LAPACK.

Numba's `np.linalg.eigh` calls the same routine, but allocates and takes seconds to compile. All
matrices here are C-ordered, and of the size that the `Workspace` was made for.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import get_cython_function_address, intrinsic

from rtdecode._jit.decorators import jit_compact

_FORTRAN_ARGUMENTS = b"NTVL"
# Plain integers would be literals, for each of which a part is compiled again.
_PLAIN, _TRANSPOSED, _WITH_VECTORS, _LOWER = np.arange(4)
_SIZE, _N_FLOATS, _N_INTEGERS, _INFO, _INTEGERS = range(5)


def _routine(library: str, name: str, n_arguments: int) -> Any:
    # A kernel that calls it by name can be cached, unlike one that holds its address.
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    binding.add_symbol(f"rtdecode_{name}", address)
    return types.ExternalFunction(f"rtdecode_{name}", types.void(*[types.int64] * n_arguments))


def _address(typing: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        return builder.ptrtoint(builder.gep(data, [arguments[1]]), ir.IntType(64))

    return types.int64(array, types.int64), emit


_at: Any = intrinsic(_address)  # (array, flat position)
_dgemm, _dsyevd = _routine("blas", "dgemm", 13), _routine("lapack", "dsyevd", 11)


class Workspace(NamedTuple):
    """The results of `eigh`, and the arguments that Fortran takes by address."""

    values: np.ndarray  # (size,): the eigenvalues, in ascending order
    vectors: np.ndarray  # (size, size): one eigenvector per row
    scratch: np.ndarray  # (size, size)
    letters: np.ndarray
    factors: np.ndarray
    floats: np.ndarray
    integers: np.ndarray


def make_workspace(size: int) -> Workspace:
    """Allocate what the functions of this module need for matrices of `size` rows."""
    n_floats, n_integers = 1 + 6 * size + 2 * size**2, 3 + 5 * size  # as dsyevd asks
    return Workspace(
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros((size, size)),
        np.array(list(_FORTRAN_ARGUMENTS), np.uint8),
        np.array([1.0, 0.0]),
        np.zeros(n_floats),
        np.array([size, n_floats, n_integers, 0, *[0] * n_integers], np.int32),
    )


@jit_compact
def eigh(matrix: np.ndarray, work: Workspace) -> None:
    """Write the eigenvalues and eigenvectors of a symmetric matrix to `work`."""
    vectors, letters, integers = work.vectors, work.letters, work.integers
    for row in range(len(matrix)):
        for column in range(row, len(matrix)):
            vectors[row, column] = matrix[row, column]
    size = _at(integers, _SIZE)
    _dsyevd(
        _at(letters, _WITH_VECTORS),
        _at(letters, _LOWER),
        size,
        _at(vectors, 0),
        size,
        _at(work.values, 0),
        _at(work.floats, 0),
        _at(integers, _N_FLOATS),
        _at(integers, _INTEGERS),
        _at(integers, _N_INTEGERS),
        _at(integers, _INFO),
    )


@jit_compact
def compose(work: Workspace, out: np.ndarray) -> None:
    """Write the matrix that has the eigenvalues and eigenvectors in `work`."""
    values, vectors, scratch = work.values, work.vectors, work.scratch
    for row in range(len(out)):
        for column in range(len(out)):
            scratch[row, column] = values[row] * vectors[row, column]
    _multiply(_at(scratch, 0), _PLAIN, _at(vectors, 0), _TRANSPOSED, work, out)


@jit_compact
def congruence(outer: np.ndarray, inner: np.ndarray, work: Workspace, out: np.ndarray) -> None:
    """Write `outer @ inner @ outer.T`, for a symmetric `inner`, which `out` may be."""
    _multiply(_at(inner, 0), _PLAIN, _at(outer, 0), _PLAIN, work, work.scratch)
    _multiply(_at(outer, 0), _TRANSPOSED, _at(work.scratch, 0), _PLAIN, work, out)


@jit_compact
def _multiply(
    left: int, left_form: Any, right: int, right_form: Any, work: Workspace, out: np.ndarray
) -> None:
    """Multiply the matrices at two addresses in Fortran, which sees each of them transposed."""
    size, letters, factors = _at(work.integers, _SIZE), work.letters, work.factors
    _dgemm(
        _at(letters, left_form),
        _at(letters, right_form),
        size,
        size,
        size,
        _at(factors, 0),
        left,
        size,
        right,
        size,
        _at(factors, 1),
        _at(out, 0),
        size,
    )
