"""Running re-centring: following the geometric mean M of a band's covariances.

A covariance C is seen as M^(-1/2) C M^(-1/2), which undoes much of what differs between days
(Zanini et al., 2018). The rows come whitened for the calibration, so M starts as the identity.
A class that is held would become the mean too, so what M absorbs of it is given back.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import variables
from rtdecode._jit.decorators import jit_compact
from rtdecode._jit.linalg import Workspace, compose, congruence, eigh, make_workspace
from rtdecode.signal.features.symmetric import from_vector, set_identity

PRIOR_SECONDS = 1.0  # of signal that the calibration's mean weighs as
REFRESH_SHARE = 0.04  # M moves once this share of it would be new
CLASS_SLOWDOWN = 20.0  # times the time constant, along the class patterns
HOLD_SECONDS = 5.0  # for which a class usually lasts

_MAX_LOG = 30.0  # bounds the log eigenvalues of M, so that silence cannot make it singular


class RecentringState(NamedTuple):
    vars: np.ndarray
    whitener: np.ndarray  # M^(-1/2)
    pending: np.ndarray  # (n_features,): the tangent vectors since M moved, times their seconds
    moved: np.ndarray  # (n_features,): the sum of M's steps, which is near log(M)
    directions: np.ndarray  # (n_patterns, n_features): the class patterns, of length 1
    reaches: np.ndarray  # (n_patterns,): their lengths
    slow_means: np.ndarray  # (n_patterns,): of the signal along them, before re-centring
    restored: np.ndarray  # (n_patterns,): what was last given back along them
    matrix: np.ndarray  # scratch, like the next
    work: Workspace


def make_recentring_state(
    size: int, time_constant: float, class_patterns: np.ndarray
) -> RecentringState:
    """Allocate the state for matrices of `size` rows. A `time_constant` of 0 keeps M fixed."""
    n_patterns, n_features = class_patterns.shape
    reaches = np.linalg.norm(class_patterns, axis=1)
    return RecentringState(
        variables(
            time_constant=time_constant,
            seconds=0.0,  # of signal so far
            pending_seconds=0.0,
            typical=1.0,  # the median eigenvalue of M
        ),
        np.eye(size),
        np.zeros(n_features),
        np.zeros(n_features),
        np.ascontiguousarray(class_patterns / reaches[:, None]),
        reaches,
        np.zeros(n_patterns),
        np.zeros(n_patterns),
        np.zeros((size, size)),
        make_workspace(size),
    )


@jit_compact
def reset_recentring(state: RecentringState) -> None:
    """Go back to the calibration's mean."""
    scalars = state.vars[0]
    scalars.seconds = scalars.pending_seconds = 0.0
    scalars.typical = 1.0
    state.pending.fill(0.0)
    state.moved.fill(0.0)
    state.slow_means.fill(0.0)
    state.restored.fill(0.0)
    set_identity(state.whitener)


@jit_compact
def recentre(state: RecentringState, tangent: np.ndarray, seconds: float) -> None:
    """Take in the tangent vector at M of a covariance that stands for `seconds` of signal.

    What M has absorbed of a held class is added to `tangent`, in place. M moves along the geodesic
    towards the mean S of the vectors since it last moved:

        M <- M^(1/2) exp(g S) M^(1/2),    g = their seconds / memory

    The memory is all seconds so far plus the prior's, and at most the time constant. So a plain
    mean turns into an exponential one.
    """
    scalars, pending = state.vars[0], state.pending
    if scalars.time_constant == 0:
        return
    for index in range(len(pending)):
        pending[index] += seconds * tangent[index]
    scalars.seconds += seconds
    scalars.pending_seconds += seconds
    _restore_classes(state, tangent, seconds)
    memory = min(scalars.seconds + PRIOR_SECONDS, scalars.time_constant)
    if scalars.pending_seconds < REFRESH_SHARE * memory:
        return
    gain = 1 / max(memory, scalars.pending_seconds)
    _move_mean(state, gain)
    for index in range(len(pending)):
        state.moved[index] += gain * pending[index]
    scalars.pending_seconds = 0.0
    pending.fill(0.0)


@jit_compact
def _restore_classes(state: RecentringState, tangent: np.ndarray, seconds: float) -> None:
    """Along each class pattern, centre on the day's likely offset instead of on M.

    The slow mean m over t seconds is that offset plus the classes' own mean, whose variance is
    about reach² `HOLD_SECONDS` / t. The offset's variance v is taken from how far M has moved in
    the other directions. So the likely offset is m v / (v + reach² `HOLD_SECONDS` / t).
    """
    scalars, moved = state.vars[0], state.moved
    memory = min(scalars.seconds + PRIOR_SECONDS, CLASS_SLOWDOWN * scalars.time_constant)
    squares = _dot(moved, moved)
    for number in range(len(state.directions)):
        squares -= _dot(state.directions[number], moved) ** 2
    variance = max(squares, 0.0) / (len(moved) - len(state.directions))
    for number in range(len(state.directions)):
        direction = state.directions[number]
        reach, absorbed = state.reaches[number], _dot(direction, moved)
        along = absorbed + _dot(direction, tangent)
        state.slow_means[number] += (along - state.slow_means[number]) * min(seconds / memory, 1.0)
        share = variance / (variance + reach**2 * HOLD_SECONDS / memory)
        # No class lies beyond the reach, so a larger step of M was a change of the signal.
        restored = min(max(absorbed - share * state.slow_means[number], -reach), reach)
        state.restored[number] = restored
        for index in range(len(tangent)):
            tangent[index] += restored * direction[index]


@jit_compact
def _dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for index in range(len(first)):
        total += first[index] * second[index]
    return total


@jit_compact
def _move_mean(state: RecentringState, gain: float) -> None:
    matrix, work, values = state.matrix, state.work, state.work.values
    from_vector(state.pending, matrix)
    eigh(matrix, work)
    for index in range(len(values)):
        values[index] = np.exp(-gain * values[index])
    compose(work, matrix)
    congruence(state.whitener, matrix, work, matrix)
    eigh(matrix, work)  # of the new M^(-1)
    for index in range(len(values)):
        values[index] = np.sqrt(min(max(values[index], np.exp(-_MAX_LOG)), np.exp(_MAX_LOG)))
    state.vars[0].typical = 1 / values[len(values) // 2] ** 2
    compose(work, state.whitener)
