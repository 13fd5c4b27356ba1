"""What the calibration's own signal was like, for `fit` to compare later signal with."""

import numpy as np
from scipy.cluster.vq import kmeans, vq
from scipy.signal import lfilter

from rtcalibrate.fitting.observations import observe
from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.preprocessing.artefacts import robust_deviations
from rtdecode.inference.filter import run_filter
from rtdecode.inference.fit import SURPRISE_MEMORY, SurpriseReference, relative_surprise
from rtdecode.model import Model
from rtdecode.signal.checks import armband
from rtdecode.signal.checks.channels import (
    LEAST_DISTANCE,
    MEMORY,
    WINDOW,
    ChannelReference,
    log_distances,
    window_layout,
)
from rtdecode.signal.design import FeatureGroup, band_sections

# Above drifts and blinks, and below most muscle activity and mains hum.
_BAND = FeatureGroup("fit", 5.0, 25.0, order=2)
_N_PATTERNS = 24  # enough for each of a dozen gestures, and the way into it
_LEAST_PATTERN_ERROR = 0.01
_MAX_DISTANCES = 2**22  # values held at once
_PATTERN_MARGIN = 1.8  # A later run differs more from the calibration than that does from itself.
_SPREAD_MARGIN = 3.0  # robust standard deviations of a running mean
_LEAST_PATTERN, _LEAST_GAIN, _LEAST_SURPRISE = 0.15, 0.35, 0.5  # tolerances


def with_references(model: Model, training: TrainingSet) -> Model:
    """Add the references for `fit` to a model, if the recipe asks for them.

    Parameters
    ----------
    model : Model
        Fitted on `training`.
    training : TrainingSet
        The data.

    Returns
    -------
    model : Model
    """
    if not training.recipe.guard.fit:
        return model
    model = model.replace(
        channel_reference=_channel_reference(model, training),
        armband_reference=_armband_reference(model, training),
    )
    if model.trials:
        return model
    return model.replace(surprise_reference=_surprise_reference(model, training))


def _channel_reference(model: Model, training: TrainingSet) -> ChannelReference | None:
    work_rate, n_channels = model.inputs[0].front_end.work_rate, len(model.channels)
    if model.inputs[0].name != "eeg" or n_channels < 2 or work_rate <= 2.2 * (_BAND.high or 0):
        return None
    window, stride = window_layout(work_rate)
    most_windows = max(_MAX_DISTANCES // n_channels**2 // len(training.runs), 1)
    parts = []
    for run in training.runs:
        filtered = run.crop(training.input("eeg").band(run, _BAND))
        values = filtered.values[filtered.valid]
        n_windows = min(len(values) // window, most_windows)
        windows = values[: n_windows * window].reshape(-1, window, n_channels)[:, ::stride]
        windows = windows - windows.mean(axis=1, keepdims=True, dtype=float)
        parts.append(windows.transpose(0, 2, 1) @ windows / windows.shape[1])
    covariances = np.concatenate(parts)
    if len(covariances) < 2 * MEMORY / WINDOW:
        return None
    logs = log_distances(covariances)
    deviations = np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), LEAST_DISTANCE))
    typical, pairs = logs.mean(axis=0), np.tril_indices(n_channels, -1)
    changes = _running_mean(logs[:, *pairs] - typical[pairs], MEMORY / WINDOW)
    return ChannelReference(
        band=band_sections(_BAND.low, _BAND.high, work_rate, _BAND.order),
        distances=typical,
        pattern_tolerance=max(
            _PATTERN_MARGIN * float(np.median(changes.std(axis=1))), _LEAST_PATTERN
        ),
        gain_tolerance=max(_SPREAD_MARGIN * _spread(changes.mean(axis=1) / 2), _LEAST_GAIN),
        correlations=np.mean(covariances / deviations[:, None] / deviations[..., None], axis=0),
    )


def _armband_reference(model: Model, training: TrainingSet) -> armband.ArmbandReference | None:
    n_channels = len(model.channels)
    is_ring = armband.LEAST_CHANNELS <= n_channels <= armband.MOST_CHANNELS
    if model.inputs[0].name != "emg" or not is_ring:
        return None
    window, parts = armband.window_length(model.inputs[0].front_end.work_rate), []
    for run in training.runs:
        cleaned = run.crop(training.input("emg").band(run, FeatureGroup("cleaned")))
        values = cleaned.values[cleaned.valid]
        windows = values[: len(values) // window * window].reshape(-1, window, n_channels)
        parts.append(windows.var(axis=1, dtype=float))
    logs = np.log(np.maximum(np.concatenate(parts), armband.LEAST_VARIANCE))
    if len(logs) < 2 * _N_PATTERNS:
        return None
    logs -= logs.mean(axis=1, keepdims=True)
    patterns, _ = kmeans(logs, logs[:: len(logs) // _N_PATTERNS][:_N_PATTERNS])
    error = float(np.mean(vq(logs, patterns)[1] ** 2) / n_channels)
    return armband.ArmbandReference(patterns=patterns, error=max(error, _LEAST_PATTERN_ERROR))


def _surprise_reference(model: Model, training: TrainingSet) -> SurpriseReference:
    assert model.network
    front_ends = [model_input.front_end for model_input in model.inputs]
    parts = []
    for run in training.runs:
        _, values, valid = observe(training.inputs, front_ends, run)
        result = run_filter(model.network, values, valid, model.step_rate)
        parts.append(relative_surprise(model.network, result, np.column_stack(valid)))
    logs = np.log(np.concatenate(parts))
    if not len(logs):
        return SurpriseReference()
    changes = _running_mean(logs - logs.mean(), SURPRISE_MEMORY * model.step_rate)
    tolerance = max(_SPREAD_MARGIN * _spread(changes), _LEAST_SURPRISE)
    return SurpriseReference(level=float(logs.mean()), tolerance=tolerance)


def _running_mean(values: np.ndarray, n_rows: float) -> np.ndarray:
    """The exponential average along the first axis, from 0, as the decoder takes it."""
    gain = -np.expm1(-1 / n_rows)
    return lfilter([gain], [1, gain - 1], values, axis=0)


def _spread(changes: np.ndarray) -> float:
    return float(robust_deviations(np.reshape(changes, (-1, 1)))[0])
