"""What a kind of recipe must supply."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rtcalibrate.dataset.classes import Classes
from rtcalibrate.dataset.labelling import (
    EventTimer,
    LabelledRuns,
)
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.task import Task
from rtcalibrate.fitting.training import Calibration, TrainingSet
from rtcalibrate.fitting.trials.predict import predict_trials
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import Fit, TrialPredictions
from rtcalibrate.scoring.summary import Scores
from rtdecode.data import Recording
from rtdecode.model import Model

if TYPE_CHECKING:
    from rtcalibrate.report.html import Page

MarkedRecordings = tuple[list[Recording], Classes]


@dataclass(frozen=True, kw_only=True)
class Paradigm:
    """The functions that carry out one kind of recipe.

    Parameters
    ----------
    label : callable
        ``label(recordings, recipe, markers)`` gives the runs to fit on, and refuses too little
        data. `markers` holds the classes that the user named, if any.
    time_events : callable
        ``time_events(run, recipe, classes)`` gives the run with its events' ends settled.
    fit : callable
        ``fit(training)`` gives the model and its held-out predictions.
    score : callable
        ``score(predictions, classes, recipe)`` gives the scores as plain JSON values.
    report : callable
        ``report(page, calibration)`` adds the sections on the held-out predictions.
    task : callable | None
        ``task(recipe, classes)`` gives the `Task` that labels each step of a continuous decoder.
        None for a trial-locked one.
    derive_markers : callable | None
        ``derive_markers(recordings, recipe, markers)`` gives recordings and classes with markers
        taken from the signal, or None if the recorded markers are to be used.
    propose_rules : callable | None
        ``propose_rules(predictions, classes, recipe)`` gives decision rules with their figures.
    predict : callable
        ``predict(model, runs)`` gives a trial-locked model's predictions, for `evaluate`.
    without_recordings : callable | None
        ``without_recordings(recipe, markers)`` gives a model that needs no calibration data.
    """

    label: Callable[[Sequence[Recording], Recipe, Classes], LabelledRuns]
    time_events: EventTimer
    fit: Callable[[TrainingSet], Fit]
    score: Callable[[Any, Sequence[str], Recipe], Scores]
    report: Callable[["Page", Calibration], None]
    task: Callable[[Recipe, Sequence[str]], Task] | None = None
    derive_markers: (
        Callable[[Sequence[Recording], Recipe, Classes], MarkedRecordings | None] | None
    ) = None
    propose_rules: Callable[[Any, Sequence[str], Recipe], list[Scores]] | None = None
    predict: Callable[[Model, Sequence[Run]], TrialPredictions] = predict_trials
    without_recordings: Callable[[Recipe, Classes], Model] | None = None
