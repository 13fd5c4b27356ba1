"""How far the held-out scores carry over: to later recordings, and to use without cues."""

from collections.abc import Callable, Sequence

from rtcalibrate.scoring.predictions import Fit, LaterPredictions, Predictions, TrialPredictions
from rtcalibrate.scoring.summary import Scores
from rtcalibrate.scoring.wording import TITLES
from rtdecode._utils.errors import UserError

CUE_RESPONSE = 1.0  # s: evoked potentials and a glance at the cue are over by then

# The time cut out moves every detection, so only the scores of single steps stay comparable.
_OF_STEPS = ("balanced_accuracy", "auc", "log_loss", "calibration_error")

Scorer = Callable[[Predictions], Scores]


def transfer_scores(fit: Fit, held_out: Scores, score: Scorer, names: Sequence[str]) -> Scores:
    """Score a fit's predictions for later recordings, and those without the cue response.

    Parameters
    ----------
    fit : Fit
        Holds the predictions.
    held_out : dict
        The scores of `fit.held_out`, with their verdict.
    score : callable
        Gives the paradigm's scores of some predictions.
    names : sequence of str
        The training recordings, in order.

    Returns
    -------
    scores : dict
        `later` and `without_cue_response`, each if the fit has predictions that can be scored.
    """
    scores = {}
    rows = []
    for part in fit.later:
        if figures := _figures(score, part.predictions, (*TITLES, "chance")):
            tested = list(names[part.n_earlier :][: part.n_later])
            rows.append({"fitted_on": list(names[: part.n_earlier]), "tested": tested, **figures})
    if rows:
        pooled = _figures(score, _pooled(fit.later), (*TITLES, "chance", "p_value"))
        scores["later"] = pooled | {"splits": rows}
    if figures := _figures(score, fit.without_cue_response, _OF_STEPS):
        # On the same steps, or cutting out the reaction time's errors would hide a loss.
        uncut = _figures(score, fit.with_cue_response, (*_OF_STEPS, "chance"))
        gain = uncut["balanced_accuracy"] - uncut["chance"]["balanced_accuracy"]
        lost = uncut["balanced_accuracy"] - figures["balanced_accuracy"]
        share = min(max(lost / gain, 0.0), 1.0) if held_out["usable"] and gain > 0 else None
        comparison = {"seconds": CUE_RESPONSE, "share": share, "uncut": uncut}
        scores["without_cue_response"] = figures | comparison
    return scores


def _figures(score: Scorer, predictions: Predictions, keys: Sequence[str]) -> Scores:
    if not predictions:
        return {}
    try:
        scores = score(predictions)
    except UserError:  # No step or trial of these has a class.
        return {}
    return {key: scores[key] for key in keys if key in scores}


def _pooled(later: Sequence[LaterPredictions]) -> Predictions:
    parts = [part.predictions for part in later]
    if trials := [part for part in parts if isinstance(part, TrialPredictions)]:
        return type(trials[0]).join(trials)
    return [run for part in parts if not isinstance(part, TrialPredictions) for run in part]
