"""What a fitter hands back: the model, and what models fitted without a run said about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rtdecode.model import Model


@dataclass(frozen=True, eq=False)
class StepPredictions:
    """A continuous model's output over one run.

    Attributes
    ----------
    name : str
        The recording's name.
    t : ndarray, shape (n_steps,)
        In seconds.
    p : ndarray, shape (n_steps, n_classes)
        The posteriors.
    valid : ndarray of bool, shape (n_steps,)
        Whether each step had evidence.
    y_true : ndarray of int, shape (n_steps,)
        Each step's class, or `UNLABELLED`.
    onsets, ends, labels : ndarray, shape (n_events,)
        The run's cues or movements, as in `Run`.
    baseline : ndarray, shape (n_steps, n_classes) | None
        A sliding-window classifier's probabilities.
    seconds_left_out : float
        How much of the time between the first and the last step is not scored.
    """

    name: str
    t: np.ndarray
    p: np.ndarray
    valid: np.ndarray
    y_true: np.ndarray
    onsets: np.ndarray
    ends: np.ndarray
    labels: np.ndarray
    baseline: np.ndarray | None = None
    seconds_left_out: float = 0.0

    def rows(self, kept: np.ndarray) -> "StepPredictions":
        """Only the steps that the mask `kept` selects."""
        columns = {name: getattr(self, name) for name in ("t", "p", "valid", "y_true", "baseline")}
        return replace(self, **{name: x[kept] for name, x in columns.items() if x is not None})


@dataclass(frozen=True, eq=False)
class TrialPredictions:
    """A trial-locked model's output, in order of run and time.

    Attributes
    ----------
    runs, onsets, labels : ndarray, shape (n_trials,)
        Each trial's run index, marker time in seconds, and class.
    latencies : ndarray, shape (n_steps,)
        In seconds from the marker.
    p : ndarray, shape (n_trials, n_steps, n_classes)
        The posteriors.
    valid : ndarray of bool, shape (n_trials,)
        Whether each trial had enough evidence.
    baseline : ndarray, shape (n_trials, n_classes) | None
        The probabilities from a classifier of the whole epoch, in the same folds.
    """

    runs: np.ndarray
    onsets: np.ndarray
    labels: np.ndarray
    latencies: np.ndarray
    p: np.ndarray
    valid: np.ndarray
    baseline: np.ndarray | None = None

    @staticmethod
    def join(parts: Sequence["TrialPredictions"]) -> "TrialPredictions":
        """The trials of all parts, in order of run and time."""
        names = ["runs", "onsets", "labels", "p", "valid"]
        names += ["baseline"] * all(part.baseline is not None for part in parts)
        columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
        order = np.lexsort((columns["onsets"], columns["runs"]))
        ordered = {name: column[order] for name, column in columns.items()}
        return TrialPredictions(latencies=parts[0].latencies, **ordered)


Predictions = Sequence[StepPredictions] | TrialPredictions


class LaterPredictions(NamedTuple):
    """What a model of the first `n_earlier` recordings says about the next `n_later`."""

    n_earlier: int
    n_later: int
    predictions: Predictions


@dataclass(frozen=True, eq=False)
class Fit:
    """What a fitter returns.

    Attributes
    ----------
    model : Model
        Fitted on all the data.
    held_out : sequence of StepPredictions | TrialPredictions
        Each fold's predictions for the data that it did not see.
    baseline_name : str
        Describes the classifier behind the predictions' `baseline`.
    patterns : mapping of ndarray, shape (n_channels,)
        Scalp patterns of the first input for the report, by title.
    scores : mapping
        Further held-out scores, as plain JSON values.
    later : sequence of LaterPredictions
        The predictions for later recordings, by models of the earlier ones.
    without_cue_response : sequence of StepPredictions
        As `held_out`, but decoded with the response to each cue cut out.
    with_cue_response : sequence of StepPredictions
        The same steps of `held_out`, for comparison.
    """

    model: Model
    held_out: Predictions
    baseline_name: str = ""
    patterns: Mapping[str, np.ndarray] = field(default_factory=dict)
    scores: Mapping[str, object] = field(default_factory=dict)
    later: Sequence[LaterPredictions] = ()
    without_cue_response: Sequence[StepPredictions] = ()
    with_cue_response: Sequence[StepPredictions] = ()
