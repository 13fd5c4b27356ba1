"""The fitter for trial-locked recipes: the model, held-out predictions and a baseline."""

from dataclasses import replace

import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.fitting.trials.estimate import (
    FEWEST_TRIALS,
    TooFewTrialsError,
    check_counts,
    epochs_for,
    fit_calibrated,
)
from rtcalibrate.fitting.trials.filters import band_epochs
from rtcalibrate.fitting.trials.means import decide_on_means
from rtcalibrate.fitting.trials.predict import latencies, predict_epochs
from rtcalibrate.preprocessing.epochs import Epochs
from rtcalibrate.scoring.predictions import Fit, LaterPredictions, TrialPredictions
from rtdecode._utils.errors import UserError
from rtdecode.model import Model
from rtdecode.signal.features.kinds import FEATURE_KINDS

_BASELINE_VALUES = 256  # Steps are averaged until an epoch has about this many values.
_PEAK_WIDTH = 0.02  # s on each side


def fit_trials(training: TrainingSet) -> Fit:
    """Fit a trial-locked decoder, and cross-validate it beside shrinkage LDA.

    Parameters
    ----------
    training : TrainingSet
        The data.

    Returns
    -------
    fit : Fit
        The model of all the data, and the predictions for each held-out trial.
    """
    model = fit_calibrated(training)
    check_counts(epochs_for(model, training, training.runs), training, FEWEST_TRIALS)
    parts, later, means = [], [], []
    for fold, test, is_scored, is_later in training.with_progress(training.outer_folds()):
        try:
            held = fit_calibrated(fold)
        except UserError as error:
            if isinstance(error, TooFewTrialsError) or not is_scored:
                continue
            raise
        epochs = epochs_for(held, fold, test)
        if not len(epochs.labels):
            continue
        numbers = np.array([_number_of(run, training) for run in test])
        trials = replace(predict_epochs(held, epochs), runs=numbers[epochs.runs])
        if is_later:
            later.append(LaterPredictions(len(fold.runs), len(test), trials))
        if is_scored:
            baseline = _baseline(epochs_for(held, fold, fold.runs).drop_bad(), epochs)
            parts.append(replace(trials, baseline=baseline))
            means += decide_on_means(held, epochs, test) if held.network else []
    if not parts:
        raise TooFewTrialsError(
            "There are too few clean trials to score. Record more of each class."
        )
    return Fit(
        model,
        TrialPredictions.join(parts),
        "shrinkage LDA on the whole epoch",
        evoked_patterns(model, training),
        {"means": means} if means else {},
        sorted(later, key=lambda part: part.n_earlier),
    )


def _number_of(run: Run, training: TrainingSet) -> int:
    """Blocks of one run keep its number."""
    return next(
        number
        for number, whole in enumerate(training.runs)
        if whole.recording is run.recording and whole.start <= run.start < whole.stop
    )


def _baseline(train: Epochs, test: Epochs) -> np.ndarray:
    _, n_features, n_steps = train.data.shape
    edges = np.arange(0, n_steps, -(-n_steps * n_features // _BASELINE_VALUES))

    def flat(epochs: Epochs) -> np.ndarray:
        return np.add.reduceat(epochs.data.mT, edges, axis=1).reshape(len(epochs.data), -1)

    classifier = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return classifier.fit(flat(train), train.labels).predict_proba(flat(test))


def evoked_patterns(model: Model, training: TrainingSet) -> dict[str, np.ndarray]:
    """Each class's mean scalp map, at the latency where the classes differ most."""
    assert model.trials is not None
    fitted = training.input(model.inputs[0].name)
    if fitted.plan.name != "eeg" or not FEATURE_KINDS[fitted.groups[0].measure].is_linear:
        return {}
    epochs = band_epochs(fitted, fitted.groups[0], model.trials, training.runs)
    labels, after = np.unique(epochs.labels), latencies(model)
    if not len(labels):
        return {}
    means = np.array([epochs.data.mT[epochs.labels == label].mean(axis=0) for label in labels])
    peak = after[
        (means.var(axis=0) / (epochs.data.mT.var(axis=(0, 1)) + 1e-24)).sum(axis=1).argmax()
    ]
    maps = means[:, np.abs(after - peak) <= _PEAK_WIDTH].mean(axis=1)
    return {
        f"{model.classes[label]} at {1000 * peak:.0f} ms": pattern
        for label, pattern in zip(labels, maps, strict=True)
    }
