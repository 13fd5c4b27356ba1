"""Covariance features: a band's recent covariance, in the tangent space at its mean.

With C the exponential average of x x', and M the mean that `recentring.py` follows, the features
are the upper triangle of log(M^(-1/2) C M^(-1/2)) (Barachant et al., 2012).

The block's `parameters` hold:

`whitener`, shape (size, n_rows)
    Turns the filtered rows into x, whose mean covariance in calibration is the identity.
`shrinkage`, shape ()
    The share by which the re-centred covariance moves towards a multiple of the identity.
`recentre`, shape ()
    The time constant of M, in seconds. At 0, M stays the identity.
`class_patterns`, shape (n_patterns, n_features)
    Orthogonal directions in which the classes differ, each as long as its farthest class mean.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import Box, variables
from rtdecode._jit.decorators import jit, jit_compact, jit_inline
from rtdecode._jit.linalg import compose, congruence, eigh
from rtdecode.signal.features.blocks import BlockBuffers, transform_rows, write_features
from rtdecode.signal.features.kinds import FeatureBlock
from rtdecode.signal.features.recentring import (
    RecentringState,
    make_recentring_state,
    recentre,
    reset_recentring,
)
from rtdecode.signal.features.symmetric import average_products, to_vector

MAX_SIZE = 32
RIDGE = 1e-3  # times the median eigenvalue of M: gives a dead direction a mean to settle at

_UPDATES_PER_SMOOTHING = 4  # C changes little in between, and the logarithm is the dear part
_SHORT_INTERVAL = 0.04  # s: for short windows, about one update per step is enough
_LEAST_EIGENVALUE = 1e-12


class CovarianceState(NamedTuple):
    vars: np.ndarray
    whitener: np.ndarray
    whitened: np.ndarray  # x
    products: np.ndarray  # C times `weight`
    tangent: np.ndarray  # the newest features
    recentring: RecentringState


def check(block: FeatureBlock) -> None:
    """Refuse parameters that the kernel cannot use."""
    parameters = block.parameters
    n_axes = {name: value.ndim for name, value in parameters.items()}
    wanted = {"class_patterns": 2, "recentre": 0, "shrinkage": 0, "whitener": 2}
    block.require(n_axes == wanted, f"needs the parameters {', '.join(wanted)}")
    size, n_rows = parameters["whitener"].shape
    block.require(1 <= size <= MAX_SIZE and n_rows == len(block.spatial), "whitener does not fit")
    block.require(np.abs(parameters["whitener"]).max() < 1e30, "whitener is out of range")
    block.require(0 <= parameters["shrinkage"] <= 1, "shrinkage must be 0 to 1")
    block.require(0 <= parameters["recentre"] <= 3600, "recentre must be 0 to 3600 s")
    patterns = parameters["class_patterns"]
    block.require(
        len(patterns) < patterns.shape[1] == size * (size + 1) // 2,
        "class_patterns needs one column per feature, and fewer rows",
    )
    lengths = np.linalg.norm(patterns, axis=1)
    block.require(
        ((lengths > 1e-9) & (lengths < 1e3)).all()
        and np.allclose(patterns @ patterns.T / lengths / lengths[:, None], np.eye(len(lengths))),
        "class_patterns must be orthogonal",
    )


def to_vectors(matrices: np.ndarray) -> np.ndarray:
    """Lay symmetric matrices, shape (..., size, size), out as the features are."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2))


def update_interval(smoothing: float, work_rate: float) -> int:
    """Return the number of samples after which the features are computed again."""
    seconds = max(smoothing / _UPDATES_PER_SMOOTHING, min(_SHORT_INTERVAL, 2 * smoothing / 3))
    return max(1, round(seconds * work_rate))


def make_state(block: FeatureBlock, work_rate: float) -> CovarianceState:
    """Allocate the state of `process`."""
    parameters = block.parameters
    size = len(parameters["whitener"])
    return CovarianceState(
        variables(
            period=1 / work_rate,
            gain=float(-np.expm1(-1 / max(block.smoothing * work_rate, 1e-3))),
            shrinkage=float(parameters["shrinkage"]),
            interval=update_interval(block.smoothing, work_rate),
            n_samples=0,
            n_valid=0,  # since the features were computed
            weight=0.0,  # what `products` would be for a signal of 1
        ),
        parameters["whitener"].copy(),
        np.zeros(size),
        np.zeros((size, size)),
        np.zeros(size * (size + 1) // 2),
        make_recentring_state(size, float(parameters["recentre"]), parameters["class_patterns"]),
    )


@jit
def process(box: Box) -> None:
    """Turn the buffered rows into features. See `blocks.py`."""
    buffers, state = box.state
    for sample in range(buffers.rows.n_samples[0]):
        is_due = take_sample(state, buffers, sample)
        if buffers.rows.step[sample] >= 0:
            write_features(state.tangent, buffers, sample)
        if is_due:
            map_to_tangent_space(state)


@jit_inline
def take_sample(state: CovarianceState, buffers: BlockBuffers, sample: int) -> bool:
    """Average one sample into C. Return whether `map_to_tangent_space` is due."""
    scalars = state.vars[0]
    if buffers.rows.is_first[sample]:
        _restart(state)
    if buffers.rows.is_valid[sample]:
        transform_rows(state.whitener, buffers, sample, state.whitened)
        average_products(state.whitened, scalars.gain, state.products)
        scalars.weight += scalars.gain * (1 - scalars.weight)
        scalars.n_valid += 1
    scalars.n_samples += 1
    # This falls one sample before a step, so that the step's message need not wait for it.
    return bool((scalars.n_samples + 1) % scalars.interval == 0 and scalars.n_valid > 0)


@jit_compact
def _restart(state: CovarianceState) -> None:
    scalars = state.vars[0]
    scalars.n_samples = scalars.n_valid = scalars.weight = 0
    state.products.fill(0.0)
    state.tangent.fill(0.0)
    reset_recentring(state.recentring)


@jit_compact
def map_to_tangent_space(state: CovarianceState) -> None:
    """Compute `tangent` from C, and move M."""
    scalars, size = state.vars[0], len(state.products)
    matrix, work = state.recentring.matrix, state.recentring.work
    for row in range(size):
        for column in range(size):
            matrix[row, column] = state.products[row, column] / scalars.weight
        matrix[row, row] += RIDGE * state.recentring.vars[0].typical
    congruence(state.recentring.whitener, matrix, work, matrix)
    eigh(matrix, work)
    values, trace = work.values, 0.0
    for index in range(size):
        trace += values[index]
    floor = scalars.shrinkage * trace / size
    for index in range(size):
        shrunk = (1 - scalars.shrinkage) * values[index] + floor
        values[index] = np.log(max(shrunk, _LEAST_EIGENVALUE))
    compose(work, matrix)
    to_vector(matrix, state.tangent)
    # The first covariances rest on few samples, and count for less.
    seconds = scalars.n_valid * scalars.period * scalars.weight**2
    recentre(state.recentring, state.tangent, seconds)
    scalars.n_valid = 0
