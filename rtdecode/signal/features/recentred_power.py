"""The log power of spatial filters, after the re-centring of `covariance.py`.

With W the whitener and M the running mean, the rows y become W^(-1) M^(-1/2) W y, whose covariance
is the calibration's. So filters such as CSP's keep their meaning on another day, and noise that
they share is taken out. The block's `parameters` are those of a covariance block.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import Box, variables
from rtdecode._jit.decorators import jit
from rtdecode.signal.features import covariance
from rtdecode.signal.features.blocks import write_features
from rtdecode.signal.features.covariance import CovarianceState, map_to_tangent_space, take_sample
from rtdecode.signal.features.kinds import FeatureBlock
from rtdecode.signal.features.symmetric import transform

COVARIANCE_SMOOTHING = 1.0  # seconds, of the covariances whose mean is followed

_LEAST_POWER = 1e-12

check = covariance.check


class PowerState(NamedTuple):
    vars: np.ndarray
    covariance: CovarianceState
    colourer: np.ndarray  # W^(-1)
    recentred: np.ndarray  # M^(-1/2) W y
    rows: np.ndarray  # scratch
    power: np.ndarray  # times `weight`
    class_effects: np.ndarray  # (n_rows, n_patterns): of each class pattern on the log power


def make_state(block: FeatureBlock, work_rate: float) -> PowerState:
    """Allocate the state of `process`."""
    inner = covariance.make_state(block.replace(smoothing=COVARIANCE_SMOOTHING), work_rate)
    colourer = np.ascontiguousarray(np.linalg.pinv(inner.whitener))
    n_rows, size = colourer.shape
    # For a filter f of length 1 and a small S, log(f' exp(S) f) is f' S f.
    filters = colourer / np.maximum(np.linalg.norm(colourer, axis=1, keepdims=True), 1e-300)
    products = covariance.to_vectors(filters[:, :, None] * filters[:, None])
    return PowerState(
        variables(gain=float(-np.expm1(-1 / max(block.smoothing * work_rate, 1e-3))), weight=0.0),
        inner,
        colourer,
        np.zeros(size),
        np.zeros(n_rows),
        np.zeros(n_rows),
        products @ inner.recentring.directions.T,
    )


@jit
def process(box: Box) -> None:
    """Turn the buffered rows into features. See `blocks.py`."""
    buffers, state = box.state
    scalars, power, rows = state.vars[0], state.power, state.rows
    recentring = state.covariance.recentring
    for sample in range(buffers.rows.n_samples[0]):
        if buffers.rows.is_first[sample]:
            scalars.weight = 0.0
            power.fill(0.0)
        is_due = take_sample(state.covariance, buffers, sample)
        if buffers.rows.is_valid[sample]:
            transform(recentring.whitener, state.covariance.whitened, state.recentred)
            transform(state.colourer, state.recentred, rows)
            for row in range(len(power)):
                power[row] += scalars.gain * (rows[row] ** 2 - power[row])
            scalars.weight += scalars.gain * (1 - scalars.weight)
        if buffers.rows.step[sample] >= 0:
            transform(state.class_effects, recentring.restored, rows)
            for row in range(len(power)):
                rows[row] += np.log(power[row] / max(scalars.weight, 1e-300) + _LEAST_POWER)
            write_features(rows, buffers, sample)
        if is_due:
            map_to_tangent_space(state.covariance)
