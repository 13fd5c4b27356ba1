"""Fitting a continuous decoder, calibrating it on inner folds, and testing it on outer ones."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rtcalibrate.dataset.runs import Run, split_blocks
from rtcalibrate.fitting.continuous.output import (
    OutputCalibration,
    fit_output,
    sharpened,
    usual_output,
)
from rtcalibrate.fitting.continuous.task import Task, UncalibratedModel
from rtcalibrate.fitting.continuous.weighing import (
    Weights,
    best_weights,
    usual_weights,
    with_weights,
)
from rtcalibrate.fitting.observations import Observations, observe
from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import StepPredictions
from rtdecode._utils.errors import UserError
from rtdecode.inference.emissions.gaussian import GaussianEmissions
from rtdecode.inference.filter import FilterResult, run_filter
from rtdecode.inference.hmm import HiddenMarkovModel
from rtdecode.io.marked_bad import in_spans
from rtdecode.model import Input, Model

_INNER_FOLDS = 3
_ENOUGH_HELD_OUT = 280.0  # s, for a handful of parameters
_TEMPERING_FACTORS = (0.5, 0.7, 1.0, 1.4)
_TEMPERING_PENALTY = 0.03  # nats per step and squared log factor, since held-out data are few
_ALL_DATA_SHARPENING = 1.15  # The inner folds' models saw two thirds of the data, and err more.
_CLASS_FLOOR = 1e-4  # the least mass of a class, which bounds the cost of a confident error


def fit_model(training: TrainingSet, task: Task) -> Model:
    """Fit a continuous decoder, with its tempering and output calibrated on inner folds.

    Parameters
    ----------
    training : TrainingSet
        The data. Nothing else is seen.
    task : Task
        Labels the steps and fits the hidden Markov model.

    Returns
    -------
    model : Model
        Without scores or provenance.
    """
    recipe, sources = training.recipe, training.inputs
    folds = _inner_folds(training, task.for_inner_folds())
    model = _prepared(task.fit_uncalibrated(sources, training.runs), recipe)
    y_true = np.concatenate(
        [task.labels_at(run, np.arange(run.start, run.stop, 0.01)) for run in training.runs]
    )
    counts = np.bincount(y_true[y_true >= 0], minlength=len(training.classes)) + 1
    shares = counts / counts.sum()
    network, output = _calibrated(model, folds, recipe, shares)
    network = network.replace(
        sharpness=output.sharpness, bias=output.bias - recipe.output.balance * np.log(shares)
    )
    inputs = zip(training.cleaned, model.front_ends, strict=True)
    return Model(
        classes=training.classes,
        inputs=tuple(Input(name=name, front_end=front_end) for name, front_end in inputs),
        network=network,
    )


def predict_run(
    model: Model, training: TrainingSet, task: Task, run: Run, cut: np.ndarray | None = None
) -> StepPredictions:
    """Decode a run from the filtered copy in `training`, starting at the initial state.

    The steps in the spans `cut`, of shape (n_spans, 2), are taken out before the Bayes filter.
    """
    assert model.network
    observations = observe(
        training.inputs, [model_input.front_end for model_input in model.inputs], run
    )
    if cut is not None:
        observations = observations.rows(~in_spans(observations.t, cut))
    result = _filtered(model.network, observations, model.step_rate)
    y_true = task.labels_at(run, observations.t)
    return StepPredictions(
        run.name, observations.t, result.p, result.valid, y_true, run.onsets, run.ends, run.labels
    )


class _InnerFold(NamedTuple):
    """A model of part of the training data, and the features and labels of one run that it left."""

    model: UncalibratedModel
    observations: Observations
    y_true: np.ndarray


def _inner_folds(training: TrainingSet, task: Task) -> list[_InnerFold]:
    recipe, sources = training.recipe, training.inputs
    folds, seconds = [], 0.0
    for train, test in split_blocks(training.runs, _INNER_FOLDS):
        if seconds >= _ENOUGH_HELD_OUT:
            break
        try:
            model = _prepared(task.fit_uncalibrated(sources, train), recipe)
        except UserError:
            continue  # Too little is left in this fold; the others, or the usual values, will do.
        seconds += sum(run.stop - run.start for run in test)
        for run in test:
            observations = observe(sources, model.front_ends, run)
            folds.append(_InnerFold(model, observations, task.labels_at(run, observations.t)))
    folds = [fold for fold in folds if (fold.y_true >= 0).any()]
    # An output fitted on half of the classes or fewer would learn never to give the others.
    seen = {label for fold in folds for label in np.unique(fold.y_true[fold.y_true >= 0])}
    return folds if 2 * len(seen) > len(training.classes) else []


def _calibrated(
    model: UncalibratedModel, folds: Sequence[_InnerFold], recipe: Recipe, shares: np.ndarray
) -> tuple[HiddenMarkovModel, OutputCalibration]:
    """The network with the weight of evidence, and the output, that do best on the inner folds."""
    sharpness = None if recipe.output.sharpness == "auto" else recipe.output.sharpness
    is_free = recipe.emissions.tempering == "auto" and bool(folds)

    def output_of(change: Callable[..., HiddenMarkovModel], by: object) -> OutputCalibration:
        if not folds:
            return usual_output(shares, sharpness)
        masses = [
            _filtered(change(inner, by), steps, inner.front_ends[0].step_rate).p[y_true >= 0]
            for inner, steps, y_true in folds
        ]
        labels = [fold.y_true[fold.y_true >= 0] for fold in folds]
        return fit_output(np.concatenate(masses), np.concatenate(labels), shares, sharpness)

    if recipe.is_weighed:
        weights = usual_weights(model.front_ends[0])
        # With little held-out data a gain is often chance, so only part of it is taken.
        seconds = sum(len(fold.y_true) for fold in folds) / model.front_ends[0].step_rate
        trust = min(seconds / _ENOUGH_HELD_OUT, 1.0)
        if is_free:
            weights = best_weights(weights, lambda tried: trust * output_of(_weighted, tried).loss)
        output = output_of(_weighted, weights)
        if sharpness is None:
            output = sharpened(output, _ALL_DATA_SHARPENING**trust, shares)
        return _weighted(model, weights), output
    outputs = {f: output_of(_tempered, f) for f in (_TEMPERING_FACTORS if is_free else (1.0,))}
    best = min(outputs, key=lambda f: outputs[f].loss + _TEMPERING_PENALTY * np.log(f) ** 2)
    return _tempered(model, best), outputs[best]


def _prepared(uncalibrated: UncalibratedModel, recipe: Recipe) -> UncalibratedModel:
    """With the recipe's own tempering and drift tracking, and a floor under each class."""
    network, settings = uncalibrated.network, recipe.emissions
    first, *others = network.emissions
    if settings.tempering != "auto":
        first = first.replace(tempering=float(settings.tempering))
    if settings.drift_time:
        drifting = uncalibrated.front_ends[0].drifting
        first = first.replace(drift_time=settings.drift_time, drifting=drifting.astype(float))
    readout = (network.class_weights + _CLASS_FLOOR) / (1 + network.n_classes * _CLASS_FLOOR)
    return UncalibratedModel(
        uncalibrated.front_ends, network.replace(emissions=(first, *others), readout=readout)
    )


def _tempered(model: UncalibratedModel, factor: float) -> HiddenMarkovModel:
    first, *others = model.network.emissions
    first = first.replace(tempering=first.tempering * factor)
    return model.network.replace(emissions=(first, *others))


def _weighted(model: UncalibratedModel, weights: Weights) -> HiddenMarkovModel:
    first, *others = model.network.emissions
    assert isinstance(first, GaussianEmissions)
    first = with_weights(first, model.front_ends[0], weights)
    return model.network.replace(emissions=(first, *others))


def _filtered(
    network: HiddenMarkovModel, observations: Observations, step_rate: float
) -> FilterResult:
    return run_filter(network, observations.values, observations.valid, step_rate)
