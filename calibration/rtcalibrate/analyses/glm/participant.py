"""The whole analysis of one participant."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtcalibrate.analyses.glm import behaviour
from rtcalibrate.analyses.glm.cleaning import clean_recordings
from rtcalibrate.analyses.glm.estimates import Estimates, OverlapRegression
from rtcalibrate.analyses.glm.settings import STIMULUS, Component, GlmSettings, Regressor
from rtcalibrate.analyses.glm.trials import Trial, find_trials, place_events, reject_trials
from rtcalibrate.dataset.classes import Classes, count_events, marker_keys, resolve_classes
from rtcalibrate.preprocessing.filtering import pick_channels
from rtcalibrate.spatial.electrodes import PAPER_GROUPS, group_projection
from rtcalibrate.spatial.sobi import OcularCleaning
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import channel_key, marker_key
from rtdecode.data import Recording
from rtdecode.gaze.alignment import align
from rtdecode.gaze.events import EyeEvent, is_eye_marker
from rtdecode.gaze.recordings import ended_events, gaze_signal, track, with_markers
from rtdecode.gaze.tracker import GazeUpdate


@dataclass(frozen=True)
class ParticipantAnalysis:
    """One participant's results. `mixing` (n_electrodes, n_channels) makes the `electrodes`."""

    recordings: tuple[str, ...]
    channels: tuple[str, ...]
    rate: float
    conditions: tuple[str, ...]
    electrodes: tuple[str, ...]
    mixing: np.ndarray
    components: tuple[Component, ...]
    trials: list[Trial]
    estimates: Estimates
    eye_events: list[list[EyeEvent]]
    fixations: behaviour.Fixations
    answers: behaviour.Answers
    ocular: OcularCleaning | None
    notes: list[str]

    @property
    def response_names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self.estimates.responses))

    def kept(self, condition: str) -> int:
        return len(self.estimates.single_trials[condition])


def analyse(
    recordings: Sequence[Recording],
    settings: GlmSettings,
    gaze: Sequence[Recording] = (),
    responses: Sequence[Path] = (),
    participant: str = "",
) -> ParticipantAnalysis:
    """Estimate one participant's overlapping responses.

    Parameters
    ----------
    recordings : sequence of Recording
        The EEG runs.
    settings : GlmSettings
    gaze : sequence of Recording
        The tracker's file for each run, if gaze was recorded separately.
    responses : sequence of Path
        Tables of the participant's answers.
    participant : str
        Selects rows from tables that list several participants.

    Returns
    -------
    analysis : ParticipantAnalysis
    """
    channels = pick_channels(recordings, settings.channels)
    requested = settings.classes or _default_classes(recordings, settings)
    recordings, notes = _aligned(recordings, gaze, settings)
    classes = resolve_classes(requested, recordings)
    gaze_updates = _eye_events(recordings, classes, settings)
    recordings = [
        with_markers(*pair) for pair in zip(recordings, gaze_updates, strict=False)
    ] or recordings
    design = _design(recordings, settings, bool(gaze_updates))
    components = settings.measured(design)

    trials = find_trials(recordings, classes)
    answers = _answers(trials, recordings, classes, settings, responses, participant)
    eye_events = [ended_events(update) for update in gaze_updates]
    fixations = behaviour.trial_fixations(trials, eye_events, settings.stop) if gaze_updates else {}
    if any(regressor.follows_eyes for regressor in design.values()):
        for index, of_trial in fixations.items():
            trials[index].fixations = len(of_trial)

    blinks = [update.rejections for update in gaze_updates] or [[] for _ in recordings]
    cleaned = clean_recordings(recordings, channels, blinks, settings, marker_keys(classes))
    runs = cleaned.runs
    reject_trials(trials, runs, settings)
    conditions = _conditions(trials, classes, settings, notes)
    events = [
        place_events(recording, run, index, trials, design, settings.stop)
        for index, (recording, run) in enumerate(zip(recordings, runs, strict=True))
    ]
    electrodes, mixing = _virtual_electrodes(runs[0].channels, channels, settings)
    regression = OverlapRegression(runs, events, trials, conditions, design, settings)
    return ParticipantAnalysis(
        recordings=tuple(recording.name for recording in recordings),
        channels=runs[0].channels,
        rate=runs[0].rate,
        conditions=conditions,
        electrodes=electrodes,
        mixing=mixing,
        components=components,
        trials=trials,
        estimates=regression.estimate(components, mixing),
        eye_events=eye_events,
        fixations=fixations,
        answers=answers,
        ocular=cleaned.ocular,
        notes=[*notes, *cleaned.notes],
    )


def _default_classes(recordings: Sequence[Recording], settings: GlmSettings) -> Classes:
    """A condition for each marker that has no other role."""
    named = {**settings.regressors, **{f"answer {k}": v for k, v in settings.answers.items()}}
    taken = {key for keys in named.values() for key in keys}
    return {
        key: (key,)
        for key in sorted(count_events(recordings))
        if key not in taken and not is_eye_marker(key)
    }


def _aligned(
    recordings: Sequence[Recording], gaze: Sequence[Recording], settings: GlmSettings
) -> tuple[Sequence[Recording], list[str]]:
    if not gaze:
        return recordings, []
    if len(gaze) != len(recordings):
        raise UserError(
            f"There are {len(recordings)} recordings and {len(gaze)} gaze files. Give a gaze file "
            "for each recording, in the same order."
        )
    joined = [
        align(eeg, eyes, settings.pairs, settings.tolerance)
        for eeg, eyes in zip(recordings, gaze, strict=True)
    ]
    notes = [f"{eyes.name}: {alignment}" for eyes, alignment in zip(gaze, joined, strict=True)]
    return [alignment.recording for alignment in joined], notes


def _eye_events(
    recordings: Sequence[Recording], classes: Classes, settings: GlmSettings
) -> list[GazeUpdate]:
    if not any(map(gaze_signal, recordings)):
        return []
    starts = tuple(key for keys in classes.values() for key in keys)
    gaze = settings.gaze.replace(trial_start=starts, trial_duration=settings.stop)
    return [track(recording, gaze) for recording in recordings]


def _design(
    recordings: Sequence[Recording], settings: GlmSettings, has_gaze: bool
) -> dict[str, Regressor]:
    design = settings.design(has_gaze)
    for name, regressor in design.items():
        if name == STIMULUS:
            continue
        try:
            keys = resolve_classes({name: regressor.markers}, recordings)[name]
        except UserError as error:
            if regressor.follows_eyes and not has_gaze:
                raise UserError(
                    f"The regressor '{name}' needs gaze, which {recordings[0].name} lacks. "
                    "Give the tracker's file with --gaze."
                ) from None
            if not settings.regressors:
                raise UserError(
                    f"The gaze shows no {name}. Check its events with `rtdecode gaze`, or choose "
                    "the event types with --regressor."
                ) from None
            raise UserError(str(error).replace("class", "regressor")) from None
        design[name] = regressor._replace(markers=tuple(map(marker_key, keys)))
    return design


def _answers(
    trials: Sequence[Trial],
    recordings: Sequence[Recording],
    classes: Classes,
    settings: GlmSettings,
    tables: Sequence[Path],
    participant: str,
) -> behaviour.Answers:
    answers: behaviour.Answers = []
    in_step = False
    if tables:
        answers, in_step = behaviour.answers_from_tables(trials, tables, participant, classes)
    elif settings.answers:
        if not set(settings.answers) & set(classes):
            raise UserError(f"Name each --answer after its condition: {listing(classes)}.")
        answers, in_step = (
            behaviour.answers_from_markers(trials, recordings, settings.answers),
            True,
        )
    if settings.by_answer:
        if not in_step:
            raise UserError(
                "--by-response needs a response for each trial, in the order of the recording. "
                "Give --responses with a row a trial, or --answer."
            )
        for trial in trials:
            trial.condition = trial.answer or ""
            trial.rejected = "" if trial.answer in classes else "no condition as its response"
    return answers


def _conditions(
    trials: Sequence[Trial], classes: Classes, settings: GlmSettings, notes: list[str]
) -> tuple[str, ...]:
    """Those with enough trials. The others' events stay in the design, as they still overlap."""
    kept = Counter(trial.condition for trial in trials if not trial.rejected)
    enough = tuple(name for name in classes if kept[name] >= max(1, settings.min_trials))
    if not enough:
        reasons = Counter(trial.rejected for trial in trials if trial.rejected)
        lost = listing(f"{n_trials} for {reason}" for reason, n_trials in reasons.most_common())
        raise UserError(
            f"No condition keeps {max(1, settings.min_trials)} trials, of {len(trials)} in all "
            f"(rejected: {lost}). Name the stimuli with --class, or loosen --min-trials, --reject "
            "or --min-fixations."
        )
    if few := [f"{name} ({kept[name]})" for name in classes if name not in enough]:
        notes.append(
            f"Left out for having fewer than {settings.min_trials} trials: {listing(few)}."
        )
    return enough


def _virtual_electrodes(
    channels: Sequence[str], recorded: Sequence[str], settings: GlmSettings
) -> tuple[tuple[str, ...], np.ndarray]:
    """The groups asked for, or the paper's; or each channel if the cap lacks most of those."""
    keys = set(map(channel_key, channels))
    covered = sum(bool(keys & set(map(channel_key, group))) for group in PAPER_GROUPS.values())
    if not settings.electrodes and (covered < 4 or len(channels) <= 8):
        return tuple(channels), np.eye(len(channels))
    projection = group_projection(settings.electrodes, channels, recorded)
    return tuple(projection.names), projection.filters
