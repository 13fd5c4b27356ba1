"""How far successive steps are from being independent."""

import numpy as np


def long_run_covariance(residuals: np.ndarray, window: int) -> np.ndarray:
    """Estimate the sum of all lagged covariances, with Bartlett's window.

    Independent steps would need this covariance to vary as much over the window. With Γ(k) the
    covariance at lag k:

        Ω = sum over |k| < window of (1 - |k| / window) Γ(k)

    Parameters
    ----------
    residuals : ndarray, shape (n_steps, n_features)
        With zero mean.
    window : int
        In steps. At most a quarter of the data is used.

    Returns
    -------
    covariance : ndarray, shape (n_features, n_features)
        Ω.
    """
    window = max(1, min(window, len(residuals) // 4))
    running = np.cumsum(np.vstack([np.zeros(residuals.shape[1]), residuals]), axis=0)
    sums = running[window:] - running[:-window]
    return sums.T @ sums / (len(sums) * window)


def correlated_steps(long_run: np.ndarray, variances: np.ndarray) -> float:
    """How many steps are worth one independent sample, at least 1.

    That is the mean ratio of the `long_run_covariance` to the `variances`, shape (n_features,).
    """
    return max(float(np.mean(np.diag(long_run) / (variances + 1e-12))), 1.0)
