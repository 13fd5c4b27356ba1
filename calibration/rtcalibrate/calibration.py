"""Calibration: recordings and a recipe in, a model with its held-out scores out."""

import logging
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace
from threadpoolctl import threadpool_limits

from rtcalibrate.dataset.channels import plan_inputs
from rtcalibrate.dataset.classes import ClassSpec, class_patterns, marker_keys, parse_classes
from rtcalibrate.dataset.gaze import prepare_gaze
from rtcalibrate.dataset.provenance import check_repeats, describe_recording
from rtcalibrate.fitting.fit_references import with_references
from rtcalibrate.fitting.training import Calibration, TrainingSet
from rtcalibrate.paradigms import paradigm_of
from rtcalibrate.preprocessing.cleaning import CleanedInput
from rtcalibrate.recipes.loading import Overrides, RecipeSource, load_recipe, recipe_table
from rtcalibrate.recipes.recipe import Recipe
from rtcalibrate.scoring.predictions import Fit, Predictions
from rtcalibrate.scoring.proposed_rules import rules_text
from rtcalibrate.scoring.summary import Scores, with_verdict
from rtcalibrate.scoring.transfer import transfer_scores
from rtdecode._utils.errors import UserError
from rtdecode._utils.files import check_output
from rtdecode._utils.text import split_names
from rtdecode.data import Recording
from rtdecode.io import read_recordings
from rtdecode.model import Model

if TYPE_CHECKING:
    from rtcalibrate.report.html import Page

_FITTING_SHARE = 0.85  # of the progress bar

log = logging.getLogger(__name__)


def calibrate(
    recordings: Any,
    recipe: RecipeSource = "motor",
    *,
    classes: ClassSpec = None,
    channels: str | Iterable[str] | None = None,
    overrides: Overrides = (),
    report: str | Path | None = None,
    events: Sequence[str] | None = None,
    stream: str | None = None,
    device: Sequence[str] | None = None,
    progress: Callable[[float], None] | None = None,
) -> Model:
    """Fit a model on recordings, and score it on held-out parts of them.

    Parameters
    ----------
    recordings : path | mne.io.Raw | mne.Epochs | Recording, or a list of them
        The calibration data, with its markers, in the order of recording. For `ssvep`, an empty
        list gives a model from the classes' frequencies alone.
    recipe : str | Path | dict
        The name of a built-in recipe, a TOML file, or a dict that is laid out like one.
    classes : dict | list of str | None
        Each class's marker or markers, as ``{"left": "T1"}`` or ``["left=T1"]``. `*` stands for any
        text. If None, the recipe's classes, or else one class per marker.
    channels : str | list of str | None
        The channels of the recipe's first input. If None, the recipe chooses.
    overrides : dict | list of str
        Changes to the recipe, as ``{"emissions.shrinkage": 0.5}``.
    report : str | Path | None
        Where to write the HTML report. If None, none is written.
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
    model : Model
        Fitted on all the data. `model.scores` holds the cross-validated scores.

    Raises
    ------
    UserError
        If a recording or the recipe cannot be used, or a class has too little data.

    Examples
    --------
    >>> import rtcalibrate, rtdecode
    >>> model = rtcalibrate.calibrate("run.xdf", "motor", overrides={"validation.folds": 3})
    >>> rtdecode.save_model(model, "me.rtm")
    """
    settings = with_channels(load_recipe(recipe, overrides), channels)
    if isinstance(recordings, list | tuple) and not recordings:
        model = model_without_recordings(settings, classes)
        if report is not None:
            log.warning("Without a recording there are no scores, so no report is written.")
        return model
    opened = read_recordings(recordings, events=events, stream=stream, device=device)
    if report is not None:
        inputs = [recording.path for recording in opened if recording.path]
        check_report_path(Path(report), inputs, overwrite=False)
    result = run_calibration(opened, settings, classes, progress)
    if report is not None:
        report_page(result).write(Path(report))
    return result.model


def model_without_recordings(recipe: Recipe, classes: ClassSpec = None) -> Model:
    """The model of a recipe that needs no calibration data. Any other raises `UserError`."""
    if (make := paradigm_of(recipe).without_recordings) is None:
        raise UserError("There is nothing to calibrate on. Give one or more recordings.")
    model = make(recipe, parse_classes(classes) or parse_classes(recipe.classes))
    return model.replace(recipe=recipe_table(recipe))


def with_channels(recipe: Recipe, channels: str | Iterable[str] | None) -> Recipe:
    """The recipe with `channels` as those of its first input. None leaves it as it is."""
    if not (names := split_names(channels)):
        return recipe
    if recipe.inputs[0] == "emg":
        return replace(recipe, emg=replace(recipe.emg, channels=names))
    return replace(recipe, signal=replace(recipe.signal, channels=names))


def run_calibration(
    recordings: Sequence[Recording],
    recipe: Recipe,
    classes: ClassSpec = None,
    progress: Callable[[float], None] | None = None,
) -> Calibration:
    """Label, fit and score, and keep what the report needs.

    Parameters
    ----------
    recordings : sequence of Recording
        The calibration data.
    recipe : Recipe
        What to fit.
    classes : dict | list of str | None
        As for `calibrate`.
    progress : callable | None
        Called with the share of the work done, from 0 to 1.

    Returns
    -------
    calibration : Calibration
        The model, its held-out predictions and its training set.
    """
    if not recordings:
        raise UserError("There is nothing to calibrate on. Give one or more recordings.")
    classes = parse_classes(classes)  # It is read more than once, and may be a generator.
    report_progress = progress or (lambda share: None)
    paradigm, eyes = paradigm_of(recipe), None
    if recipe.gaze:
        eyes = prepare_gaze(
            recordings, recipe, classes or recipe.classes, is_trial_locked=paradigm.task is None
        )
        recordings, recipe, classes = eyes.recordings, eyes.recipe, eyes.classes
    # The matrices are small, and threads would only contend for them.
    with threadpool_limits(1):
        training = prepare_training(
            recordings, recipe, classes, lambda share: report_progress(_FITTING_SHARE * share)
        )
        used = [run.recording for run in training.runs]
        described = [describe_recording(recording, _sound_channels(training)) for recording in used]
        is_distinct = check_repeats(used, described)
        fit = paradigm.fit(training)
        scores = _score_fit(fit, training) | ({} if is_distinct else {"held_out": False})
    bad_channels: dict[str, str] = {}
    for name in training.cleaned:
        bad_channels |= training.input(name).bad_channels
        for note in getattr(training.input(name).stage, "notes", ()):
            log.info(note)
    for channel, reason in bad_channels.items():
        log.warning("The channel %s is %s, and is left out.", channel, reason)
    model = with_references(fit.model, training).replace(
        markers=dict(training.markers),
        recipe=recipe_table(training.recipe),
        training=tuple(described),
        scores={**scores, **fit.scores, "bad_channels": bad_channels},
    )
    if eyes:
        return Calibration(eyes.finish(model), fit, training)
    return Calibration(_with_patterns(model, recipe, classes), fit, training)


def _with_patterns(model: Model, recipe: Recipe, classes: ClassSpec) -> Model:
    """Keep the classes' `*` patterns, since later recordings may have other matches."""
    patterns = class_patterns(
        parse_classes(classes) or parse_classes(recipe.classes), model.markers
    )
    if model.trials and not model.speller:
        openers = tuple(pattern for own in patterns.values() for pattern in own)
        model = model.replace(trials=model.trials.replace(patterns=openers))
    return model.replace(marker_patterns=patterns)


def _sound_channels(training: TrainingSet) -> list[str]:
    first = training.recipe.inputs[0]
    channels, bad = training.cleaned[first].channels, training.input(first).bad_channels
    return [name for name in channels if name not in bad] or list(channels)


def _score_fit(fit: Fit, training: TrainingSet) -> Scores:
    """The held-out scores, how far they carry over, and any rules that they suggest."""
    recipe, classes = training.recipe, training.classes
    paradigm = paradigm_of(recipe)

    def score(predictions: Predictions) -> Scores:
        return paradigm.score(predictions, classes, recipe)

    scores = with_verdict(score(fit.held_out), classes, fit.baseline_name)
    scores |= transfer_scores(fit, scores, score, [run.name for run in training.runs])
    if paradigm.propose_rules:
        rules = paradigm.propose_rules(fit.held_out, classes, recipe) if scores["usable"] else []
        scores["proposed_rules"] = rules
        if rules:
            scores["proposed_settings"] = rules_text(rules)
    return scores


def prepare_training(
    recordings: Sequence[Recording],
    recipe: Recipe,
    classes: ClassSpec = None,
    progress: Callable[[float], None] = lambda share: None,
) -> TrainingSet:
    """Label the recordings and filter each input. The parameters are `run_calibration`'s."""
    given = parse_classes(classes) or parse_classes(recipe.classes)
    names, markers, runs = paradigm_of(recipe).label(recordings, recipe, given)
    used = [run.recording for run in runs]
    plans = plan_inputs(recipe, used)
    keys = marker_keys(markers)
    cleaned: dict[str, CleanedInput] = {p.name: CleanedInput(p, used, keys) for p in plans}
    recipe = replace(recipe, inputs=tuple(plan.name for plan in plans))
    return TrainingSet(recipe, markers, names, runs, cleaned, progress)


def check_report_path(path: Path, inputs: Sequence[Path], overwrite: bool) -> None:
    """Raise `UserError` if a report would replace anything but an earlier calibration's report."""
    check_output(path, inputs)
    if path.exists():  # Matplotlib is slow to load.
        from rtcalibrate.report.html.page import protect_other_pages
        from rtcalibrate.report.page import TITLE

        protect_other_pages(path, TITLE, overwrite)


def report_page(calibration: Calibration, name: str = "") -> "Page":
    """The HTML report of a calibration, with `name` in its title."""
    from rtcalibrate.report.page import build_report  # Matplotlib is slow to load.

    return build_report(calibration, paradigm_of(calibration.training.recipe).report, name)
