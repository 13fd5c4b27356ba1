"""Amplitudes under automatic gain control (AGC), which turns down what has grown loud.

A Gaussian emission takes a larger amplitude for stronger evidence, so noise would make it sure.
Here x is the whitened rows, and C their running covariance, which in calibration is the identity.
Along each eigenvector of C, x is multiplied by min(1, `TOLERATED` / eigenvalue). That is how the
weight of evidence falls as noise is added. A signal like the calibration's passes unchanged.

The block's `parameters` hold:

`whitener`, shape (n_rows, n_rows)
    Turns the filtered rows into x.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import Box, variables
from rtdecode._jit.decorators import jit, jit_compact
from rtdecode._jit.linalg import Workspace, compose, eigh, make_workspace
from rtdecode.signal.features.blocks import transform_rows, write_features
from rtdecode.signal.features.covariance import MAX_SIZE
from rtdecode.signal.features.kinds import FeatureBlock
from rtdecode.signal.features.symmetric import average_products, set_identity, transform

TOLERATED = 3.0  # times the calibration's power

_REFRESH = 0.25  # seconds between changes of the gains


class GainControlState(NamedTuple):
    vars: np.ndarray
    whitener: np.ndarray
    colourer: np.ndarray  # its inverse
    whitened: np.ndarray  # x
    products: np.ndarray  # C times `weight`
    gains: np.ndarray
    scaled: np.ndarray  # `gains @ x`
    work: Workspace


def check(block: FeatureBlock) -> None:
    """Refuse parameters that the kernel cannot use."""
    block.require(list(block.parameters) == ["whitener"], "needs the parameter whitener")
    whitener, n_rows = block.parameters["whitener"], len(block.spatial)
    block.require(n_rows <= MAX_SIZE and whitener.shape == (n_rows,) * 2, "whitener does not fit")
    scales = np.linalg.svd(whitener, compute_uv=False)
    block.require(1e-30 < scales[-1] <= scales[0] < 1e30, "whitener is out of range")


def make_state(block: FeatureBlock, work_rate: float) -> GainControlState:
    """Allocate the state of `process`."""
    whitener, size = block.parameters["whitener"], len(block.spatial)
    return GainControlState(
        variables(
            gain=float(-np.expm1(-1 / max(block.smoothing * work_rate, 1e-3))),
            interval=max(1, round(_REFRESH * work_rate)),
            n_samples=0,
            weight=0.0,  # what `products` would be for a signal of 1
        ),
        whitener.copy(),
        np.ascontiguousarray(np.linalg.pinv(whitener)),
        np.zeros(size),
        np.zeros((size, size)),
        np.eye(size),
        np.zeros(size),
        make_workspace(size),
    )


@jit
def process(box: Box) -> None:
    """Turn the buffered rows into features. See `blocks.py`."""
    buffers, state = box.state
    scalars = state.vars[0]
    for sample in range(buffers.rows.n_samples[0]):
        if buffers.rows.is_first[sample]:
            scalars.n_samples = scalars.weight = 0
            state.products.fill(0.0)
            set_identity(state.gains)
        transform_rows(state.whitener, buffers, sample, state.whitened)
        if buffers.rows.is_valid[sample]:
            average_products(state.whitened, scalars.gain, state.products)
            scalars.weight += scalars.gain * (1 - scalars.weight)
        if buffers.rows.step[sample] >= 0:
            transform(state.gains, state.whitened, state.scaled)
            transform(state.colourer, state.scaled, state.whitened)
            write_features(state.whitened, buffers, sample)
        scalars.n_samples += 1
        if (scalars.n_samples + 1) % scalars.interval == 0:
            _set_gains(state)


@jit_compact
def _set_gains(state: GainControlState) -> None:
    eigh(state.products, state.work)
    values, tolerated = state.work.values, TOLERATED * state.vars[0].weight
    for index in range(len(values)):
        values[index] = tolerated / values[index] if values[index] > tolerated else 1.0
    compose(state.work, state.gains)
