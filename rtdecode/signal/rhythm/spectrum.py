"""A baseline's spectrum, and whether a peak stands above its 1/f background."""

from typing import NamedTuple

import numpy as np

_LEAST_HEIGHT = 3.0  # dB above the background
_LEAST_PROMINENCE = 3.0  # dB above the dip that parts it from a higher peak
_CHANCE_HEIGHT = 17.0  # dB × √segments: about what the noise of the estimate reaches by itself


class BandSpectrum(NamedTuple):
    """Welch's estimate around a band.

    Attributes
    ----------
    frequencies, power, background : ndarray, shape (n_frequencies,)
        In Hz and µV²/Hz. The background is a power law, fitted outside the band.
    peak : float | None
        The frequency of the band's peak in Hz, or None if it holds none.
    nearby : float | None
        The same for the band made twice as wide.
    """

    frequencies: np.ndarray
    power: np.ndarray
    background: np.ndarray
    peak: float | None
    nearby: float | None


def find_peak(signal: np.ndarray, rate: float, edges: tuple[float, float]) -> BandSpectrum:
    """Estimate the spectrum of `signal`, shape (n_samples,) with NaN in gaps, around a band."""
    low, high = edges
    length = min(round(rate * max(2.0, 4 / low)), len(signal) // 2)
    segments = np.lib.stride_tricks.sliding_window_view(signal, length)[:: max(1, length // 2)]
    present = np.isfinite(segments).mean(axis=1)
    usable = present >= min(0.9, present.max())
    window = np.hanning(length)
    transforms = np.fft.rfft(np.nan_to_num(segments[usable]) * window, 4 * length)
    power = 2 * np.mean(np.abs(transforms) ** 2, axis=0) / (rate * window @ window) + 1e-30
    frequencies = np.fft.rfftfreq(4 * length, 1 / rate)
    shown = (frequencies >= low / 3) & (frequencies <= min(3 * high, 0.48 * rate))
    frequencies, power = frequencies[shown], power[shown]

    inside = (frequencies >= low) & (frequencies <= high)
    inside[np.abs(frequencies - (low + high) / 2).argmin()] = True
    logs, decibels = np.log(frequencies), 10 * np.log10(power)
    flanks = ~inside
    for _ in range(3):
        # Equal weight per octave, and other peaks, such as mains hum, are then left out.
        line = np.polyfit(logs[flanks], decibels[flanks], 1, w=frequencies[flanks] ** -0.5)
        excess = decibels - np.polyval(line, logs)
        flanks = ~inside & (excess < 2 * np.std(excess[flanks]) + 1e-9)
    needed = max(_LEAST_HEIGHT, _CHANCE_HEIGHT / np.sqrt(usable.sum()))
    is_near = np.abs(frequencies - (low + high) / 2) <= high - low
    peak, nearby = (
        _highest_peak(frequencies, excess, part & (excess >= needed)) for part in (inside, is_near)
    )
    return BandSpectrum(frequencies, power, power / 10 ** (excess / 10), peak, nearby)


def _highest_peak(
    frequencies: np.ndarray, excess: np.ndarray, candidates: np.ndarray
) -> float | None:
    """A ripple on the flank of another peak does not count."""
    for index in sorted(np.flatnonzero(candidates), key=lambda index: -excess[index]):
        sides = excess[index::-1], excess[index:]
        dips = [side[np.maximum.accumulate(side) <= side[0]].min() for side in sides]
        if excess[index] - max(dips) >= _LEAST_PROMINENCE:
            return float(frequencies[index])
    return None
