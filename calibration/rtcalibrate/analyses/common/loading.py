"""From a participant's files to trials, and from channels to sources."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rtcalibrate.dataset.classes import Classes, marker_keys, resolve_classes
from rtcalibrate.group.participants import Participant
from rtcalibrate.group.reading import ReadOptions
from rtcalibrate.preprocessing.bad_channels import probe_channels
from rtcalibrate.preprocessing.filtering import (
    FilteredSignal,
    filter_signal,
    pick_channels,
)
from rtcalibrate.preprocessing.offline_epochs import (
    EpochSettings,
    OfflineEpochs,
    cut_epochs,
    make_reference,
)
from rtcalibrate.spatial.electrodes import group_projection
from rtcalibrate.spatial.nonstationary import find_sources
from rtcalibrate.spatial.projection import Projection
from rtcalibrate.spatial.sobi import OcularCleaning, fit_ocular_cleaning
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.text import split_names
from rtdecode.data import Recording
from rtdecode.io.marked_bad import bad_spans, marked_bad_channels, without_spans

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LoadSettings:
    """How the single-trial analyses turn files into epochs.

    Attributes
    ----------
    classes : sequence of str
        As `--class` gives them.
    channels : str | None
        `A,B,C`. If None, all EEG channels.
    epochs : EpochSettings
    sobi : bool
        Whether to remove ocular sources.
    eog : str | None
        The channels that mark them, as `A,B-C`. It implies `sobi`.
    reading : ReadOptions
    """

    classes: Sequence[str] = ()
    channels: str | None = None
    epochs: EpochSettings = field(default_factory=EpochSettings)
    sobi: bool = False
    eog: str | None = None
    reading: ReadOptions = field(default_factory=ReadOptions)


@dataclass(frozen=True)
class SpaceSettings:
    """The signals to analyse.

    Attributes
    ----------
    kind : {"channels", "sources", "dipoles", "groups"}
    n_sources : int | None
        For `sources`. If None, cross-validation decides.
    order : {"mee", "mnse"}
        For `sources`, as in `find_sources`.
    dipoles : str
        For `dipoles`, as in `dipole_projection`.
    """

    kind: str = "sources"
    n_sources: int | None = None
    order: str = "mee"
    dipoles: str = "paper"


@dataclass(frozen=True, eq=False)
class LoadedEpochs:
    """One participant's epochs, with what the report says of their preparation."""

    epochs: OfflineEpochs
    classes: Classes
    files: tuple[str, ...]
    settings: EpochSettings
    ocular: OcularCleaning | None
    notes: tuple[str, ...]


def read_participant(participant: Participant, loading: LoadSettings) -> list[Recording]:
    """Open a participant's recordings, with their own event tables if they have any."""
    return loading.reading.for_participant(participant).read(participant.recordings)


def load_epochs(
    recordings: Sequence[Recording], loading: LoadSettings, default_classes: Sequence[str] = ()
) -> LoadedEpochs:
    """Drop flat and bad channels, remove ocular sources if asked, and cut epochs.

    Parameters
    ----------
    recordings : sequence of Recording
        One participant's runs.
    loading : LoadSettings
    default_classes : sequence of str
        The markers to prefer when `loading` names no classes.

    Returns
    -------
    loaded : LoadedEpochs
    """
    classes = resolve_classes(loading.classes, recordings, default_classes)
    channels = tuple(name.strip(". ") for name in pick_channels(recordings, loading.channels))
    notes = []
    if marked := marked_bad_channels(recordings, channels):
        if len(marked) == len(channels):
            raise UserError("Every channel is marked as bad. Choose other --channels.")
        channels = tuple(name for name in channels if name not in marked)
        notes.append(f"Left out as marked bad: {', '.join(marked)}.")
    is_flat = np.any([probe_channels(recording.main, channels)[0] for recording in recordings], 0)
    if flat := [channels[index] for index in np.flatnonzero(is_flat)]:
        if len(flat) == len(channels):
            raise UserError("Every channel is flat. Check the recording with `rtdecode info`.")
        channels = tuple(name for name in channels if name not in flat)
        notes.append(f"Left out as flat: {', '.join(flat)}.")
    ocular = None
    if loading.sobi or loading.eog:
        ocular = _fit_ocular(recordings, classes, channels, loading)
        notes.append(ocular.summary)
    epochs = cut_epochs(
        recordings, classes, channels, loading.epochs, ocular.matrix if ocular else None
    )
    notes += epochs.notes
    files = tuple(recording.name for recording in recordings)
    for note in notes:
        log.info("%s: %s", listing(files, 1), note)
    return LoadedEpochs(epochs, classes, files, loading.epochs, ocular, tuple(notes))


def fit_projection(epochs: OfflineEpochs, space: SpaceSettings) -> Projection:
    """Fit the map from channels to the signals to analyse, without using the labels.

    Parameters
    ----------
    epochs : OfflineEpochs
    space : SpaceSettings

    Returns
    -------
    projection : Projection
        To be applied to `epochs.data`.
    """
    if space.kind == "sources":
        sources = find_sources(epochs.data, space.order)
        return sources.first(sources.n_useful if space.n_sources is None else space.n_sources)
    if space.kind == "dipoles":
        from rtcalibrate.spatial.dipoles import dipole_projection  # MNE is slow to load.

        return dipole_projection(space.dipoles, epochs.channels, epochs.spatial)
    if space.kind == "groups":
        return group_projection({}, epochs.channels)
    identity = np.eye(len(epochs.channels))
    return Projection(epochs.channels, identity, identity)


def _fit_ocular(
    recordings: Sequence[Recording],
    classes: Classes,
    channels: Sequence[str],
    loading: LoadSettings,
) -> OcularCleaning:
    settings, eog = loading.epochs, split_names(loading.eog)
    reference = make_reference(channels, settings.reference)
    highpass = max(settings.low, 1.0)  # Drift would dominate the sources.
    runs = []
    for recording in recordings:
        signal = without_spans(recording.main, bad_spans(recording, marker_keys(classes)))
        run = filter_signal(signal, channels, highpass, settings.high)
        decim = max(1, int(run.rate / (3 * settings.high))) if settings.high else 1
        samples, times, usable = run.samples[::decim], run.times[::decim], run.usable[::decim]
        runs.append(
            FilteredSignal(samples @ reference.T, times, usable, run.rate / decim, run.channels)
        )
    return fit_ocular_cleaning(recordings, runs, eog, highpass)
