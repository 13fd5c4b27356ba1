"""Cutting recordings into zero-phase filtered epochs, for the offline analyses."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from rtcalibrate.dataset.classes import Classes, class_events, marker_keys
from rtcalibrate.preprocessing.epochs import Epochs, gather_epochs
from rtcalibrate.preprocessing.filtering import FilteredSignal, filter_signal
from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import check_limit
from rtdecode._utils.names import find_channels
from rtdecode._utils.text import split_names
from rtdecode.data import Recording
from rtdecode.io.marked_bad import bad_spans, without_spans
from rtdecode.signal.design import decimated_rate, reference_matrix

_MAX_VALUES = 500_000_000
_MIN_TO_AVERAGE = 8
_USUAL_LIMIT = 150.0  # µV
_MIN_KEPT = 0.75
_SAMPLES_PER_CYCLE = 3.0  # of the band's upper edge, when decimating


@dataclass(frozen=True)
class EpochSettings:
    """How the analyses filter, cut and reject epochs.

    Attributes
    ----------
    start, stop : float
        The epoch's bounds, in seconds from the marker.
    low, high : float
        The band's edges in Hz; 0 for no edge.
    reference : str
        As in `make_reference`.
    baseline, detrend : bool
        Whether to subtract the mean, or the line, fitted before the marker.
    reject : float | None
        Reject an epoch that passes ± this many µV; 0 keeps all. None is 150 µV, or as much more as
        it takes to keep three epochs in four.
    """

    start: float = -0.1
    stop: float = 0.6
    low: float = 1.0
    high: float = 40.0
    reference: str = "auto"
    baseline: bool = True
    detrend: bool = False
    reject: float | None = None

    def __post_init__(self) -> None:
        if not -60 <= self.start < self.stop <= 60:
            raise UserError(
                f"Trials cannot run from {self.start:g} to {self.stop:g} s. Give --start before "
                "--stop, in seconds and within a minute of the marker."
            )
        for flag, value in (("low", self.low), ("high", self.high), ("reject", self.reject)):
            if value is not None and not 0 <= value < math.inf:
                raise UserError(f"--{flag} is {value:g}. Give a positive number, or 0 for none.")


@dataclass(frozen=True, eq=False)
class OfflineEpochs(Epochs):
    """The epochs that an analysis keeps, with every event that they were cut from.

    Attributes
    ----------
    times : ndarray, shape (n_times,)
        In seconds from the marker.
    channels, classes : tuple of str
    spatial : ndarray, shape (n_channels, n_channels)
        The reference and cleaning that were applied.
    event_labels, event_runs, event_onsets : ndarray, shape (n_events,)
        As `labels`, `runs` and `onsets`, but for rejected events too.
    kept : ndarray of int, shape (n_epochs,)
        The index of each epoch's event, like `selection` in MNE.
    n_runs : int
    notes : tuple of str
        What was dropped, and why.
    """

    times: np.ndarray
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    spatial: np.ndarray
    event_labels: np.ndarray
    event_runs: np.ndarray
    event_onsets: np.ndarray
    kept: np.ndarray
    n_runs: int
    notes: tuple[str, ...] = ()


def cut_epochs(
    recordings: Sequence[Recording],
    classes: Classes,
    channels: Sequence[str],
    settings: EpochSettings,
    cleaning: np.ndarray | None = None,
) -> OfflineEpochs:
    """Filter, reference, cut and reject.

    Parameters
    ----------
    recordings : sequence of Recording
        Those of different rates are interpolated onto one time axis.
    classes : Classes
        The markers of each class.
    channels : sequence of str
    settings : EpochSettings
    cleaning : ndarray, shape (n_channels, n_channels) | None
        Applied after the reference.

    Returns
    -------
    epochs : OfflineEpochs
        In µV.
    """
    rate = min(recording.main.info.rate for recording in recordings)
    if settings.high and rate:
        rate = decimated_rate(rate, _SAMPLES_PER_CYCLE * settings.high)
    times = np.arange(round(settings.start * rate), round(settings.stop * rate) + 1) / (rate or 1)
    if len(times) < 3:
        raise UserError("Trials would hold fewer than 3 samples. Widen --start and --stop.")
    events = [class_events(recording, classes) for recording in recordings]
    n_events = sum(len(onsets) for onsets, _ in events)
    check_limit("values in the trials", n_events * len(channels) * len(times), _MAX_VALUES)
    spatial = make_reference(channels, settings.reference)
    if cleaning is not None:
        spatial = cleaning @ spatial

    parts, is_complete, peaks = [], [], []
    for recording, (onsets, _) in zip(recordings, events, strict=True):
        signal = without_spans(recording.main, bad_spans(recording, marker_keys(classes)))
        continuous = filter_signal(signal, channels, settings.low, settings.high)
        data, complete = _complete_epochs(continuous, onsets, times)
        data = spatial @ data
        if settings.baseline or settings.detrend:
            remove_baseline(data, times)
        peaks.append(np.maximum(data.max(axis=2), -data.min(axis=2)))
        if settings.detrend:
            remove_baseline(data, times, line=True)
        parts.append(data)
        is_complete.append(complete)
    complete, peak = np.concatenate(is_complete), np.concatenate(peaks)
    limit, raised = _rejection_limit(settings.reject, peak)
    too_large = peak > limit
    clean = ~too_large.any(axis=1)
    notes = (*raised, *_drop_notes(n_events, int(complete.sum()), too_large, channels, limit))
    if not clean.any():
        raise UserError(" ".join(["No trial is left.", *notes]))
    for run, run_peaks in enumerate(peaks):
        parts[run] = parts[run][(run_peaks <= limit).all(axis=1)]
    event_labels = np.concatenate([labels for _, labels in events])
    event_runs = np.repeat(np.arange(len(events)), [len(onsets) for onsets, _ in events])
    event_onsets = np.concatenate([onsets for onsets, _ in events])
    kept = np.flatnonzero(complete)[clean]
    return OfflineEpochs(
        data=np.concatenate(parts),
        valid=np.ones((len(kept), len(times)), dtype=bool),
        labels=event_labels[kept],
        onsets=event_onsets[kept],
        runs=event_runs[kept],
        times=times,
        channels=tuple(channels),
        classes=tuple(classes),
        spatial=spatial,
        event_labels=event_labels,
        event_runs=event_runs,
        event_onsets=event_onsets,
        kept=kept,
        n_runs=len(recordings),
        notes=notes,
    )


def _complete_epochs(
    continuous: FilteredSignal, onsets: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the epochs (n_epochs, n_channels, n_times) without gaps, and their onsets' mask."""
    exact = times * continuous.rate
    on_grid = np.allclose(exact, np.round(exact), atol=1e-6)
    offsets = (
        np.round(exact) if on_grid else np.arange(np.floor(exact[0]), np.ceil(exact[-1]) + 1)
    ).astype(np.int64)
    centres = continuous.nearest(onsets)
    first, span = centres + offsets[0], int(offsets[-1] - offsets[0]) + 1
    samples, usable = continuous.samples, continuous.usable
    # A gap between two samples that decimation keeps also spoils the epoch.
    _, valid = gather_epochs(samples[:, :0], usable, first, span)
    complete = (centres >= 0) & valid.all(axis=1)
    decim = int(offsets[1] - offsets[0])
    data, _ = gather_epochs(samples, usable, first[complete], len(offsets), decim)
    if not on_grid:
        spline = make_interp_spline(offsets, np.eye(len(offsets)), k=min(3, len(offsets) - 1))
        data = data @ spline(exact).T
    return np.ascontiguousarray(data), complete


def make_reference(channels: Sequence[str], reference: str) -> np.ndarray:
    """Build the matrix that re-references channels.

    Parameters
    ----------
    channels : sequence of str
    reference : str
        `average`, `none` or channel names. `auto` is the average of 8 or more channels, and none of
        fewer.

    Returns
    -------
    matrix : ndarray, shape (n_channels, n_channels)
    """
    word = resolve_reference(channels, reference).casefold()
    if word == "none":
        return np.eye(len(channels))
    if word == "average":
        return reference_matrix(len(channels))
    against = find_channels(split_names(reference), channels, "The analysis, for its --reference,")
    return reference_matrix(len(channels), against)


def resolve_reference(channels: Sequence[str], reference: str) -> str:
    """Return `reference`, with `auto` replaced by `average` or `none`."""
    if reference.strip().casefold() == "auto":
        return "average" if len(channels) >= _MIN_TO_AVERAGE else "none"
    return reference.strip() or "none"


def remove_baseline(data: np.ndarray, times: np.ndarray, line: bool = False) -> None:
    """Subtract in place the mean, or the line, fitted before time 0 (if there is such a time)."""
    n_before = int(np.sum(times < 0))
    if n_before < 2:
        return
    design = np.vander(times, 2 if line else 1)
    data -= data[..., :n_before] @ np.linalg.pinv(design[:n_before]).T @ design.T


def _rejection_limit(reject: float | None, peaks: np.ndarray) -> tuple[float, tuple[str, ...]]:
    """The limit in µV for these peaks (n_epochs, n_channels), and a note if it had to rise."""
    if reject is not None:
        return reject or math.inf, ()
    highest = peaks.max(axis=1)
    limit = math.ceil(np.quantile(highest, _MIN_KEPT, method="lower")) if len(highest) else 0
    if limit <= _USUAL_LIMIT:
        return _USUAL_LIMIT, ()
    return limit, (
        f"{np.mean(highest > _USUAL_LIMIT):.0%} of the trials pass ±{_USUAL_LIMIT:g} µV, so the "
        f"limit is raised to {limit} µV. Remove blinks with --sobi, or set it with --reject.",
    )


def _drop_notes(
    n_events: int, n_complete: int, too_large: np.ndarray, channels: Sequence[str], limit: float
) -> tuple[str, ...]:
    notes = []
    if n_complete < n_events:
        notes.append(
            f"{n_events - n_complete} of {n_events} trials reach past the recording or into a gap "
            "or a bad span."
        )
    if rejected := int(too_large.any(axis=1).sum()):
        note = f"{rejected} of {n_events} trials pass ±{limit:g} µV and are rejected"
        note += f", most often at {channels[too_large.sum(axis=0).argmax()]}."
        if rejected > n_events / 3:
            note += " Raise --reject (0 keeps all), or leave that channel out of --channels."
        notes.append(note)
    return tuple(notes)
