"""Fitting the blocks that compare a band's covariance with the calibration's."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import polar

from rtcalibrate.dataset.cues import cue_labels
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.spatial.whitening import Ridge, regularised_whitener
from rtdecode._utils.errors import UserError
from rtdecode.signal.design import FeatureGroup
from rtdecode.signal.features.covariance import MAX_SIZE, to_vectors
from rtdecode.signal.features.recentred_power import COVARIANCE_SMOOTHING

SHRINKAGE = 0.05

_MUSCLE_SHRINKAGE = 0.005  # The quiet directions tell gestures apart, and EMG fills them quickly.
_MOST_WINDOWS = 600  # enough for a mean
_MEAN_ROUNDS = 5


def fit_covariance(
    source: FittedInput, group: FeatureGroup, runs: Sequence[Run]
) -> dict[str, np.ndarray]:
    """The `parameters` that `rtdecode.signal.features.covariance` describes."""
    covariances, labels, run_numbers = _windows(source, group, runs)
    whitener = regularised_whitener(covariances.mean(axis=0), Ridge(0.0))
    if len(whitener) > MAX_SIZE:
        raise UserError(
            f"features.{group.name} would be a covariance of {len(whitener)} channels, where the "
            f'limit is {MAX_SIZE}. Give it filters = "csp" or "pca", and a count.'
        )
    is_eeg = source.plan.name == "eeg"
    whitener, logs = whiten_mean(covariances, whitener)
    unmixing = whitener if group.spatial is None else whitener @ group.spatial
    if not is_eeg and len(unmixing) == unmixing.shape[1]:
        # Muscles and electrodes change one by one, so each row is kept near its own channel.
        rotation = polar(unmixing)[0]
        whitener, logs = rotation.T @ whitener, rotation.T @ logs @ rotation
    recentre = source.plan.features[group.name].recentre
    patterns = class_patterns(to_vectors(logs), labels, run_numbers)
    return {
        "whitener": whitener,
        "shrinkage": np.array(SHRINKAGE if is_eeg else _MUSCLE_SHRINKAGE),
        "recentre": np.array(recentre),
        "class_patterns": patterns if recentre else patterns[:0],
    }


def fit_recentred_power(
    source: FittedInput, group: FeatureGroup, runs: Sequence[Run]
) -> dict[str, np.ndarray]:
    """The `parameters` that `rtdecode.signal.features.recentred_power` describes."""
    return fit_covariance(source, replace(group, smoothing=COVARIANCE_SMOOTHING), runs)


def fit_gain_control(
    source: FittedInput, group: FeatureGroup, runs: Sequence[Run]
) -> dict[str, np.ndarray]:
    """The `parameters` that `rtdecode.signal.features.gain_control` describes."""
    rows = np.concatenate([_clean_rows(source, group, run)[1] for run in runs])
    values, axes = np.linalg.eigh(rows.T @ rows / max(len(rows), 1))
    # A reference leaves one direction empty, and the kernel needs the inverse.
    return {"whitener": axes.T / np.sqrt(np.maximum(values, 1e-6 * values[-1] + 1e-30))[:, None]}


def whiten_mean(covariances: np.ndarray, whitener: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Improve a whitener until the geometric mean of the shrunk covariances is the identity.

    Parameters
    ----------
    covariances : ndarray, shape (n_windows, n_rows, n_rows)
    whitener : ndarray, shape (size, n_rows)
        A first guess.

    Returns
    -------
    whitener : ndarray, shape (size, n_rows)
    logs : ndarray, shape (n_windows, size, size)
        The logarithms of the whitened covariances, before the last improvement.
    """
    for _ in range(_MEAN_ROUNDS):
        logs = _of_eigenvalues(whitener @ covariances @ whitener.T, _shrunk_log)
        whitener = _of_eigenvalues(-logs.mean(axis=0) / 2, np.exp) @ whitener
    return whitener, logs


def class_patterns(vectors: np.ndarray, labels: np.ndarray, run_numbers: np.ndarray) -> np.ndarray:
    """The principal axes of the classes' mean tangent vectors, each as long as its farthest one.

    Overall power is left out of them, so that a change of gain is never taken for a class.
    """
    size = math.isqrt(2 * vectors.shape[1])
    power = np.eye(size)[np.triu_indices(size)] / np.sqrt(size)
    centred = vectors - np.outer(vectors @ power, power)
    for number in np.unique(run_numbers):
        centred[run_numbers == number] -= centred[run_numbers == number].mean(axis=0)
    means = np.array([centred[labels == k].mean(axis=0) for k in np.unique(labels[labels >= 0])])
    if len(means) < 2:
        return vectors[:0]
    axes = np.linalg.svd(means - means.mean(axis=0), full_matrices=False)[2]
    axes = axes[: min(len(means), vectors.shape[1]) - 1]
    reaches = np.abs(means @ axes.T).max(axis=0)
    return (reaches[:, None] * axes)[reaches > 1e-6]


def _clean_rows(
    source: FittedInput, group: FeatureGroup, run: Run
) -> tuple[np.ndarray, np.ndarray]:
    """The times of a run's valid samples, and the group's filtered rows at them."""
    spatial = source.unmixing if group.spatial is None else group.spatial @ source.unmixing
    band = run.crop(source.band(run, group))
    return band.t[band.valid], band.values[band.valid] @ spatial.T


def _windows(
    source: FittedInput, group: FeatureGroup, runs: Sequence[Run]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Covariances as the block averages them, at even intervals, with their classes and runs."""
    time_constant = max(group.smoothing * source.work_rate, 1e-3)
    weights = np.exp(-np.arange(int(4 * time_constant) + 1) / time_constant)[::-1]
    stride = max(sum(run.stop - run.start for run in runs) * source.work_rate / _MOST_WINDOWS, 1)
    covariances, labels = [], []
    for run in runs:
        times, rows = _clean_rows(source, group, run)
        ends = np.arange(len(weights) - 1, len(rows), stride).astype(int)
        windows = rows[ends[:, None] + np.arange(1 - len(weights), 1)]
        covariances.append((windows.mT * (weights / weights.sum())) @ windows)
        labels.append(cue_labels(run, times[ends]))
    if not sum(map(len, labels)):
        raise UserError(
            f"Too little clean signal for features.{group.name}. Record for longer, or lower its "
            "smoothing."
        )
    run_numbers = np.repeat(np.arange(len(runs)), [len(part) for part in labels])
    return np.concatenate(covariances), np.concatenate(labels), run_numbers


def _shrunk_log(values: np.ndarray) -> np.ndarray:
    shrunk = (1 - SHRINKAGE) * values + SHRINKAGE * values.mean(axis=-1, keepdims=True)
    return np.log(np.maximum(shrunk, 1e-12))


def _of_eigenvalues(
    matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    values, axes = np.linalg.eigh(matrices)
    return (axes * function(values)[..., None, :]) @ axes.mT
