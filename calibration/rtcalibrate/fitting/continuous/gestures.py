"""The gesture decoder: one hidden state per class, each with its own covariance.

Muscles show a gesture for as long as it is held, so it needs no chain of phases. The filter thus
knows nothing of the cues' rhythm, and behaves the same in free use.
"""

from collections.abc import Sequence

import numpy as np

from rtcalibrate.dataset.cues import cue_at, cue_labels
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.continuous.filters import Labels, fit_groups
from rtcalibrate.fitting.continuous.task import UncalibratedModel
from rtcalibrate.fitting.emissions.gaussian import refit
from rtcalibrate.fitting.inputs import FittedInput
from rtcalibrate.fitting.observations import observe
from rtcalibrate.recipes.recipe import Recipe
from rtdecode._utils.errors import UserError
from rtdecode.inference.hmm import HiddenMarkovModel

_WIDENING = 1.3  # of a gesture's covariance: later, people repeat it less exactly than rest
_INDEPENDENT = 0.2  # s between features that count as independent
_DIRECT = 0.1  # the share of gestures that end in another one, and not in rest


class GestureTask:
    """Cued gestures, with or without rest between them. See `Task`."""

    has_csp_baseline = False

    def __init__(self, recipe: Recipe, classes: Sequence[str]) -> None:
        self._recipe, self._classes = recipe, classes
        self._is_rest = np.array([recipe.phases.is_idle(name) for name in classes])

    def for_inner_folds(self) -> "GestureTask":
        return self

    def labels_at(self, run: Run, times: np.ndarray) -> np.ndarray:
        return cue_labels(run, times)

    def fit_uncalibrated(
        self, sources: Sequence[FittedInput], runs: Sequence[Run]
    ) -> UncalibratedModel:
        front_ends = [source.front_end(fit_groups(source, runs, _labels)) for source in sources]
        step_rate, n_classes = front_ends[0].step_rate, len(self._classes)
        parts = [observe(sources, front_ends, run) for run in runs]
        # A cue's first moments are kept. They teach each class the way into it and out of it.
        labels = np.concatenate([cue_labels(r, p.t) for r, p in zip(runs, parts, strict=True)])
        emissions = []
        for index in range(len(front_ends)):
            usable = np.concatenate([part.valid[index] for part in parts]) & (labels >= 0)
            counts = np.bincount(labels[usable], minlength=n_classes)
            if counts.min() < step_rate:
                raise UserError(
                    f"Less than a second of '{self._classes[int(counts.argmin())]}' is clean. "
                    "Check the electrodes, and record it again."
                )
            values = np.concatenate([part.values[index] for part in parts])[usable]
            mixtures = refit(
                values, np.eye(n_classes)[labels[usable]], None, self._recipe.emissions
            )
            if mixtures.covariance != "shared":
                mixtures.covariances[~self._is_rest] *= _WIDENING
            tempering = min(1.0, 1 / (_INDEPENDENT * step_rate))
            emissions.append(mixtures.emissions(np.arange(n_classes), tempering))
        stay = float(np.mean(np.concatenate([run.ends - run.onsets for run in runs])))
        network = HiddenMarkovModel(
            states=tuple(self._classes),
            class_of_state=np.arange(n_classes),
            initial=np.full(n_classes, 1 / n_classes),
            transitions=self._transitions(-np.expm1(-1 / (stay * step_rate))),
            emissions=tuple(emissions),
        )
        return UncalibratedModel(front_ends, network)

    def _transitions(self, leave: float) -> np.ndarray:
        """Most gestures end in rest. Their order in the calibration is not learnt."""
        n_gestures = int((~self._is_rest).sum())
        weights = np.where(self._is_rest, 1 - _DIRECT, _DIRECT / max(n_gestures - 1, 1))
        successors = weights * (1 - np.eye(len(weights)))
        successors /= successors.sum(axis=1, keepdims=True)
        return leave * successors + (1 - leave) * np.eye(len(weights))


def _labels(run: Run, times: np.ndarray) -> Labels:
    labels = cue_labels(run, times)
    return Labels(cue_at(run.onsets, run.ends, times), labels, labels)
