"""Cascades of second-order sections, one sample at a time, over many signals at once."""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.decorators import jit_compact
from rtdecode._jit.simd import LANES, aligned_zeros, load, pad_rows, store


class SosFilter(NamedTuple):
    taps: np.ndarray  # (n_sections, 5, n_signals_padded): b0, b1, b2, a1, a2
    memory: np.ndarray  # (n_sections, 2, n_signals_padded): z1, z2


def make_sos_filter(sections: np.ndarray, n_signals: int) -> SosFilter:
    """Allocate a filter from SciPy's `sos`, (n_sections, 6) or (n_signals, n_sections, 6)."""
    per_signal = np.broadcast_to(sections, (n_signals, *sections.shape[-2:]))
    taps = pad_rows(per_signal[:, :, [0, 1, 2, 4, 5]].transpose(1, 2, 0))
    return SosFilter(taps, aligned_zeros(len(taps), 2, taps.shape[2]))


@jit_compact
def filter_sample(sos: SosFilter, values: np.ndarray) -> None:
    """Filter one sample of every signal in place. `values` has shape (n_signals_padded,).

    Each section is in transposed direct form II, as in `scipy.signal.sosfilt`:

        y = b0 x + z1,    z1 = b1 x + z2 - a1 y,    z2 = b2 x - a2 y
    """
    taps, memory = sos.taps, sos.memory
    n_padded = taps.shape[2]
    for section in range(len(taps)):
        for start in range(0, n_padded, LANES):
            tap, cell = section * 5 * n_padded + start, section * 2 * n_padded + start
            x = load(values, start)
            y = load(taps, tap) * x + load(memory, cell)
            first = load(taps, tap + n_padded) * x + load(memory, cell + n_padded)
            store(memory, cell, first - load(taps, tap + 3 * n_padded) * y)
            second = load(taps, tap + 2 * n_padded) * x - load(taps, tap + 4 * n_padded) * y
            store(memory, cell + n_padded, second)
            store(values, start, y)


@jit_compact
def start_from(sos: SosFilter, values: np.ndarray) -> None:
    """Set the memory to the steady state for `values`, so that an offset causes no ringing.

    This is `scipy.signal.sosfilt_zi` times each signal's value.
    """
    taps, memory = sos.taps, sos.memory
    for signal in range(taps.shape[2]):
        x = values[signal]
        for section in range(len(taps)):
            b0, b1, b2 = (
                taps[section, 0, signal],
                taps[section, 1, signal],
                taps[section, 2, signal],
            )
            a1, a2 = taps[section, 3, signal], taps[section, 4, signal]
            y = x * (b0 + b1 + b2) / (1 + a1 + a2)
            memory[section, 0, signal] = y - b0 * x
            memory[section, 1, signal] = b2 * x - a2 * y
            x = y


def butterworth_lowpass(cutoff: float, rate: float, order: int) -> np.ndarray:
    """Design a Butterworth low-pass filter of even order, by the bilinear transform.

    It equals `scipy.signal.butter`, whose import would slow the start of `serve`. `cutoff` and
    `rate` are in Hz, and the result has shape (order / 2, 6).
    """
    k = np.tan(np.pi * cutoff / rate)
    damping = 2 * k * np.sin(np.pi * (2 * np.arange(order // 2) + 1) / (2 * order))
    a0 = 1 + damping + k**2
    gain = k**2 / a0
    return np.column_stack(
        [gain, 2 * gain, gain, np.ones_like(a0), 2 * (k**2 - 1) / a0, (1 - damping + k**2) / a0]
    )


def magnitude_response(sections: np.ndarray, frequencies: np.ndarray, rate: float) -> np.ndarray:
    """Return the gain of second-order sections, shape (n_sections, 6), at frequencies in Hz."""
    z_powers = np.exp(-2j * np.pi * np.outer(np.arange(3), frequencies / rate))
    return np.abs((sections[:, :3] @ z_powers) / (sections[:, 3:] @ z_powers)).prod(axis=0)


def group_delay(sections: np.ndarray, frequency: float, rate: float) -> float:
    """Return the delay that a filter gives the envelope of an oscillation.

    Parameters
    ----------
    sections : ndarray, shape (n_sections, 6)
        Second-order sections.
    frequency, rate : float
        The oscillation's frequency and the sampling rate, in Hz.

    Returns
    -------
    delay : float
        Minus the derivative of the phase response by angular frequency, in seconds.
    """
    phasors = np.exp(-2j * np.pi * frequency / rate * np.arange(3))
    samples = 0.0
    for sign, taps in ((1, sections[:, :3]), (-1, sections[:, 3:])):
        samples += sign * ((taps @ (phasors * np.arange(3))) / (taps @ phasors)).real.sum()
    return float(samples / rate)
