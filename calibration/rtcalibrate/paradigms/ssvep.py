"""The kind `ssvep`: looking at one of several flickering lights. It is cued like `phases`."""

from collections.abc import Sequence
from dataclasses import replace

from rtcalibrate.dataset.classes import Classes
from rtcalibrate.fitting.continuous.ssvep import SsvepTask, model_from_frequencies
from rtcalibrate.fitting.training import TrainingSet
from rtcalibrate.paradigms import phases
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import Fit, StepPredictions
from rtcalibrate.scoring.summary import Scores
from rtdecode._utils.errors import UserError
from rtdecode.model import Model

_LOOKING = 0.5  # s for the eyes to move and the response to build up


def _fit(training: TrainingSet) -> Fit:
    from rtcalibrate.fitting.continuous.validation import fit_continuous

    return fit_continuous(training, SsvepTask(training.recipe, training.classes))


def _score(
    predictions: Sequence[StepPredictions], classes: Sequence[str], recipe: Recipe
) -> Scores:
    # The evidence lags the cue, so rotations that undo the lag would beat the true labels.
    lag = _LOOKING + max(group.smoothing for group in recipe.active_features.values())
    return phases.score_cued(predictions, classes, recipe, lag)


def _without_recordings(recipe: Recipe, markers: Classes) -> Model:
    markers = markers or {name: (name,) for name in recipe.ssvep.frequencies}
    if not markers:
        raise UserError(
            "Give recordings to calibrate on, or else the lights' frequencies, as in --class 13 "
            "--class 17."
        )
    if not any(name.casefold() == "rest" for name in markers):
        markers = {"rest": ("rest",), **markers}
    return model_from_frequencies(recipe, list(markers)).replace(markers=dict(markers))


PARADIGM = replace(
    phases.PARADIGM, fit=_fit, task=SsvepTask, score=_score, without_recordings=_without_recordings
)
