"""Scoring a model on recordings, through the same decoder that runs live."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from rtcalibrate.dataset.classes import (
    Classes,
    ClassSpec,
    count_events,
    count_markers,
    marker_keys,
    parse_classes,
    resolve_classes,
)
from rtcalibrate.dataset.gaze import add_eye_markers
from rtcalibrate.dataset.labelling import label_runs
from rtcalibrate.dataset.provenance import find_shared
from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.trials.means import score_means
from rtcalibrate.paradigms import paradigm_of
from rtcalibrate.recipes.loading import recipe_of
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.marked_bad import hit_spans, unscored, without_bad_spans
from rtcalibrate.scoring.predictions import StepPredictions, TrialPredictions
from rtcalibrate.scoring.summary import Scores, with_verdict
from rtdecode._utils.errors import UserError, listing, suggestion
from rtdecode._utils.names import marker_key
from rtdecode.closed_loop import rule_scores
from rtdecode.closed_loop.settings import LoopSettings, load_loop_settings
from rtdecode.closed_loop.stimuli import replayed_run
from rtdecode.data import Recording
from rtdecode.decoder.offline import decode_recording
from rtdecode.decoder.steps import Steps
from rtdecode.io import read_recordings
from rtdecode.io.marked_bad import in_spans, seconds_in_spans
from rtdecode.model import Model, load_model

log = logging.getLogger(__name__)


def evaluate(
    model: Model | str | Path,
    recordings: Any,
    *,
    classes: ClassSpec = None,
    settings: str | Path | None = None,
    false_alarms: float | None = None,
    events: Sequence[str] | None = None,
    stream: str | None = None,
    device: Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> dict[str, Any]:
    """Score a model on recordings, with the same decoder that runs live.

    Parameters
    ----------
    model : Model | str | Path
        A model, or its `.rtm` file.
    recordings : path | mne.io.Raw | mne.Epochs | Recording, or a list of them
        The test data, with its markers.
    classes : dict | list of str | None
        Markers other than those of calibration, as ``{"left": "T1"}``.
    settings : str | Path | None
        A TOML file of decision rules, to be replayed and scored.
    false_alarms : float | None
        With `settings`, find each rule's threshold that keeps to this many false alarms per minute.
    events : sequence of str | None
        Tables of events to take the markers from, as `--events`.
    stream : str | None
        The stream to read from a file that has several, as `--stream`.
    device : sequence of str | None
        Changes to how the device's channels are read, as `--device`.
    progress : callable | None
        Called with the share of the work done, from 0 to 1.

    Returns
    -------
    scores : dict
        Plain JSON values, among them `balanced_accuracy`, `auc`, `log_loss` (in nats),
        `calibration_error`, `chance`, `p_value` and `usable`. `held_out` is False if a recording
        shares samples with those that the model was fitted on.

    Raises
    ------
    UserError
        If a recording cannot be read, or lacks the model's channels or markers.

    Examples
    --------
    >>> import rtcalibrate
    >>> scores = rtcalibrate.evaluate("me.rtm", "later.xdf")
    >>> accuracy = scores["balanced_accuracy"]
    """
    model = model if isinstance(model, Model) else load_model(Path(model))
    rules = (loop := _loop_settings(settings, false_alarms)).rules
    recipe = recipe_of(model)
    paradigm = paradigm_of(recipe)
    opened = read_recordings(recordings, events=events, stream=stream, device=device)
    if not opened:
        raise UserError("There is nothing to evaluate on. Give one or more recordings.")
    overlap = _check_overlap(model, opened)
    if model.gaze:
        opened = [add_eye_markers(recording, model.gaze) for recording in opened]
    model, runs = _labelled(model, recipe, opened, classes)

    decoded: list[Steps] = []
    if rules or paradigm.task:
        for run in runs:
            decoded.append(decode_recording(model, run.recording))
            if progress:
                progress(len(decoded) / len(runs))
    predictions: list[StepPredictions] | TrialPredictions
    if paradigm.task is None:
        predictions = paradigm.predict(model, runs)
    else:
        task = paradigm.task(recipe, model.classes)
        predictions = []
        for run, steps in zip(runs, decoded, strict=True):
            labels = (task.labels_at(run, steps.t), run.onsets, run.ends, run.labels)
            whole = StepPredictions(run.name, steps.t, steps.p, steps.valid, *labels)
            predictions.append(without_bad_spans(whole, run, recipe))
    scores = with_verdict(paradigm.score(predictions, model.classes, recipe), model.classes)
    scores |= {"recordings": [run.name for run in runs], **overlap}
    if model.trials and model.network:
        scores["means"] = score_means(model, runs)
    if rules:
        pairs = zip(runs, decoded, strict=True)
        replays = [_replayed(loop, model, recipe, run, steps) for run, steps in pairs]
        scores["rules"] = rule_scores.score_rules(rules, model.classes, replays, false_alarms)
    return scores


def _check_overlap(model: Model, recordings: Sequence[Recording]) -> Scores:
    """Warn of samples that the model was fitted on, and give the scores' keys on that."""
    shared = [found for recording in recordings for found in find_shared(recording, model.training)]
    for found in shared:
        log.warning(
            "The model was fitted on %(recording)s, so these scores flatter it: about "
            "%(seconds).0f s of it are in the training recording %(training)s.",
            found,
        )
    is_sketched = all("sketch" in entry for entry in model.training)
    check = "samples" if is_sketched else "copies"
    return {"held_out": not shared, "shared": shared, "overlap_check": check}


def _loop_settings(settings: str | Path | None, false_alarms: float | None) -> LoopSettings:
    if settings is None:
        if false_alarms is not None:
            raise UserError("--false-alarms picks the thresholds of rules. Give --settings too.")
        return LoopSettings()
    if not (loop := load_loop_settings(Path(settings))).rules:
        raise UserError(f"{settings} has no rule. Add a [[rules]] table.")
    return loop


def _labelled(
    model: Model, recipe: Recipe, recordings: Sequence[Recording], given: ClassSpec
) -> tuple[Model, tuple[Run, ...]]:
    """The runs, and the model with its trials opened by the markers now in force."""
    changed = parse_classes(given)
    for name in changed:
        if name not in model.classes:
            raise UserError(f"The model has no class '{name}'. {suggestion(name, model.classes)}")
    markers: Classes = dict(model.markers or {name: (name,) for name in model.classes})
    known = marker_keys(markers)
    for key in count_events(recordings):
        if key not in known and (matched := model.class_by_pattern(key)):
            markers[matched] = (*markers[matched], key)
    paradigm = paradigm_of(recipe)
    if paradigm.derive_markers and (
        derived := paradigm.derive_markers(recordings, recipe, markers | changed)
    ):
        recordings, markers = derived
    elif changed:
        changed = resolve_classes(changed, recordings)
        taken = marker_keys(changed)
        markers = {name: tuple(set(keys) - taken) for name, keys in markers.items()} | changed
    counts = count_markers(recordings)
    if not any(counts[key] for keys in markers.values() for key in keys):
        named: Classes = {name: (marker_key(name),) for name in markers}
        if all(counts[key] for (key,) in named.values()):
            markers = changed = named
    wanted = [key for keys in markers.values() for key in keys]
    if not any(counts[key] for key in wanted):
        raise UserError(
            f"None of the model's markers ({listing(wanted)}) occurs. These do: "
            f"{listing(counts, 20)}. Give --class NAME=MARKER for {listing(markers)}."
        )
    if absent := [name for name, keys in markers.items() if not any(counts[key] for key in keys)]:
        log.warning("There is no marker of %s, so the scores leave it out.", listing(absent))
    if model.trials and changed and not model.gaze:
        model = model.replace(trials=model.trials.with_openers(wanted))
    runs = label_runs(recordings, recipe, model.classes, markers, paradigm.time_events)
    if not runs:
        raise UserError("No class marker falls within a recording. Check the markers' times.")
    return model, runs


def _replayed(
    loop: LoopSettings, model: Model, recipe: Recipe, run: Run, steps: Steps
) -> rule_scores.ReplayedRun:
    """What the rules would have read, less the time and the events that are marked as bad."""
    starts, stops = hit_spans(run, recipe)
    is_spoilt, spans = unscored(run, starts, stops)
    columns = (column[~is_spoilt] for column in (run.labels, run.onsets, starts, stops))
    events = [
        rule_scores.Event(model.classes[label], *map(float, times))
        for label, *times in zip(*columns, strict=True)
    ]
    if len(spans):
        steps = steps.rows(~in_spans(steps.t, spans))
    left_out = float(seconds_in_spans(steps.t[:1], steps.t[-1:], spans).sum())
    replayed = replayed_run(loop, model, steps, run.recording, events)
    return replayed._replace(seconds_left_out=left_out)
