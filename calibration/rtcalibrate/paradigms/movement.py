"""The kind `movement`: self-paced movements, marked by key presses or found in the EMG."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from rtcalibrate.dataset.bursts import mark_bursts, names_muscles, needs_bursts
from rtcalibrate.dataset.classes import Classes, count_events
from rtcalibrate.dataset.labelling import (
    LabelledRuns,
    label_for_training,
    require_markers,
    training_markers,
)
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.movement import MovementTask
from rtcalibrate.fitting.training import Calibration, TrainingSet
from rtcalibrate.paradigms.paradigm import MarkedRecordings, Paradigm
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring import events
from rtcalibrate.scoring.predictions import Fit, StepPredictions, TrialPredictions
from rtcalibrate.scoring.proposed_rules import propose_rules
from rtcalibrate.scoring.summary import Scores, labelled_steps, score_steps
from rtdecode._utils.errors import UserError
from rtdecode.data import Recording

if TYPE_CHECKING:
    from rtcalibrate.report.html import Page


def _label(recordings: Sequence[Recording], recipe: Recipe, markers: Classes) -> LabelledRuns:
    if needs_bursts(recipe, recordings, markers):
        recordings, markers = mark_bursts(recordings, recipe, markers)
    elif not markers and not count_events(recordings):
        raise UserError(
            "There are no markers. Record the key presses too, or take the movements from the EMG "
            "by naming its channels with --set emg.channels=A,B."
        )
    markers, rest = training_markers(recordings, markers), recipe.movement.rest
    markers.pop(rest, None)
    if not markers:
        raise UserError(f"Only '{rest}' is marked. Give a movement as --class NAME=MARKER.")
    labelled = label_for_training(recordings, recipe, markers, _time_events, rest)
    require_markers(labelled, recordings)
    return labelled


def _time_events(run: Run, recipe: Recipe, classes: Sequence[str]) -> Run:
    if "epoch" in run.recording.main.info.meta:
        raise UserError(
            "Epochs lack the time between the movements, in which false alarms occur. Give the Raw."
        )
    return replace(run, is_self_paced=True)


def _derive_markers(
    recordings: Sequence[Recording], recipe: Recipe, markers: Classes
) -> MarkedRecordings | None:
    if names_muscles(recipe, recordings, markers):
        return mark_bursts(recordings, recipe, markers)
    return None


def _fit(training: TrainingSet) -> Fit:
    from rtcalibrate.fitting.continuous.baselines import svm_scores
    from rtcalibrate.fitting.continuous.validation import fit_continuous

    task = MovementTask(training.recipe, training.classes)
    return fit_continuous(training, task, svm_scores if "eeg" in training.cleaned else None)


def _score(
    predictions: Sequence[StepPredictions], classes: Sequence[str], recipe: Recipe
) -> Scores:
    def score_movements(runs: Sequence[StepPredictions]) -> Scores:
        detections = events.detect_movements(runs, recipe.movement.window)
        return {
            "movements": detections.movements,
            "detection_rate": len(detections.leads) / max(detections.movements, 1),
            "false_alarms_per_minute": detections.false_alarms / events.minutes(runs),
            "lead_time": events.median_or_none(detections.leads),
            "side_error": events.side_error(runs, recipe.movement.muscle_start),
        }

    return score_steps(predictions, recipe.validation, score_movements)


def _propose_rules(
    predictions: Sequence[StepPredictions], classes: Sequence[str], recipe: Recipe
) -> list[Scores]:
    return propose_rules(predictions, classes, recipe.movement)


def _report(page: "Page", calibration: Calibration) -> None:
    from rtcalibrate.report import performance, steps

    runs, classes = calibration.fit.held_out, calibration.model.classes
    assert not isinstance(runs, TrialPredictions)
    performance.add_errors(page, *labelled_steps(runs), classes, "steps")
    steps.add_posteriors(page, runs, classes)
    steps.add_movement_delay(page, runs, classes, calibration.training.recipe.movement.window)


PARADIGM = Paradigm(
    label=_label,
    time_events=_time_events,
    fit=_fit,
    score=_score,
    report=_report,
    task=MovementTask,
    derive_markers=_derive_markers,
    propose_rules=_propose_rules,
)
