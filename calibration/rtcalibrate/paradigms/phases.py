"""The kind `phases`: cued states that are held for seconds, such as motor imagery."""

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from rtcalibrate.dataset.classes import Classes
from rtcalibrate.dataset.cues import timed_cues
from rtcalibrate.dataset.labelling import (
    FEWEST_MARKERS,
    LabelledRuns,
    label_for_training,
    too_little_data,
    training_markers,
)
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.phases import PhaseTask
from rtcalibrate.fitting.training import Calibration, TrainingSet
from rtcalibrate.paradigms.paradigm import Paradigm
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring import events
from rtcalibrate.scoring.predictions import Fit, StepPredictions, TrialPredictions
from rtcalibrate.scoring.summary import Scores, labelled_steps, score_steps
from rtdecode.data import Recording

if TYPE_CHECKING:
    from rtcalibrate.report.html import Page

_FEWEST_SECONDS = 3.0  # per class
_LONG_BLOCKS = 20.0  # s per class, with which two cues are enough
_BRIEF_CUE = 1.0  # s

log = logging.getLogger(__name__)


def _label(recordings: Sequence[Recording], recipe: Recipe, markers: Classes) -> LabelledRuns:
    markers = training_markers(recordings, markers)
    labelled = label_for_training(recordings, recipe, markers, _time_events, recipe.phases.unmarked)
    for label, name in enumerate(labelled.classes):
        lengths = [(run.ends - run.onsets)[run.labels == label] for run in labelled.runs]
        n_cues, seconds = sum(map(len, lengths)), float(sum(map(np.sum, lengths)))
        has_many = n_cues >= FEWEST_MARKERS and seconds >= _FEWEST_SECONDS
        if not has_many and not (n_cues >= 2 and seconds >= _LONG_BLOCKS):
            needed = f"{FEWEST_MARKERS} markers and {_FEWEST_SECONDS:g} s"
            raise too_little_data(name, n_cues, needed, recordings, seconds)
    all_lengths = np.concatenate([run.ends - run.onsets for run in labelled.runs])
    if np.quantile(all_lengths, 0.75) < _BRIEF_CUE:
        log.warning("Most cues last under %g s. For brief stimuli, try --recipe erp.", _BRIEF_CUE)
    return labelled


def _time_events(run: Run, recipe: Recipe, classes: Sequence[str]) -> Run:
    return timed_cues(run, recipe.phases, classes)


def _fit(training: TrainingSet) -> Fit:
    from rtcalibrate.fitting.continuous.validation import fit_continuous

    return fit_continuous(training, PhaseTask(training.recipe, training.classes))


def score_cued(
    predictions: Sequence[StepPredictions], classes: Sequence[str], recipe: Recipe, lag: float = 0.0
) -> Scores:
    """Score the steps and the detection of each cue. `lag` is as for `score_steps`."""
    actions = [label for label, name in enumerate(classes) if not recipe.phases.is_idle(name)]

    def score_cues(runs: Sequence[StepPredictions]) -> Scores:
        labels, delays = events.cue_delays(runs)
        delays = delays[np.isin(labels, actions)]  # Returning to rest is no detection.
        return {
            "side": events.side_accuracy(runs, actions),
            "detection_rate": float(np.isfinite(delays).mean()) if len(delays) else None,
            "detection_delay": events.median_or_none(delays[np.isfinite(delays)]),
        }

    return score_steps(predictions, recipe.validation, score_cues, lag)


def _report(page: "Page", calibration: Calibration) -> None:
    from rtcalibrate.report import performance, steps

    runs, classes = calibration.fit.held_out, calibration.model.classes
    assert not isinstance(runs, TrialPredictions)
    performance.add_errors(page, *labelled_steps(runs), classes, "steps")
    steps.add_posteriors(page, runs, classes)
    steps.add_cue_delay(page, runs, classes)


PARADIGM = Paradigm(
    label=_label,
    time_events=_time_events,
    fit=_fit,
    score=score_cued,
    report=_report,
    task=PhaseTask,
)
