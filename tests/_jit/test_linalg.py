"""The calls to BLAS and LAPACK equal NumPy's."""

import numpy as np
import pytest

from rtdecode._jit.decorators import jit
from rtdecode._jit.linalg import compose, congruence, eigh, make_workspace


@jit
def all_three(outer, inner, work, composed):
    eigh(inner, work)
    compose(work, composed)
    congruence(outer, inner, work, inner)


@pytest.mark.parametrize("size", [1, 2, 7, 32])
def test_each_equals_numpy(size):
    outer, factor = np.random.default_rng(size).normal(size=(2, size, size))
    inner, work, composed = factor + factor.T, make_workspace(size), np.full((size, size), np.nan)
    result = inner.copy()
    all_three(outer, result, work, composed)
    np.testing.assert_allclose(work.values, np.linalg.eigvalsh(inner), atol=1e-12)
    np.testing.assert_allclose(
        work.vectors @ inner, work.values[:, None] * work.vectors, atol=1e-12
    )
    np.testing.assert_allclose(composed, inner, atol=1e-12)
    np.testing.assert_allclose(result, outer @ inner @ outer.T, atol=1e-11)
