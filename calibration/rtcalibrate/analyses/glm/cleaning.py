"""Filtering, bad channels, the reference and ocular sources."""

import warnings
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace

import mne
import numpy as np

from rtcalibrate.analyses.glm.settings import GlmSettings
from rtcalibrate.preprocessing.artefacts import subsample
from rtcalibrate.preprocessing.bad_channels import find_bad_channels
from rtcalibrate.preprocessing.filtering import FilteredSignal, filter_signal
from rtcalibrate.preprocessing.offline_epochs import make_reference
from rtcalibrate.spatial.sobi import OcularCleaning, fit_ocular_cleaning
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.montage import scalp_positions
from rtdecode._utils.names import find_channels
from rtdecode._utils.text import split_names
from rtdecode.data import Recording
from rtdecode.io.marked_bad import bad_spans, marked_bad_channels, without_spans
from rtdecode.signal.design import decimated_rate

_VALUES_PER_BLOCK = 2**26
_ROWS_PER_BLOCK = 2**15
_SAMPLES_PER_CYCLE = 3.5
_MIN_TO_INTERPOLATE = 8
_HEAD_RADIUS = 0.095  # m
_MARGIN = 0.2  # s left out around a large value


@dataclass(frozen=True)
class CleanedRuns:
    runs: list[FilteredSignal]
    ocular: OcularCleaning | None
    notes: list[str]


def clean_recordings(
    recordings: Sequence[Recording],
    channels: Sequence[str],
    blinks: Sequence[Iterable[tuple[float, float]]],
    settings: GlmSettings,
    class_keys: Container[str],
) -> CleanedRuns:
    """Filter, repair bad channels, re-reference and remove ocular sources.

    `blinks` holds each recording's (start, stop) in seconds. They are marked unusable, as are BAD
    annotations and values beyond `settings.reject`. The `class_keys` annotate nothing as bad.
    """
    runs = [
        _filter_and_decimate(recording, channels, settings, class_keys) for recording in recordings
    ]
    if len({round(run.rate, 6) for run in runs}) > 1:
        raise UserError(
            f"The recordings come to different rates ({listing(run.rate for run in runs)} Hz). "
            "Choose a --rate that divides each of theirs, or analyse them apart."
        )
    marked = marked_bad_channels(recordings, channels)
    repair, kept, notes = _repair(channels, _bad_channels(runs, settings.bad, marked))
    matrix = make_reference(kept, settings.reference) @ repair
    runs = [
        replace(run, samples=_apply_in_place(run.samples, matrix), channels=kept) for run in runs
    ]

    ocular = None
    if settings.sobi:
        ocular = fit_ocular_cleaning(recordings, runs, settings.eog, settings.low)
        runs = [replace(run, samples=_apply_in_place(run.samples, ocular.matrix)) for run in runs]
        notes.append(ocular.summary)

    for run, spans in zip(runs, blinks, strict=True):
        _mark_unusable(run, spans)
        if settings.reject:
            peaks = np.maximum(run.samples.max(axis=1), -run.samples.min(axis=1))
            edges = np.flatnonzero(np.diff(peaks > settings.reject, prepend=False, append=False))
            large = run.times[edges.reshape(-1, 2) - (0, 1)]
            _mark_unusable(run, (large + np.array([-_MARGIN, _MARGIN])).tolist())
    return CleanedRuns(runs, ocular, notes)


def mne_info(channels: Sequence[str], rate: float) -> mne.Info:
    """With the standard positions of the channels that have one."""
    info = mne.create_info(list(channels), rate, "eeg")
    positions = zip(channels, _HEAD_RADIUS * scalp_positions(channels), strict=True)
    if placed := {name: at for name, at in positions if np.isfinite(at).all()}:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # There are no fiducials, and none are needed.
            montage = mne.channels.make_dig_montage(placed, coord_frame="head")
            info.set_montage(montage, on_missing="ignore", verbose="error")
    return info


def _filter_and_decimate(
    recording: Recording, channels: Sequence[str], settings: GlmSettings, class_keys: Container[str]
) -> FilteredSignal:
    """Process a few channels at a time, so that a long recording fits in memory."""
    signal = without_spans(recording.main, bad_spans(recording, class_keys))
    rate = signal.info.rate
    if not rate or signal.n_samples < 2:
        raise UserError(f"{recording.name} holds no regularly sampled EEG. Choose another.")
    decim, high = 1, settings.high
    if settings.rate:
        decim = round(rate / decimated_rate(rate, settings.rate))
        if decim > 1:
            high = min(high or np.inf, rate / decim / _SAMPLES_PER_CYCLE)
    n_samples = -(-signal.n_samples // decim)
    samples = np.empty((n_samples, len(channels)), np.float32)
    usable = np.ones(n_samples, dtype=bool)
    n_block_channels = max(1, _VALUES_PER_BLOCK // signal.n_samples)
    for first in range(0, len(channels), n_block_channels):
        part = filter_signal(
            signal, channels[first : first + n_block_channels], settings.low, high, settings.notch
        )
        samples[:, first : first + n_block_channels] = part.samples[::decim]
        usable[np.flatnonzero(~part.usable) // decim] = False
        times = part.times[::decim].copy()
        del part
    return FilteredSignal(samples, times, usable, rate / decim, tuple(channels))


def _bad_channels(runs: Sequence[FilteredSignal], named: str, marked: Sequence[str]) -> list[int]:
    """Those that the recordings mark as bad, and those that `--bad` names or asks to find."""
    channels = runs[0].channels
    if named.strip().casefold() == "none":
        return []
    bad = {channels.index(name) for name in marked}
    if named.strip().casefold() != "auto":
        given = find_channels(split_names(named), channels, "The analysis, for its --bad,")
        return sorted(bad | set(given))
    # With too few channels to interpolate it, a noisy channel is worth more than none.
    flat_only = len(channels) < _MIN_TO_INTERPOLATE
    for run in runs:
        samples = subsample(run.samples)
        centred = samples - np.median(samples, axis=0)  # --low 0 leaves the offsets in.
        bad.update(find_bad_channels(centred, max_bad=len(channels), flat_only=flat_only))
    return sorted(bad)


def _repair(
    channels: Sequence[str], bad: list[int]
) -> tuple[np.ndarray, tuple[str, ...], list[str]]:
    """Return a matrix (n_kept, n_channels), the channels that it keeps, and notes.

    The matrix interpolates bad channels by MNE's spherical splines, and drops those that it cannot.
    """
    matrix, notes = np.eye(len(channels)), []
    placed = np.flatnonzero(np.isfinite(scalp_positions(channels)[:, 0])).tolist() if bad else []
    interpolated = [index for index in bad if index in placed]
    if len(placed) - len(interpolated) < _MIN_TO_INTERPOLATE:
        interpolated = []
    if interpolated:
        info = mne_info([channels[index] for index in placed], 1.0)
        info["bads"] = [channels[index] for index in interpolated]
        identity = mne.EvokedArray(np.eye(len(placed)), info, verbose="error")
        identity.interpolate_bads(origin=(0.0, 0.0, 0.0), verbose="error")
        matrix[np.ix_(placed, placed)] = identity.data
        notes.append(f"Bad channels interpolated: {listing(channels[i] for i in interpolated)}.")
    if dropped := [index for index in bad if index not in interpolated]:
        notes.append(f"Bad channels left out: {listing(channels[i] for i in dropped)}.")
    kept = [index for index in range(len(channels)) if index not in dropped]
    if not kept:
        raise UserError("Every channel is flat or bad. Check the recording, or pass --bad none.")
    return matrix[kept], tuple(channels[index] for index in kept), notes


def _apply_in_place(samples: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """`samples @ matrix.T`, in the same memory."""
    for first in range(0, len(samples), _ROWS_PER_BLOCK):
        rows = samples[first : first + _ROWS_PER_BLOCK]
        rows[:, : len(matrix)] = rows @ matrix.T
    return np.ascontiguousarray(samples[:, : len(matrix)])


def _mark_unusable(run: FilteredSignal, spans: Iterable[Sequence[float]]) -> None:
    for span in spans:
        run.usable[slice(*np.searchsorted(run.times, span))] = False
