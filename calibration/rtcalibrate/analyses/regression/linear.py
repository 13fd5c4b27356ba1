"""Linear regression of many targets on the sources at each time point, and its chance level."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import fft

_LONGEST_CYCLE = 512
_VALUES_AT_ONCE = 2**19


class LinearFits(NamedTuple):
    """`r2` is (times, targets). `correlations` and `weights` are (times, sources, targets)."""

    r2: np.ndarray
    correlations: np.ndarray
    weights: np.ndarray


class Chance(NamedTuple):
    """For each permutation, the highest R² over time.

    `together` and `alone` (the best single source) are (permutations, targets); `mean`
    (permutations,) is for the mean R² of all targets.
    """

    together: np.ndarray
    alone: np.ndarray
    mean: np.ndarray


def unit_columns(values: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Centre (..., trials) within each run and scale it to length 1; what is constant gives 0."""
    centred = np.array(values, dtype=float, order="C")
    scale = np.abs(centred).max(axis=-1, keepdims=True)
    edges = [0, *np.flatnonzero(np.diff(runs)) + 1, len(runs)]
    for start, stop in pairwise(edges):
        centred[..., start:stop] -= centred[..., start:stop].mean(axis=-1, keepdims=True)
    lengths = np.linalg.norm(centred, axis=-1, keepdims=True)
    centred /= np.where(lengths > 1e-9 * scale, lengths, np.inf)
    return centred


def fit_linear(sources: np.ndarray, targets: np.ndarray) -> LinearFits:
    """Least squares of (targets, trials) on (times, sources, trials), both `unit_columns`."""
    correlations = (sources.reshape(-1, sources.shape[2]) @ targets.T).reshape(
        *sources.shape[:2], -1
    )
    whitening = _whitening(sources)
    white = whitening @ correlations
    return LinearFits(np.sum(white**2, axis=1), correlations, whitening.mT @ white)


def chance_r2(
    sources: np.ndarray, targets: np.ndarray, count: int, rng: np.random.Generator
) -> Chance:
    """R² under `count` permutations of the trials.

    Trials are dealt at random into rings of equal length, and each permutation turns all rings by
    the same number of places. One FFT then gives the correlations for every turn.
    """
    length = _ring_length(sources.shape[2])
    whitening = _whitening(sources).astype(np.float32)
    rounds = [
        _turn_rings(sources, targets, whitening, rng.permutation(sources.shape[2]), length)
        for _ in range(math.ceil(count / (length - 1)))
    ]
    return Chance(*(np.concatenate(parts)[:count] for parts in zip(*rounds, strict=True)))


def _turn_rings(
    sources: np.ndarray, targets: np.ndarray, whitening: np.ndarray, order: np.ndarray, length: int
) -> Chance:
    in_rings, resting = np.split(order, [len(order) // length * length])

    def spectra(values: np.ndarray) -> np.ndarray:
        rings = values.T[in_rings].astype(np.float32).reshape(length, -1, len(values))
        return np.asarray(fft.rfft(rings, axis=0))  # (frequencies, rings, rows)

    width = max(1, _VALUES_AT_ONCE // (length * sources.shape[1]))
    blocks = [slice(at, at + width) for at in range(0, len(targets), width)]
    target_spectra = [spectra(targets[block]).conj() for block in blocks]
    resting_targets = targets[:, resting].T
    together, alone = np.zeros((2, length, len(targets)), dtype=np.float32)
    mean = np.zeros(length)
    for moment, white in zip(sources, whitening, strict=True):
        source_spectra = np.ascontiguousarray(spectra(moment).mT)
        unmoved = (moment[:, resting] @ resting_targets).astype(np.float32)
        total = np.zeros(length)
        for block, spectrum in zip(blocks, target_spectra, strict=True):
            products = source_spectra @ spectrum
            products[0] += length * unmoved[:, block]
            correlations = fft.irfft(products, length, axis=0)
            whitened = white @ correlations
            r2 = np.einsum("lsp,lsp->lp", whitened, whitened)
            np.maximum(together[:, block], r2, out=together[:, block])
            np.square(correlations, out=correlations)
            np.maximum(alone[:, block], correlations.max(axis=1), out=alone[:, block])
            total += r2.sum(axis=1)
        mean = np.maximum(mean, total / len(targets))
    return Chance(together[1:], alone[1:], mean[1:])


def _ring_length(trials: int) -> int:
    """A long ring that the FFT likes, and that leaves at most 2% of the trials unmoved."""
    lengths = range(min(trials, _LONGEST_CYCLE), 1, -1)
    fitting = [length for length in lengths if trials % length <= 0.02 * trials]
    quick = [n for n in fitting if fft.next_fast_len(n, real=True) == n and 2 * n > fitting[0]]
    return (quick or fitting)[0]


def _whitening(sources: np.ndarray) -> np.ndarray:
    """For each time, W with W'W the pseudo-inverse of the sources' correlation matrix."""
    strengths, axes = np.linalg.eigh(sources @ sources.mT)
    return np.asarray(axes.mT / np.sqrt(np.where(strengths > 1e-7, strengths, np.inf))[..., None])
