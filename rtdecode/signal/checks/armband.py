"""Finding that a ring of EMG electrodes sits otherwise than in calibration.

A rotated gesture often looks like another gesture, so the filter finds it unsurprising. But the
channels' amplitudes then match the calibration's patterns far better once they are rotated back.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import variables
from rtdecode._jit.decorators import jit_compact
from rtdecode._utils.parameters import Parameters

LEAST_CHANNELS, MOST_CHANNELS = 5, 32
LEAST_VARIANCE = 1e-12  # µV²: keeps the log of a flat channel finite

_WINDOW = 0.25  # seconds
_MEMORY = 120.0  # windows over which the errors are averaged: several cues
_PRIOR_WINDOWS = 20.0  # that the calibration's error weighs as at the start
_FOUND_BELOW, _OVER_ABOVE = 0.6, 0.85  # the best order's error, as a share of the present one's


class ArmbandReference(Parameters, frozen=True, kw_only=True):
    """How the power was spread over the EMG channels of a model's first input in calibration.

    Attributes
    ----------
    patterns : ndarray, shape (n_patterns, n_channels)
        Typical log variances over a window, each less its mean over channels.
    error : float
        The mean squared difference between a window and its nearest pattern.
    """

    patterns: np.ndarray
    error: float

    def __post_init__(self) -> None:
        self.freeze("patterns", (None, None))
        n_patterns, n_channels = self.patterns.shape
        self.require(1 <= n_patterns <= 256, "needs 1 to 256 patterns")
        self.require(LEAST_CHANNELS <= n_channels <= MOST_CHANNELS, "channels are too few or many")
        self.require(0 < self.error < 1e6, "error is out of range")

    def reordered(self, order: tuple[int, ...]) -> "ArmbandReference":
        """Return the reference for an armband on which `order[i]` sits where channel i did."""
        return self.replace(patterns=self.patterns[:, np.argsort(order)])


def window_length(work_rate: float) -> int:
    """Return the number of samples per window."""
    return max(8, round(_WINDOW * work_rate))


class ArmbandState(NamedTuple):
    vars: np.ndarray
    patterns: np.ndarray  # no rows without a reference
    orders: np.ndarray  # every rotation, the first being none, and then every reversal
    errors: np.ndarray  # the running mean under each order
    sums: np.ndarray  # of this window's samples
    squares: np.ndarray


def make_armband_state(reference: ArmbandReference | None, work_rate: float) -> ArmbandState:
    """Allocate the state of `check_armband`."""
    patterns = reference.patterns.copy() if reference else np.zeros((0, 0))
    channels = np.arange(patterns.shape[1])
    rotations = (channels[:, None] + channels) % max(len(channels), 1)
    return ArmbandState(
        variables(
            window=window_length(work_rate),
            error=float(reference.error) if reference else 0.0,
            n_samples=0,
            n_windows=0.0,  # that the errors rest on
            found=0,  # the row of `orders`
        ),
        patterns,
        np.vstack([rotations, rotations[:, ::-1]]),
        np.zeros(2 * len(channels)),
        np.zeros(len(channels)),
        np.zeros(len(channels)),
    )


def found_order(state: ArmbandState) -> tuple[int, ...] | None:
    """Return the channel that sits at each of the calibration's places, if they have moved."""
    found = state.vars["found"].item()
    return tuple(state.orders[found].tolist()) if found else None


@jit_compact
def check_armband(state: ArmbandState, cleaned: np.ndarray, is_valid: bool, is_first: bool) -> bool:
    """Take in one cleaned sample. Return True while the armband looks rotated or reversed."""
    scalars = state.vars[0]
    if is_first:
        scalars.n_samples, scalars.n_windows, scalars.found = 0, _PRIOR_WINDOWS, 0
        for order in range(len(state.errors)):
            state.errors[order] = scalars.error
    if is_valid:
        for channel in range(len(state.sums)):
            if scalars.n_samples == 0:
                state.sums[channel] = state.squares[channel] = 0.0
            state.sums[channel] += cleaned[channel]
            state.squares[channel] += cleaned[channel] ** 2
        scalars.n_samples += 1
        if scalars.n_samples == scalars.window:
            _end_window(state)
    return bool(scalars.found > 0)


@jit_compact
def _end_window(state: ArmbandState) -> None:
    scalars, logs, errors, n_channels = state.vars[0], state.squares, state.errors, len(state.sums)
    scalars.n_samples, scalars.n_windows = 0, min(scalars.n_windows + 1, _MEMORY)
    mean, best = 0.0, 0
    for channel in range(n_channels):
        variance = logs[channel] / scalars.window - (state.sums[channel] / scalars.window) ** 2
        logs[channel] = np.log(max(variance, LEAST_VARIANCE))
        mean += logs[channel] / n_channels
    for order in range(len(errors)):
        least = np.inf
        for pattern in range(len(state.patterns)):
            error = 0.0
            for place in range(n_channels):
                seen = logs[state.orders[order, place]] - mean
                error += (seen - state.patterns[pattern, place]) ** 2
            least = min(least, error / n_channels)
        errors[order] += (least - errors[order]) / scalars.n_windows
        best = order if errors[order] < errors[best] else best
    limit = _OVER_ABOVE if scalars.found else _FOUND_BELOW
    scalars.found = best if errors[best] < limit * errors[0] else 0
