"""All the scores of some predictions, as plain JSON values."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from rtcalibrate.recipes.sections import ValidationSettings
from rtcalibrate.scoring import events
from rtcalibrate.scoring.metrics import auc, chance_scores, common_scores, confusion
from rtcalibrate.scoring.permutation import step_p_value, trial_p_value
from rtcalibrate.scoring.predictions import StepPredictions, TrialPredictions
from rtdecode._utils.errors import UserError

SIGNIFICANCE = 0.01

Scores = dict[str, Any]


# A paradigm's own figures for the output of a continuous decoder, or of its baseline.
EventScorer = Callable[[Sequence[StepPredictions]], Scores]


def with_verdict(scores: Scores, classes: Sequence[str], baseline_name: str = "") -> Scores:
    """Add the class names, the baseline's name, and whether the scores beat chance."""
    if "baseline" in scores:
        scores["baseline"]["name"] = baseline_name
    return {"classes": list(classes), "usable": scores["p_value"] <= SIGNIFICANCE, **scores}


def labelled_steps(runs: Sequence[StepPredictions]) -> tuple[np.ndarray, np.ndarray]:
    """`y_proba` (n_steps, n_classes) and `y_true` (n_steps,) of the steps that have a class."""
    y_proba, y_true = (
        np.concatenate([run.p for run in runs]),
        np.concatenate([run.y_true for run in runs]),
    )
    return y_proba[y_true >= 0], y_true[y_true >= 0]


def score_steps(
    runs: Sequence[StepPredictions],
    validation: ValidationSettings,
    score_events: EventScorer,
    lag: float = 0.0,
) -> Scores:
    """Score a continuous decoder. Every labelled step counts, valid or not.

    Parameters
    ----------
    runs : sequence of StepPredictions
        The decoder's output.
    validation : ValidationSettings
        Sets the test against chance.
    score_events : callable
        Gives the paradigm's own scores, for the decoder and for its baseline.
    lag : float
        The decoder's delay in seconds, which the test against chance allows for.

    Returns
    -------
    scores : dict
        Plain JSON values.
    """
    runs = [run for run in runs if len(run.t)]
    if not any((run.y_true >= 0).any() for run in runs):
        raise UserError("No step of the decoder falls within a cue. Check the markers' times.")
    y_proba, y_true = labelled_steps(runs)
    scores = _continuous_figures(runs, score_events) | {
        "steps": len(y_true),
        "class_changes": sum(_changes(run.y_true[run.y_true >= 0]) for run in runs),
        "minutes": events.minutes(runs),
        "valid_share": float(np.concatenate([run.valid for run in runs]).mean()),
        "confusion": confusion(y_proba, y_true).tolist(),
        "chance": chance_scores(y_true),
        "p_value": step_p_value(runs, validation.permutations, validation.seed, lag),
    }
    baselines = [replace(run, p=run.baseline) for run in runs if run.baseline is not None]
    if baselines:
        scores["baseline"] = _continuous_figures(baselines, score_events)
    return scores


def _continuous_figures(runs: Sequence[StepPredictions], score_events: EventScorer) -> Scores:
    scores: Scores = common_scores(*labelled_steps(runs))
    scores["switches_per_minute"] = events.switches_per_minute(runs)
    return scores | score_events(runs)


def score_trials(trials: TrialPredictions, validation: ValidationSettings) -> Scores:
    """Score a trial-locked decoder. Every trial counts, valid or not.

    Parameters
    ----------
    trials : TrialPredictions
        The decoder's output.
    validation : ValidationSettings
        Sets the test against chance.

    Returns
    -------
    scores : dict
        Plain JSON values, for the last step of each trial, and the AUC at every step.
    """
    if not len(trials.labels):
        raise UserError("No trial lies wholly within a recording. Check the markers' times.")
    final, labels = trials.p[:, -1], trials.labels
    scores: Scores = common_scores(final, labels) | {
        "trials": len(labels),
        "class_changes": sum(_changes(labels[trials.runs == run]) for run in set(trials.runs)),
        "valid_share": float(np.mean(trials.valid)),
        "confusion": confusion(final, labels).tolist(),
        "chance": chance_scores(labels),
        "p_value": trial_p_value(
            final, labels, trials.runs, validation.permutations, validation.seed
        ),
        "latencies": np.round(trials.latencies, 6).tolist(),
        "auc_by_latency": [auc(trials.p[:, step], labels) for step in range(trials.p.shape[1])],
    }
    if trials.baseline is not None:
        scores["baseline"] = common_scores(trials.baseline, labels)
    return scores


def _changes(labels: np.ndarray) -> int:
    return int(np.count_nonzero(np.diff(labels)))
