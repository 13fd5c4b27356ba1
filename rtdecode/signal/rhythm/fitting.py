"""Fitting a tracker to its recent rows. This runs off the hot path."""

from typing import NamedTuple

import numpy as np

from rtdecode._utils.errors import listing
from rtdecode.signal.rhythm import spatial
from rtdecode.signal.rhythm.autoregression import Autoregression
from rtdecode.signal.rhythm.layout import MIN_FIT_STEPS, NEIGHBOUR_LAGS, OWN_LAGS, RhythmLayout
from rtdecode.signal.rhythm.settings import ALPHA_RANGE, USUAL_ALPHA
from rtdecode.signal.rhythm.spectrum import BandSpectrum, find_peak

_MEMORY = 120.0  # s: the time constant with which the model forgets
_LIMIT = 8.0  # robust standard deviations beyond which a value or a step is an artefact
_LOWEST_LIMITS = np.array([150.0, 50.0])  # µV, for a value and for a step
_LIMIT_GROWTH = 2.0  # per fit, so that a long artefact is not taken for the signal at once
_DEAD_SHARE = 0.2  # of the rows in which most channels have a value
_LEAST_VARIANCE = 1e-4  # of the band's power


class RhythmFit(NamedTuple):
    """The parameters of the tracker's kernel, and what the baseline showed.

    Attributes
    ----------
    projections : ndarray, shape (n_signals, n_channels)
        The tracked signal in µV, then its neighbours' components.
    limits : ndarray, shape (2, n_signals)
        The largest value, and the largest step, that is no artefact.
    predictor : ndarray, shape (OWN_LAGS,)
        Predicts the tracked signal's next step from its own past.
    innovation : float
        The variance of that prediction's error, in µV².
    own_taps : ndarray of complex, shape (2, n_offsets, n_taps)
        The weights of the tracked signal's past, without and with the neighbours.
    neighbour_taps : ndarray of complex, shape (n_offsets, NEIGHBOUR_LAGS, n_signals - 1)
    variances : ndarray, shape (2, n_offsets)
        The error variance in µV², without and with the neighbours.
    uses_neighbours : bool
        Whether they are expected to lower the error.
    power : float
        The mean squared amplitude of the band, in µV².
    edges : (float, float)
        The band in Hz.
    spectrum : BandSpectrum
        Of the tracked signal on the first baseline.
    notes : tuple of str
        What was missing or left out.
    """

    projections: np.ndarray
    limits: np.ndarray
    predictor: np.ndarray
    innovation: float
    own_taps: np.ndarray
    neighbour_taps: np.ndarray
    variances: np.ndarray
    uses_neighbours: bool
    power: float
    edges: tuple[float, float]
    spectrum: BandSpectrum
    notes: tuple[str, ...]


class Fitter:
    """Fits the model on a baseline, and updates it with each later stretch.

    Parameters
    ----------
    layout : RhythmLayout
    offsets : tuple of float
        The moments to estimate, in seconds after the newest row.
    n_taps : int
        The steps of history that the kernel weighs.
    """

    # `_start` sets these.
    _limits: np.ndarray
    _alone: Autoregression
    _joint: Autoregression

    def __init__(self, layout: RhythmLayout, offsets: tuple[float, ...], n_taps: int) -> None:
        self._layout, self._offsets, self._n_taps = layout, offsets, n_taps
        self._edges = layout.settings.edges()
        self._usable: np.ndarray | None = None
        self._spectrum: BandSpectrum | None = None
        self._notes: list[str] = []
        self._own = np.zeros(len(layout.picks))

    def fit(self, rows: np.ndarray, n_new: int) -> RhythmFit | str:
        """Return the new parameters, or else why these rows cannot give any.

        Parameters
        ----------
        rows : ndarray, shape (n_rows, n_channels)
            The filtered channels, with NaN where they are missing.
        n_new : int
            How many of them, at the end, no earlier fit has seen.
        """
        layout = self._layout
        steps = rows[(len(rows) - 1) % layout.stride :: layout.stride]
        is_finite = np.isfinite(steps)
        alive = is_finite[is_finite.any(axis=1)]
        usable = alive.sum(axis=0) > (1 - _DEAD_SHARE) * len(alive)
        needed = spatial.referencing(layout, usable).any(axis=0)
        if not needed.any() or not usable[needed].all():
            dead = np.array(layout.names)[(needed | layout.tracked) & ~usable]
            return f"The signal of {listing(dead)} is flat or missing. Check the electrodes."
        too_little = "Too little of the signal is free of gaps and artefacts. Check the electrodes."
        if self._usable is None or (usable != self._usable).any():
            if not self._start(steps, usable):
                return too_little
        else:
            steps = steps[-(n_new // layout.stride + OWN_LAGS) :]

        signals = _project(steps, self._projections)
        limits = np.minimum(self._limits_of(signals), _LIMIT_GROWTH * self._limits)
        self._limits = limits
        signals = _without_artefacts(signals, limits) / self._scales
        memory = _MEMORY * layout.step_rate
        if not self._alone.learn(signals[:, :1], memory, MIN_FIT_STEPS):
            if not self._alone.n_steps:
                self._usable = None
            return too_little
        has_neighbours = signals.shape[1] > 1 and self._joint.learn(signals, memory, MIN_FIT_STEPS)
        return self._parameters(signals[:, 0], has_neighbours)

    def _start(self, steps: np.ndarray, usable: np.ndarray) -> bool:
        """Choose the band and the projections, and begin a new model."""
        layout, settings, rate = self._layout, self._layout.settings, self._layout.step_rate
        referencing = spatial.referencing(layout, usable)
        probe = referencing if settings.ssd else referencing.mean(axis=0, keepdims=True)
        probed = _project(steps, probe)
        is_clean = np.isfinite(_without_artefacts(probed, self._limits_of(probed))).all(axis=1)
        if is_clean.sum() < MIN_FIT_STEPS or not _robust_deviation(np.diff(probed, axis=0)).any():
            return False
        clean = np.nan_to_num(steps) * is_clean[:, None] * usable

        def with_gaps(weights: np.ndarray) -> np.ndarray:
            return np.where(is_clean, clean @ weights, np.nan)

        own = referencing.mean(axis=0)
        if settings.ssd:
            band = ALPHA_RANGE if settings.relative_to == "peak" else self._edges
            # A second SSD could flip the phase, so the first is kept while its channels last.
            is_intact = self._own.any() and usable[self._own != 0].all()
            own = (
                self._own
                if is_intact
                else spatial.fit_ssd(clean @ referencing.T, rate, band) @ referencing
            )
        if self._spectrum is None:
            self._describe(with_gaps(own))
        self._own = own
        components = np.zeros((0, len(own)))
        if settings.neighbours:
            components = spatial.fit_components(clean, rate, self._edges, own, usable)
        self._projections = np.vstack([own, components])
        differences = np.diff(_project(steps, self._projections), axis=0)
        self._scales = np.maximum(_robust_deviation(differences), 1e-30)
        self._limits = np.full((2, len(self._projections)), np.inf)
        self._alone, self._joint = Autoregression(1), Autoregression(len(self._projections))
        self._usable = usable
        return True

    def _describe(self, signal: np.ndarray) -> None:
        settings, rate = self._layout.settings, self._layout.step_rate
        if settings.relative_to == "peak":
            alpha = find_peak(signal, rate, ALPHA_RANGE).peak
            self._edges = settings.edges(alpha or USUAL_ALPHA)
            if alpha is None:
                self._notes.append(
                    f"The baseline has no alpha peak. The band is relative to {USUAL_ALPHA:g} Hz."
                )
        self._spectrum = find_peak(signal, rate, self._edges)
        if self._spectrum.peak is not None:
            return
        low, high = self._edges
        if nearby := self._spectrum.nearby:
            self._notes.append(
                f"The baseline's peak is at {nearby:.3g} Hz, outside the band of {low:.3g} to "
                f"{high:.3g} Hz. To track that rhythm, centre the band on it."
            )
        else:
            self._notes.append(
                f"There is no rhythm from {low:.3g} to {high:.3g} Hz: the baseline's spectrum has "
                "no clear peak there, so the phase is that of filtered background activity. Try "
                "other channels, a Laplacian, SSD or a longer fit."
            )

    def _limits_of(self, signals: np.ndarray) -> np.ndarray:
        deviations = [_robust_deviation(part) for part in (signals, np.diff(signals, axis=0))]
        limits = np.maximum(_LIMIT * np.array(deviations), _LOWEST_LIMITS[:, None])
        if (given := self._layout.settings.artefact) is not None:
            limits[0, 0] = given
            limits[:] = np.inf if given == np.inf else limits
        return limits

    def _parameters(self, signal: np.ndarray, has_neighbours: bool) -> RhythmFit:
        assert self._spectrum is not None
        assert self._usable is not None
        layout, scale = self._layout, self._scales[0]
        n_future = layout.n_taps(-max(self._offsets) - layout.smoothing_delay)
        ages = np.arange(-n_future, self._n_taps)
        taps = np.array([layout.band_taps(self._edges, at, ages) for at in self._offsets])
        future = taps[:, :n_future][:, ::-1].T
        alone = joint = self._alone.estimator(future)
        if has_neighbours:
            with np.errstate(all="ignore"):  # An unstable model overflows, and is then not used.
                joint = self._joint.estimator(future)
        uses_neighbours = bool(joint.variances.sum() < alone.variances.sum())
        joint = joint if uses_neighbours else alone

        own_taps = np.array([taps[:, n_future:]] * 2)
        own_taps[:, :, :OWN_LAGS] += [alone.weights.T, joint.weights[:OWN_LAGS].T]
        shape = len(self._offsets), len(self._projections) - 1, NEIGHBOUR_LAGS
        neighbour_taps = np.zeros(shape, complex)
        if uses_neighbours:
            neighbour_taps += joint.weights[OWN_LAGS:].T.reshape(shape)
        analytic = np.convolve(np.nan_to_num(signal), taps[0], "same")
        power = scale**2 * np.sum(np.abs(analytic) ** 2) / np.isfinite(signal).sum()
        variances = scale**2 * np.array([alone.variances, joint.variances])
        left_out = np.array(layout.names)[~self._usable]
        notes = [f"Left out as flat or missing: {listing(left_out)}."] * bool(len(left_out))
        return RhythmFit(
            self._projections,
            self._limits,
            self._alone.coefficients[:, 0],
            max(float(scale**2 * self._alone.innovations[0, 0]), 1e-30),
            own_taps,
            neighbour_taps.transpose(0, 2, 1) * scale / self._scales[1:],
            variances + _LEAST_VARIANCE * power + 1e-30,
            uses_neighbours,
            float(power),
            self._edges,
            self._spectrum,
            (*self._notes, *notes),
        )


def _project(steps: np.ndarray, projections: np.ndarray) -> np.ndarray:
    """Weigh the channels. A result is NaN only if a channel that it uses is."""
    is_missing = np.isnan(steps)
    if not is_missing.any():
        return steps @ projections.T
    signals = np.where(is_missing, 0.0, steps) @ projections.T
    signals[is_missing.astype(float) @ np.abs(projections.T) > 0] = np.nan
    return signals


def _robust_deviation(signals: np.ndarray) -> np.ndarray:
    """Return each column's standard deviation about 0, from its median magnitude, or 0 if empty."""
    ordered = np.sort(np.abs(signals.T))  # NaN comes last.
    middle = np.isfinite(ordered).sum(axis=1) // 2
    return 1.4826 * np.nan_to_num(ordered[np.arange(len(ordered)), middle])


def _without_artefacts(signals: np.ndarray, limits: np.ndarray) -> np.ndarray:
    steps = np.diff(signals, axis=0, prepend=signals[:1])
    return np.where((np.abs(signals) > limits[0]) | (np.abs(steps) > limits[1]), np.nan, signals)
