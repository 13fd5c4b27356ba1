"""The mixture of channels that is tracked, and the components of the others that predict it."""

import numpy as np

from rtdecode.signal.rhythm.layout import MAX_COMPONENTS, RhythmLayout

_RANK_TOLERANCE = 1e-6
_SSD_SHRINKAGE = 1e-4  # More would let loud noise that the channels share through.


def band_covariance(steps: np.ndarray, rate: float, *bands: tuple[float, float]) -> np.ndarray:
    """Return the covariance, up to a factor, of (n_steps, n_channels) within some bands in Hz."""
    transform = np.fft.rfft(steps * np.hanning(len(steps))[:, None] ** 0.25, axis=0)
    frequencies = np.fft.rfftfreq(len(steps), 1 / rate)
    inside = np.any([(frequencies >= low) & (frequencies <= high) for low, high in bands], axis=0)
    return (transform[inside].conj().T @ transform[inside]).real


def referencing(layout: RhythmLayout, usable: np.ndarray) -> np.ndarray:
    """Return one row of channel weights per tracked channel, with the reference subtracted.

    An average reference and SSD do without the channels that are not `usable`.
    """
    settings = layout.settings
    tracked = layout.tracked & usable if settings.ssd else layout.tracked
    reference = layout.reference & usable if settings.reference == "average" else layout.reference
    return np.eye(len(usable))[tracked] - reference / max(1, reference.sum())


def fit_ssd(steps: np.ndarray, rate: float, edges: tuple[float, float]) -> np.ndarray:
    """Return the weights that maximise a band's power over that of its flanks.

    This is the first filter of spatio-spectral decomposition (Nikulin et al., 2011). It is scaled
    so that the largest entry of its pattern is +1, which fixes the unit and the sign of the phase.

    Parameters
    ----------
    steps : ndarray, shape (n_steps, n_channels)
    rate : float
        Steps per second.
    edges : (float, float)
        The band in Hz. Each flank is half as wide, and begins a quarter of its width away.
    """
    low, high = edges
    gap = (high - low) / 4
    signal = band_covariance(steps, rate, edges)
    noise = band_covariance(
        steps, rate, (max(low - 3 * gap, low / 4), low - gap), (high + gap, high + 3 * gap)
    )
    noise += np.eye(len(noise)) * (_SSD_SHRINKAGE * np.trace(noise) / len(noise) + 1e-30)
    whitener = np.linalg.inv(np.linalg.cholesky(noise))
    weights = whitener.T @ np.linalg.eigh(whitener @ signal @ whitener.T)[1][:, -1]
    pattern = signal @ weights / (weights @ signal @ weights + 1e-30)
    return weights * pattern[np.abs(pattern).argmax()]


def fit_components(
    steps: np.ndarray, rate: float, edges: tuple[float, float], own: np.ndarray, usable: np.ndarray
) -> np.ndarray:
    """Return the principal components, near the band, of what the tracked signal does not explain.

    `own` and each row of the result weigh the columns of `steps`, shape (n_steps, n_channels).
    """
    margin = (edges[1] - edges[0]) / 4
    covariance = band_covariance(steps, rate, (edges[0] - margin, edges[1] + margin))
    shared = covariance @ own
    residual = (np.eye(len(own)) - np.outer(shared, own) / (own @ shared + 1e-30))[usable]
    variances, axes = np.linalg.eigh(residual @ covariance @ residual.T)
    kept = np.flatnonzero(variances > _RANK_TOLERANCE * np.trace(covariance))[::-1]
    return axes[:, kept[:MAX_COMPONENTS]].T @ residual
