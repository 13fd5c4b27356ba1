"""Leaving the spans that are annotated as bad out of the scores."""

from dataclasses import replace

import numpy as np

from rtcalibrate.dataset.runs import Run
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import StepPredictions
from rtdecode.io.marked_bad import in_spans, merge_spans, seconds_in_spans


def hit_spans(run: Run, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    """The starts and stops, in seconds, between which a detection of each event is a hit."""
    if not run.is_self_paced:
        return run.onsets, run.ends
    earliest, latest = recipe.movement.window
    return run.onsets + earliest, run.onsets + latest


def unscored(run: Run, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find what a run's bad spans take out of the scores.

    An event is left out if most of its time is bad. So is the remainder of that time, in which a
    detection would otherwise count as a false alarm.

    Parameters
    ----------
    run : Run
        The data.
    starts, stops : ndarray, shape (n_events,)
        The time in which each event is to be detected, in seconds.

    Returns
    -------
    is_spoilt : ndarray of bool, shape (n_events,)
        The events to leave out.
    spans : ndarray, shape (n_spans, 2)
        The times to leave out, in seconds.
    """
    is_spoilt = 2 * seconds_in_spans(starts, stops, run.bad) > stops - starts
    if run.is_self_paced:
        is_spoilt |= in_spans(run.onsets, run.bad)
    return is_spoilt, merge_spans([*run.bad, *np.column_stack([starts, stops])[is_spoilt]])


def without_bad_spans(steps: StepPredictions, run: Run, recipe: Recipe) -> StepPredictions:
    """The predictions for a run, less its `unscored` steps and events."""
    if not len(run.bad):
        return steps
    is_spoilt, spans = unscored(run, *hit_spans(run, recipe))
    kept = steps.rows(~in_spans(steps.t, spans))
    left_out = seconds_in_spans(kept.t[:1], kept.t[-1:], spans).sum()
    events = {name: getattr(kept, name)[~is_spoilt] for name in ("onsets", "ends", "labels")}
    return replace(kept, **events, seconds_left_out=float(left_out))
