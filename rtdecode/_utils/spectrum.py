"""The power spectrum of a short stretch of signal, and the mains hum in it."""

import numpy as np

_MAINS = (50.0, 60.0)  # Hz
_HUM_WIDTH = 3.0  # Hz on either side: a 1 s window's main lobe, and a mains that is a little off
_LOWEST = 1.5  # Hz: below it lie drifts
_WHITE_RATIO = 3.0
_AMPLIFIER_NOISE = (0.05, 0.5)  # µV RMS. EEG in millivolts stays below this range.


class Periodogram:
    """The periodogram of each channel, with a Hann window, after a line has been taken out.

    Parameters
    ----------
    samples : ndarray, shape (n_samples, n_channels)
        Finite values in µV, about a second of them or more.
    rate : float
        The sampling rate in Hz.
    """

    def __init__(self, samples: np.ndarray, rate: float) -> None:
        n_samples = len(samples)
        ramp, window = np.linspace(-1, 1, n_samples), np.hanning(n_samples)
        level = samples - samples.mean(axis=0) - np.outer(ramp, ramp @ samples / (ramp @ ramp))
        self._frequencies = np.fft.rfftfreq(n_samples, 1 / rate)
        self._power = np.abs(np.fft.rfft(level * window[:, None], axis=0)) ** 2
        self._power *= 2 / (n_samples * (window @ window))

    def mains(self) -> float:
        """Return the mains frequency, 50 or 60 Hz, around which there is more power."""
        return max(_MAINS, key=lambda mains: self._power[self._near(mains, 1)].sum())

    def hum(self, mains: float) -> np.ndarray:
        """Return each channel's RMS at the mains frequency and its first two overtones."""
        return np.asarray(np.sqrt(self._power[self._near(mains, 3)].sum(axis=0)))

    def rms_without_hum(self, mains: float, lowest: float = _LOWEST) -> np.ndarray:
        """Return each channel's RMS from `lowest` Hz up, without what `hum` counts."""
        kept = (self._frequencies >= lowest) & ~self._near(mains, 3)
        return np.asarray(np.sqrt(self._power[kept].sum(axis=0)))

    def is_amplifier_noise(self) -> bool:
        """Return whether most channels hold only the faint white noise of an idle amplifier."""
        low, high = (
            self._power[(self._frequencies >= first) & (self._frequencies <= last)]
            for first, last in ((_LOWEST, 13.0), (25.0, 45.0))
        )
        if not (len(low) and len(high)):
            return False
        is_white = np.mean(low.mean(axis=0) <= _WHITE_RATIO * high.mean(axis=0)) > 0.5
        least, most = _AMPLIFIER_NOISE
        return bool(is_white and least < np.sqrt(np.median(self._power.sum(axis=0))) < most)

    def _near(self, mains: float, n_harmonics: int) -> np.ndarray:
        harmonics = mains * np.arange(1, n_harmonics + 1)
        return np.asarray(
            (np.abs(self._frequencies[:, None] - harmonics) <= _HUM_WIDTH).any(axis=1)
        )
