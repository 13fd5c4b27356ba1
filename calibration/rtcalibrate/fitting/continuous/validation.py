"""The fitter of continuous decoders: the model, and each fold's predictions beside a baseline's."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.baselines import window_baseline
from rtcalibrate.fitting.continuous.cue_response import has_lasting_cues, response_spans
from rtcalibrate.fitting.continuous.fit import fit_model, predict_run
from rtcalibrate.fitting.continuous.patterns import scalp_patterns
from rtcalibrate.fitting.continuous.task import Task
from rtcalibrate.fitting.training import Folds, TrainingSet
from rtcalibrate.scoring.marked_bad import without_bad_spans
from rtcalibrate.scoring.predictions import Fit, LaterPredictions, StepPredictions
from rtdecode._utils.errors import UserError
from rtdecode.io.marked_bad import in_spans


def fit_continuous(
    training: TrainingSet,
    task: Task,
    score_folds: Callable[[Folds], Mapping[str, object]] | None = None,
) -> Fit:
    """Fit a continuous decoder, and cross-validate it beside a baseline.

    Parameters
    ----------
    training : TrainingSet
        The data.
    task : Task
        Labels the steps and fits the hidden Markov model.
    score_folds : callable | None
        Takes the folds, and gives further held-out scores.

    Returns
    -------
    fit : Fit
        The model of all the data, and each fold's predictions in order of time.
    """
    folds, recipe = training.outer_folds(), training.recipe
    model = fit_model(training, task)
    held_out: dict[Run, StepPredictions] = {}
    later, cued, uncued = [], [], []
    baseline_name, is_cued = "", has_lasting_cues(training.runs)
    for fold, tests, is_scored, is_later in training.with_progress(folds):
        try:
            fitted = fit_model(fold, task)
        except UserError:
            if is_scored:
                raise
            continue  # The first recordings alone are too little to fit on.
        parts = [predict_run(fitted, fold, task, run) for run in tests]
        if is_later:
            kept = [without_bad_spans(*pair, recipe) for pair in zip(parts, tests, strict=True)]
            later.append(LaterPredictions(len(fold.runs), len(tests), kept))
        if not is_scored:
            continue
        baseline_name, baseline = window_baseline(fold, task, fitted)
        for run, steps in zip(tests, parts, strict=True):
            steps = replace(steps, baseline=baseline(run, steps.t))
            held_out[run] = without_bad_spans(steps, run, recipe)
            if is_cued:
                spans = response_spans(run)
                cued.append(without_bad_spans(steps.rows(~in_spans(steps.t, spans)), run, recipe))
                steps = predict_run(fitted, fold, task, run, spans)
                uncued.append(without_bad_spans(steps, run, recipe))

    scored = [(fold.training, fold.tests) for fold in folds if fold.is_scored]
    order = {run.recording: index for index, run in enumerate(training.runs)}
    return Fit(
        model,
        [held_out[run] for run in sorted(held_out, key=lambda r: (order[r.recording], r.start))],
        baseline_name,
        scalp_patterns(model, training, task),
        score_folds(scored) if score_folds else {},
        sorted(later, key=lambda part: part.n_earlier),
        uncued,
        cued,
    )
