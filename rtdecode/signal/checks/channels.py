"""Comparing the cleaned channels with the calibration's, four times per second.

This finds signal that is plainly not EEG, and measures the mismatch that enters `fit`. It looks at
the channels because features that are re-centred no longer show a change of gain, wiring or head.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import variables
from rtdecode._jit.decorators import jit_compact, jit_inline
from rtdecode._jit.simd import LANES, aligned_zeros, broadcast, load, padded, store
from rtdecode._utils.parameters import Parameters
from rtdecode.signal.checks.armband import (
    ArmbandReference,
    ArmbandState,
    check_armband,
    found_order,
    make_armband_state,
)
from rtdecode.signal.checks.noise import NoiseState, is_noise, make_noise_state, reset_noise
from rtdecode.signal.checks.swaps import SwapState, find_swap, make_swap_state
from rtdecode.signal.frontend import FrontEnd
from rtdecode.signal.sos import SosFilter, filter_sample, make_sos_filter, start_from

WINDOW = 0.25  # seconds of valid signal per comparison
MEMORY = 4.0  # seconds over which the windows are averaged
LEAST_DISTANCE = 1e-12  # µV²: keeps the log finite for two equal channels

_PRODUCT_RATE = 64.0  # Hz: enough for the covariance of the compared band
_LASTING_MEMORY = 120.0  # seconds over which the windows are averaged for an adapted model
_MISPLACED = 3.0  # the mismatch of a swap or a rotation, either of which can exchange classes
_FAULT_WINDOWS = 4  # a fault lasts until this many windows have been free of it
_BRIDGED_POWER = 9.0  # µV²: what is left between bridged electrodes is the amplifier's noise
_BRIDGED_SHARE = 0.15  # of the power, at most, is not common to all channels


class Fault(IntEnum):
    """Why the signal is not EEG."""

    NONE = 0
    BRIDGED = 1
    NOISE = 2


class ChannelReference(Parameters, frozen=True, kw_only=True):
    """How the channels of a model's first input related to each other in calibration.

    The electrical distance of two channels is the variance of their difference. It does not depend
    on the reference electrode.

    Attributes
    ----------
    band : ndarray, shape (n_sections, 6)
        The filter that the cleaned channels pass first, as second-order sections at the work rate.
    distances : ndarray, shape (n_channels, n_channels)
        The mean log electrical distance of each pair over windows of `WINDOW` seconds, in µV².
    pattern_tolerance : float
        The root mean square change of the log distances, apart from a common one, that is normal.
    gain_tolerance : float
        The change of log amplitude that is normal.
    correlations : ndarray, shape (n_channels, n_channels) | None
        The mean correlation of each pair over the same windows.
    """

    band: np.ndarray
    distances: np.ndarray
    pattern_tolerance: float
    gain_tolerance: float
    correlations: np.ndarray | None = None

    def __post_init__(self) -> None:
        self.freeze("band", (None, 6))
        self.freeze("distances", (len(self.distances),) * 2)
        if self.correlations is not None:
            self.freeze("correlations", self.distances.shape)
            self.require((np.abs(self.correlations) < 1.001).all(), "correlations are above 1")
        a0, a1, a2 = self.band[:, 3:].T
        is_stable = ((a0 == 1) & (np.abs(a2) < 1) & (np.abs(a1) < 1 + a2)).all()
        self.require(len(self.band) <= 8 and is_stable, "band is too long, or unstable")
        self.require((np.abs(self.distances) < 1000).all(), "distances are out of range")
        self.require(min(self.pattern_tolerance, self.gain_tolerance) > 0, "needs tolerances")

    @classmethod
    def from_precision(cls, precision: np.ndarray) -> "ChannelReference":
        """A rough reference, for a model that stores only the channels' inverse covariance.

        That covariance includes drifts and blinks, which most windows lack. So the amplitude is
        expected to be lower, and the tolerances are wide.
        """
        distances = log_distances(0.45 * np.linalg.pinv(precision))
        return cls(
            band=np.zeros((0, 6)), distances=distances, pattern_tolerance=1.2, gain_tolerance=0.7
        )


Reference = ChannelReference | ArmbandReference


def log_distances(covariances: np.ndarray) -> np.ndarray:
    """Turn covariances, shape (..., n_channels, n_channels), into log electrical distances.

    The diagonal is 0.
    """
    variances = np.diagonal(covariances, axis1=-2, axis2=-1)
    distances = variances[..., :, None] + variances[..., None, :] - 2 * covariances
    return np.log(np.maximum(distances, LEAST_DISTANCE)) * (1 - np.eye(covariances.shape[-1]))


def window_layout(work_rate: float) -> tuple[int, int]:
    """Return the samples per window, and every how many of them enter its covariance."""
    stride = max(1, round(work_rate / _PRODUCT_RATE))
    return stride * max(8, round(WINDOW * work_rate / stride)), stride


class ChannelSummary(NamedTuple):
    """The channels' present state, from which the cause of a low `fit` is found.

    Attributes
    ----------
    fault : Fault
        Why the signal is not EEG, if so.
    swapped : tuple of int | None
        Two channels that seem to have been exchanged.
    order : tuple of int | None
        If an armband seems to have moved, the channel at each of the calibration's places.
    typical, recent, lasting : ndarray, shape (n_channels, n_channels)
        The log electrical distances in calibration, now, and over the last minutes. They are empty
        without a reference.
    """

    fault: Fault
    swapped: tuple[int, int] | None
    order: tuple[int, ...] | None
    typical: np.ndarray
    recent: np.ndarray
    lasting: np.ndarray


class ChannelState(NamedTuple):
    vars: np.ndarray
    band: SosFilter
    filtered: np.ndarray
    previous: np.ndarray  # the last cleaned sample
    sums: np.ndarray  # over this window, like the next four: of the cleaned samples,
    squares: np.ndarray  # of their squares,
    changes: np.ndarray  # of their squared differences from the sample before,
    filtered_sums: np.ndarray  # of the filtered samples,
    products: np.ndarray  # and of their products, in the lower triangle
    noise: NoiseState
    typical: np.ndarray  # `ChannelReference.distances`; no rows without a reference
    recent: np.ndarray  # the running mean of the same, in the lower triangle
    lasting: np.ndarray  # and a slower one
    swap: SwapState
    armband: ArmbandState


def make_channel_state(
    front_end: FrontEnd, stored: Reference | None, accept_noise: bool
) -> ChannelState:
    """Allocate the state. Without `guard.precision`, as for EMG, no signal counts as a fault."""
    reference = stored if isinstance(stored, ChannelReference) else None
    armband = stored if isinstance(stored, ArmbandReference) else None
    n_channels, precision = len(front_end.channels), front_end.guard.precision
    is_on = n_channels > 1 and (precision is not None or reference is not None)
    covariance = np.zeros((n_channels,) * 2) if precision is None else np.linalg.pinv(precision)
    variances = np.maximum(np.diag(covariance), 1e-300)
    deviations = np.sqrt(variances)
    measured = reference.correlations if reference else None
    correlations = covariance / deviations / deviations[:, None] if measured is None else measured
    apart = float(np.trace(covariance) / n_channels - covariance.mean())
    window, stride = window_layout(front_end.work_rate)
    typical = reference.distances.copy() if reference else np.zeros((0, 0))
    return ChannelState(
        variables(
            is_on=is_on,
            window=window,
            stride=stride,
            gain=float(-np.expm1(-window / front_end.work_rate / MEMORY)),
            lasting_gain=float(-np.expm1(-window / front_end.work_rate / _LASTING_MEMORY)),
            n_windows=0,  # that have been compared
            bridged_power=min(max(_BRIDGED_POWER, 0.002 * apart), 0.1 * apart),
            bridged_share=min(_BRIDGED_SHARE, 0.25 * apart / float(variances.mean())),
            pattern_tolerance=float(reference.pattern_tolerance) if reference else 1.0,
            gain_tolerance=float(reference.gain_tolerance) if reference else 1.0,
            n_samples=0,
            common_squares=0.0,  # the window's sum of the squared mean over channels
            # Models of format version 1 keep the steps that they had.
            waits=reference is not None and reference.correlations is not None,
            is_unchecked=False,  # since the start, so that no step is valid yet
            fault=0,
            fault_windows=0,  # until the fault is over
            mismatch=0.0,  # in units of the tolerances
        ),
        make_sos_filter(reference.band if reference else np.zeros((0, 6)), n_channels),
        filtered=aligned_zeros(padded(n_channels)),
        previous=aligned_zeros(padded(n_channels)),
        sums=aligned_zeros(padded(n_channels)),
        squares=aligned_zeros(padded(n_channels)),
        changes=aligned_zeros(padded(n_channels)),
        filtered_sums=aligned_zeros(padded(n_channels)),
        products=aligned_zeros(n_channels if is_on else 0, padded(n_channels)),
        noise=make_noise_state(front_end, correlations, measured is not None, accept_noise),
        typical=typical,
        recent=typical.copy(),
        lasting=typical.copy(),
        swap=make_swap_state(typical),
        armband=make_armband_state(armband, front_end.work_rate),
    )


def summarise_channels(state: ChannelState) -> ChannelSummary:
    """Copy out what a diagnosis needs."""
    recent, lasting = (np.tril(lower, -1) for lower in (state.recent, state.lasting))
    first, second = state.swap.pair.tolist()
    return ChannelSummary(
        Fault(state.vars["fault"].item()),
        (first, second) if first >= 0 else None,
        found_order(state.armband),
        state.typical,
        recent + recent.T,
        lasting + lasting.T,
    )


@jit_inline
def check_channels(
    state: ChannelState, cleaned: np.ndarray, is_valid: bool, is_first: bool
) -> bool:
    """Take in one cleaned sample. Return False while the signal is not EEG."""
    scalars, filtered, n_channels = state.vars[0], state.filtered, len(state.products)
    if len(state.armband.patterns):
        scalars.mismatch = _MISPLACED * check_armband(state.armband, cleaned, is_valid, is_first)
    if not scalars.is_on:
        return True
    for channel in range(n_channels):
        filtered[channel] = cleaned[channel]
    if is_first:
        _restart(state)
    filter_sample(state.band, filtered)
    if is_valid:
        _accumulate(state, cleaned)
        if scalars.n_samples == scalars.window:
            _end_window(state)
    for channel in range(n_channels):
        state.previous[channel] = cleaned[channel]
    return scalars.fault == 0


@jit_compact
def _restart(state: ChannelState) -> None:
    scalars = state.vars[0]
    start_from(state.band, state.filtered)
    _clear_window(state)
    reset_noise(state.noise)
    scalars.mismatch, scalars.is_unchecked = 0.0, scalars.waits
    scalars.fault = scalars.fault_windows = 0
    state.swap.pair[0] = state.swap.pair[1] = -1
    for row in range(len(state.typical)):
        for column in range(row):
            state.recent[row, column] = state.typical[row, column]


@jit_inline
def _clear_window(state: ChannelState) -> None:
    state.vars[0].n_samples, state.vars[0].common_squares = 0, 0.0
    for row in range(len(state.products)):
        state.sums[row] = state.squares[row] = state.changes[row] = state.filtered_sums[row] = 0.0
        for column in range(state.products.shape[1]):
            state.products[row, column] = 0.0


@jit_inline
def _accumulate(state: ChannelState, cleaned: np.ndarray) -> None:
    scalars, filtered, products = state.vars[0], state.filtered, state.products
    n_channels, total = len(products), 0.0
    for channel in range(n_channels):
        value = cleaned[channel]
        total += value
        state.sums[channel] += value
        state.squares[channel] += value * value
        state.changes[channel] += (value - state.previous[channel]) ** 2
    scalars.common_squares += (total / n_channels) ** 2
    if scalars.n_samples % scalars.stride == 0:
        for row in range(n_channels):
            state.filtered_sums[row] += filtered[row]
            factor, start = broadcast(filtered[row]), row * products.shape[1]
            for lane in range(0, row + 1, LANES):
                summed = load(products, start + lane) + factor * load(filtered, lane)
                store(products, start + lane, summed)
    scalars.n_samples += 1


@jit_compact
def _end_window(state: ChannelState) -> None:
    scalars, products, sums = state.vars[0], state.products, state.filtered_sums
    n_products = scalars.window // scalars.stride
    for row in range(len(products)):  # The sums become a covariance.
        for column in range(row + 1):
            centred = products[row, column] - sums[row] * sums[column] / n_products
            products[row, column] = centred / n_products
    fault, scalars.is_unchecked = _find_fault(state), False
    if fault:
        scalars.fault, scalars.fault_windows = fault, _FAULT_WINDOWS
    elif scalars.fault_windows > 1:
        scalars.fault_windows -= 1
    else:
        scalars.fault = scalars.fault_windows = 0
        if len(state.typical):
            _compare_distances(state)
    _clear_window(state)


@jit_inline
def _find_fault(state: ChannelState) -> int:
    """Return the window's `Fault`. Every limit is also relative to the calibration.

    Bridged electrodes leave next to no power once the mean over channels is taken away.
    """
    scalars, covariance = state.vars[0], state.products
    n_channels, n_samples = len(covariance), scalars.window
    mean = power = autocorrelation = 0.0
    for channel in range(n_channels):
        offset = state.sums[channel] / n_samples
        variance = max(state.squares[channel] / n_samples - offset**2, LEAST_DISTANCE)
        mean += offset / n_channels
        power += variance / n_channels
        autocorrelation += (1 - state.changes[channel] / n_samples / variance / 2) / n_channels
    apart = power - (scalars.common_squares / n_samples - mean**2)
    if max(apart, 0.0) < min(scalars.bridged_power, scalars.bridged_share * power):
        return Fault.BRIDGED.value
    is_found = is_noise(state.noise, covariance, autocorrelation)
    return Fault.NOISE.value if is_found else Fault.NONE.value


@jit_inline
def _compare_distances(state: ChannelState) -> None:
    """Average the window's log distances into `recent`, and compare them with `typical`.

    Over all pairs, half the mean change is that of the log gain, and the changes' standard
    deviation is that of the pattern. The mismatch is the larger, each over its tolerance.
    """
    scalars, covariance, recent = state.vars[0], state.products, state.recent
    scalars.n_windows += 1
    lasting, lasting_gain = state.lasting, max(scalars.lasting_gain, 1 / scalars.n_windows)
    total = squares = 0.0
    for row in range(len(recent)):
        for column in range(row):
            distance = covariance[row, row] + covariance[column, column]
            distance = np.log(max(distance - 2 * covariance[row, column], LEAST_DISTANCE))
            recent[row, column] += scalars.gain * (distance - recent[row, column])
            lasting[row, column] += lasting_gain * (distance - lasting[row, column])
            change = recent[row, column] - state.typical[row, column]
            total, squares = total + change, squares + change**2
    n_pairs = len(recent) * (len(recent) - 1) / 2
    mean = total / n_pairs
    pattern = np.sqrt(max(squares / n_pairs - mean**2, 0.0))
    gain = abs(mean / 2)
    scalars.mismatch = max(pattern / scalars.pattern_tolerance, gain / scalars.gain_tolerance)
    if find_swap(state.swap, recent):
        scalars.mismatch = max(scalars.mismatch, _MISPLACED)
