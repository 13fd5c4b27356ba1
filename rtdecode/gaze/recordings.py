"""The live tracker, run over a whole recording."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.files import write_csv
from rtdecode.data import Recording, Signal
from rtdecode.gaze.channels import has_gaze
from rtdecode.gaze.events import COLUMNS, PROBABILITY_COLUMNS, EyeEvent, is_eye_marker
from rtdecode.gaze.geometry import unknown_scale
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.tracker import GazeTracker, GazeUpdate

_VALUES_PER_CHUNK = 2**14  # Short enough that the tracker remembers every marker of a chunk.


def gaze_signal(recording: Recording) -> Signal | None:
    """Return the recording's first signal with gaze channels, if any."""
    return next((signal for signal in recording.signals if has_gaze(signal.info)), None)


def require_gaze(recording: Recording) -> Signal:
    """Return the recording's gaze signal, or raise `UserError`."""
    if (signal := gaze_signal(recording)) is None:
        raise UserError(
            f"{recording.name} holds no gaze, only "
            f"{listing(signal.info.name for signal in recording.signals)}. Give an EyeLink ASC "
            "file or an XDF file with a gaze stream; `rtdecode align` joins an ASC file to EEG."
        )
    return signal


def track(recording: Recording, settings: GazeSettings) -> GazeUpdate:
    """Detect the eye events of a whole recording.

    Parameters
    ----------
    recording : Recording
        It must hold a gaze signal. Its markers define the trials.
    settings : GazeSettings
        The detector's thresholds, and the regions.

    Returns
    -------
    update : GazeUpdate
        Everything that the tracker would report live, in the same order.
    """
    signal = require_gaze(recording)
    tracker = GazeTracker(settings, signal.info)
    marker_times = np.array([marker.time for marker in recording.markers])
    n_given = 0
    parts = []
    for samples, times in signal.chunks(_VALUES_PER_CHUNK):
        n_due = int(np.searchsorted(marker_times, np.nanmax(times), side="right"))
        for marker in recording.markers[n_given:n_due]:
            tracker.mark(marker.time, marker.text)
        n_given = max(n_given, n_due)
        parts.append(tracker.push(samples, times))
    if not tracker.knows_scale:
        raise unknown_scale(signal.info)
    updates = [part for part in (*parts, tracker.finish()) if part]
    return GazeUpdate(
        [event for part in updates for event in part.events],
        [marker for part in updates for marker in part.markers],
        [span for part in updates for span in part.rejections],
    )


def ended_events(update: GazeUpdate) -> list[EyeEvent]:
    """Return the events that ended, in order of onset."""
    return sorted(
        (event for event in update.events if event.phase == "ended"), key=lambda event: event.onset
    )


def with_markers(recording: Recording, update: GazeUpdate) -> Recording:
    """Return the recording with the update's eye markers in place of any that it had."""
    markers = [*without_eye_markers(recording).markers, *update.markers]
    return replace(recording, markers=tuple(sorted(markers, key=lambda marker: marker.time)))


def without_eye_markers(recording: Recording) -> Recording:
    """Drop the eye markers that a live session recorded, which would duplicate new ones."""
    kept = tuple(marker for marker in recording.markers if not is_eye_marker(marker.text))
    return replace(recording, markers=kept)


def event_row(event: EyeEvent) -> list[object]:
    """Return the cells under `COLUMNS`, with times rounded to 6 decimals and the rest to 3."""
    return [
        round(value, 6 if name in ("onset", "duration") else 3) if type(value) is float else value
        for name, value in zip(COLUMNS, event, strict=False)
    ]


def write_events(path: Path, events: Iterable[EyeEvent], with_probs: bool = False) -> None:
    """Write a CSV file with one row per event, and `with_probs` also `PROBABILITY_COLUMNS`."""
    extra = PROBABILITY_COLUMNS if with_probs else ()
    blank = [None] * len(extra)
    rows = (
        [*event_row(event), *([round(p, 4) for p in event.probs] if event.probs else blank)]
        for event in events
    )
    write_csv(path, (*COLUMNS, *extra), rows)
