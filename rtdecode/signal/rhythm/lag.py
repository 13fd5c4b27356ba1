"""How far a tracker's amplitude lags the true one, according to its own model."""

import numpy as np

from rtdecode.signal.rhythm.fitting import RhythmFit
from rtdecode.signal.rhythm.layout import RhythmLayout

_UPSAMPLING = 8


def amplitude_lag(layout: RhythmLayout, fit: RhythmFit) -> float:
    """Return the lag in seconds at which the estimated amplitude best matches the true one.

    Even an estimate of the present leans on the past. For Gaussian signals, amplitudes correlate
    most where the cross-covariance of their analytic signals is largest in magnitude:

        C(τ) = ∫ H(f) G*(f) S(f) exp(2πi f τ) df

    H is the tracker's filter without its neighbours, G the zero-phase filter that defines the
    band, and S the fitted autoregression's spectrum.
    """
    half = layout.n_taps(-layout.smoothing_delay)
    n_fft = 2 ** int(np.ceil(np.log2(8 * max(half, fit.own_taps.shape[-1]))))
    ages = np.arange(-half, half + 1)
    true_taps = np.zeros(n_fft, complex)
    true_taps[ages] = layout.band_taps(fit.edges, 0.0, ages)
    spectrum = 1 / np.maximum(np.abs(np.fft.fft(np.r_[1, -fit.predictor], n_fft)) ** 2, 1e-30)
    cross = np.fft.fft(fit.own_taps[0, 0], n_fft) * np.fft.fft(true_taps).conj() * spectrum
    covariance = np.abs(np.fft.ifft(cross, _UPSAMPLING * n_fft))
    return float(covariance[: len(covariance) // 2].argmax() / (_UPSAMPLING * layout.step_rate))
