"""The fitter for spellers: the model, its sharpness and its held-out predictions."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import logsumexp

from rtcalibrate.dataset.flashes import labelled_selections, shown_selections
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.speller.predict import (
    around,
    finals,
    predict_run,
    run_engine,
    with_speller,
)
from rtcalibrate.fitting.speller.responses import LATENCY, RESPONSE_RATE, FlashData, fit_responses
from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.fitting.trials.filters import fit_front_end
from rtcalibrate.fitting.trials.fit import evoked_patterns
from rtcalibrate.scoring.predictions import Fit, LaterPredictions
from rtcalibrate.scoring.selections import SpellerPredictions
from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_ITEMS, check_limit
from rtdecode.data import Marker
from rtdecode.inference.speller import Speller
from rtdecode.io.marked_bad import in_spans
from rtdecode.model import Input, Model
from rtdecode.model.trials import Trials
from rtdecode.signal.extractor import Features

_INNER_FOLDS = 3
_LIGHTINGS = 4  # flashes per item when fitting the sharpness; few, so that some selections err
_FAINT = 0.01  # a sharpness at which no probability underflows
_USUAL_SHARPNESS, _SHARPNESS_SPREAD = 0.7, 0.5  # a log-normal prior
_SHARPNESS_RANGE = (0.01, 1.0)
_PAUSE_MARGIN = 1.5


def fit_speller(training: TrainingSet) -> Fit:
    """Fit a speller, and cross-validate it on whole selections.

    Parameters
    ----------
    training : TrainingSet
        The data.

    Returns
    -------
    fit : Fit
        The model of all the data, and the predictions for each held-out flash and selection.
    """
    model = _fit_calibrated(training)
    numbers = {id(run.recording): number for number, run in enumerate(training.runs)}
    parts, later = [], []
    for fold, test, is_scored, is_later in training.with_progress(training.outer_folds()):
        try:
            held = _fit_calibrated(fold)
        except UserError:
            if is_scored:
                raise
            continue
        predictions = SpellerPredictions.join(
            [predict_run(held, _features(held, fold, r), r, numbers[id(r.recording)]) for r in test]
        )
        if is_later:
            later.append(LaterPredictions(len(fold.runs), len(test), predictions))
        if is_scored:
            parts.append(predictions)
    later.sort(key=lambda part: part.n_earlier)
    patterns = evoked_patterns(model, training)
    return Fit(model, SpellerPredictions.join(parts), patterns=patterns, later=later)


def fit_sharpness(evidence: Sequence[tuple[np.ndarray, int]]) -> float:
    """Return the most probable factor on held-out log likelihoods, given the wanted indices."""

    def cost(log_factor: float) -> float:
        factor = np.exp(log_factor)
        loss = sum(logsumexp(factor * logs) - factor * logs[wanted] for logs, wanted in evidence)
        return float(loss + ((log_factor - np.log(_USUAL_SHARPNESS)) / _SHARPNESS_SPREAD) ** 2 / 2)

    return float(np.exp(minimize_scalar(cost, bounds=np.log(_SHARPNESS_RANGE)).x))


def _fit_calibrated(training: TrainingSet) -> Model:
    model, evidence = _fit(training), []
    for fold, test in training.folds(_INNER_FOLDS):
        try:
            held = with_speller(_fit(fold), stop_at=0.0, sharpness=_FAINT)
        except UserError:  # The fold is too small, so only the others and the prior count.
            continue
        evidence += [each for run in test for each in _evidence(held, fold, run)]
    return with_speller(model, sharpness=fit_sharpness(evidence))


def _fit(training: TrainingSet) -> Model:
    settings, source, runs = training.recipe.speller, training.input(), training.runs
    step_rate = source.front_end().step_rate
    trials = Trials(
        openers=("flash",), start=0.0, stride=1, steps=max(1, round(settings.length * step_rate))
    )
    front_end = fit_front_end(source, trials.replace(stride=2, steps=-(-trials.steps // 2)), runs)
    data = [_flash_data(source.features(front_end, run), run, settings.length) for run in runs]
    whitener, responses = fit_responses(
        data, step_rate, settings.length, settings.memory, settings.tails
    )
    shown = [selection for run in runs for selection in labelled_selections(run)]
    if not shown:
        raise UserError("There are too few selections to fit on. Record more.")
    items = sorted({item for group in shown[-1].groups for item in group})
    check_limit("items", len(items), MAX_ITEMS)
    waits = [np.diff([flash.time for flash in each.flashes]).max(initial=0) for each in shown]
    length = (responses.shape[1] - 1) / RESPONSE_RATE
    speller = Speller(
        whitener=whitener,
        responses=responses,
        response_rate=RESPONSE_RATE,
        latency=LATENCY,
        share=float(np.concatenate([run.labels for run in runs]).mean()),
        tails=settings.tails,
        sharpness=1.0,
        stop_at=settings.stop_at,
        pause=max(settings.pause or _PAUSE_MARGIN * float(max(waits)), length),
        items=tuple(items),
        group_size=max(map(len, shown[-1].groups)),
    )
    inputs = (Input(name="eeg", front_end=front_end),)
    return Model(classes=training.classes, inputs=inputs, trials=trials.replace(speller=speller))


def _features(model: Model, training: TrainingSet, run: Run) -> Features:
    return training.input().features(model.inputs[0].front_end, run)


def _flash_data(features: Features, run: Run, length: float) -> FlashData:
    """Steps after a flash of unknown class, or of another run, are left out."""
    t, values, valid = run.crop(features)
    flashes = [flash.time for each in shown_selections(run.recording) for flash in each.flashes]
    others = np.append(-np.inf, np.setdiff1d(flashes, run.onsets))
    is_clear = t - others[np.searchsorted(others, t) - 1] > length
    return FlashData(t, values, valid & is_clear & ~in_spans(t, run.bad), run.onsets, run.labels)


def _evidence(model: Model, training: TrainingSet, run: Run) -> Iterator[tuple[np.ndarray, int]]:
    """Each item's log likelihood, and the wanted one's index, in short stretches of a run."""
    assert model.speller
    size, markers, wanted = round(_LIGHTINGS / model.speller.share), [], {}
    for selection in labelled_selections(run):
        flashes = [flash for flash in selection.flashes if flash.time < run.stop]
        for first in range(0, len(flashes), size):
            markers += [Marker(flashes[first].time, "start"), *flashes[first : first + size]]
            wanted[flashes[first].time] = selection.wanted
    features = around(_features(model, training, run), run, model.speller.length)
    for onset, final in finals(run_engine(model, features, markers)).items():
        if final.valid and wanted[onset] in final.items:
            yield np.log(np.maximum(final.p, 1e-300)) / _FAINT, final.items.index(wanted[onset])
