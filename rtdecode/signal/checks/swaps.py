"""Finding two channels whose leads have been exchanged, from the electrical distances."""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.decorators import jit_inline

_LEAST_CHANNELS = 5  # With fewer, too little is left of the pattern once it is centred.
_LEAST_CHANGE = 0.2  # root mean square, among 21 channels or fewer; a smaller one is not searched
_SHARE_LEFT = 0.6  # of the squared change, at most, once the swap is undone


class SwapState(NamedTuple):
    pair: np.ndarray  # the output: two channels in ascending order, or -1 twice
    before: np.ndarray  # the calibration's centred distances; no rows if there are too few
    now: np.ndarray
    sums: np.ndarray  # one per row


def make_swap_state(typical: np.ndarray) -> SwapState:
    """Allocate the state for the calibration's log distances, shape (n_channels, n_channels)."""
    n_channels = len(typical) if len(typical) >= _LEAST_CHANNELS else 0
    before = np.zeros((n_channels, n_channels))
    state = SwapState(np.full(2, -1), before, before.copy(), np.zeros(n_channels))
    if n_channels:
        sums = typical.sum(axis=1)
        effects = (sums - sums.sum() / (2 * n_channels - 2)) / (n_channels - 2)
        before[:] = (typical - effects[:, None] - effects) * (1 - np.eye(n_channels))
    return state


@jit_inline
def find_swap(state: SwapState, recent: np.ndarray) -> bool:
    """Write the `pair` whose exchange undoes most of the change, and return whether there is one.

    With the centred distances B of the calibration and N of `recent`, of which the lower triangle
    is read, exchanging i and j lowers the squared change |N - B|² by

        -4 sum_{k ≠ i, j} (N[i, k] - N[j, k]) (B[i, k] - B[j, k])
    """
    before, now, n_channels = state.before, state.now, len(state.sums)
    state.pair[0] = state.pair[1] = -1
    _centre(state, recent)
    error = 0.0
    for row in range(n_channels):
        state.sums[row] = 0.0
        for column in range(n_channels):
            state.sums[row] += (now[row, column] - before[row, column]) ** 2
        error += state.sums[row]
    if error <= _LEAST_CHANGE**2 * (n_channels - 1) * min(n_channels, 21):
        return False
    best = (1 - _SHARE_LEFT) * error
    for first in range(n_channels):
        # An exchange undoes at most four times its worse row's change, so few rows are searched.
        for second in range(n_channels if 4 * state.sums[first] > best else 0):
            undone = 0.0
            for other in range(n_channels):
                if other != first and other != second:
                    apart = before[first, other] - before[second, other]
                    undone -= 4 * (now[first, other] - now[second, other]) * apart
            if undone > best:
                best, state.pair[0], state.pair[1] = undone, min(first, second), max(first, second)
    return bool(state.pair[0] >= 0)


@jit_inline
def _centre(state: SwapState, recent: np.ndarray) -> None:
    """Write `now`, without what each channel adds to all its distances, as a noisy one does."""
    sums, n_channels, total = state.sums, len(state.sums), 0.0
    for row in range(n_channels):
        sums[row] = 0.0
        for column in range(row):
            sums[row] += recent[row, column]
            sums[column] += recent[row, column]
            total += recent[row, column]
    for row in range(n_channels):
        for column in range(row):
            effect = (sums[row] + sums[column] - 2 * total / (n_channels - 1)) / (n_channels - 2)
            state.now[row, column] = state.now[column, row] = recent[row, column] - effect
