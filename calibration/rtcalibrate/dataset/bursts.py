"""Movements found in the EMG, for recordings without key presses."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtcalibrate.dataset.channels import shared_channels, signal_with
from rtcalibrate.dataset.classes import Classes, count_events, count_markers
from rtcalibrate.recipes.recipe import Recipe
from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import channel_key, marker_key
from rtdecode.data import Marker, Recording
from rtdecode.decoder.offline import extract
from rtdecode.io.marked_bad import bad_spans, is_bad_annotation, marked_bad_channels, without_spans
from rtdecode.signal.design import FeatureGroup, design_front_end
from rtdecode.signal.frontend import ArtefactLimits

_SMOOTHING = 0.02  # s
_STEP_RATE = 250.0
_ONSET = 3.0  # robust standard deviations of log power above rest
_PEAK = 6.0
_LEAST_RISE = np.log(2.0)
_SHORTEST = 0.05  # s
_PAUSE = 0.2  # s: a shorter one does not end a burst

log = logging.getLogger(__name__)


def needs_bursts(recipe: Recipe, recordings: Sequence[Recording], markers: Classes) -> bool:
    """Whether a movement recipe takes its labels from the EMG rather than from markers.

    With `labels = "auto"` it does if the classes name EMG channels, or there are hardly any
    markers.
    """
    if recipe.movement.labels != "auto":
        return recipe.movement.labels == "emg"
    if markers:
        return names_muscles(recipe, recordings, markers)
    is_unmarked = max(count_events(recordings).values(), default=0) <= len(recordings)
    return is_unmarked and bool(_muscles(recipe, recordings))


def names_muscles(recipe: Recipe, recordings: Sequence[Recording], markers: Classes) -> bool:
    """Whether the classes name EMG channels, and no markers."""
    muscles, counts = {*map(channel_key, _muscles(recipe, recordings))}, count_markers(recordings)
    keys = [key for class_keys in markers.values() for key in class_keys]
    is_muscle = [channel_key(key) in muscles and key not in counts for key in keys]
    return all(is_muscle)


def mark_bursts(
    recordings: Sequence[Recording], recipe: Recipe, markers: Classes
) -> tuple[list[Recording], Classes]:
    """Replace the markers by one per EMG burst, named after its channel.

    Each marker lies where a key press would, so that the first muscle stage starts with the burst.

    Parameters
    ----------
    recordings : sequence of Recording
        Recordings with EMG.
    recipe : Recipe
        A movement recipe.
    markers : dict
        Each class's EMG channels. If empty, each EMG channel is a class.

    Returns
    -------
    recordings : list of Recording
        With the new markers.
    markers : dict
        Each class's marker keys.
    """
    channels = tuple(key for keys in markers.values() for key in keys)
    channels = channels or _muscles(recipe, recordings)
    if not channels:
        raise UserError(
            f"{recordings[0].name} has no EMG channel to take the movements from. Name them with "
            "--set emg.channels=A,B."
        )
    names = [re.sub(r"(?i)^emg[\W_]+|[\W_]+emg$", "", name) or name for name in channels]
    markers = markers or {
        name: (marker_key(channel),) for name, channel in zip(names, channels, strict=True)
    }
    marked = []
    for recording in recordings:
        bursts = find_bursts(recording, channels, recipe.emg.low)
        shift = recipe.movement.muscle_start
        burst_markers = tuple(Marker(onset - shift, channels[index]) for onset, index in bursts)
        kept = sorted([*burst_markers, *filter(is_bad_annotation, recording.markers)])
        marked.append(replace(recording, markers=tuple(kept)))
    counts = count_events(marked)
    if silent := [name for name in channels if not counts[marker_key(name)]]:
        raise UserError(
            f"There is no burst of activity in {listing(silent)}. Check the electrodes, or record "
            "key presses and give them with --class."
        )
    log.info("Took %d movements from the EMG.", counts.total())
    return marked, markers


def find_bursts(
    recording: Recording, channels: Sequence[str], low: float
) -> list[tuple[float, int]]:
    """Each burst's onset, and the channel that rose most in it."""
    signal = without_spans(signal_with(recording, channels), bad_spans(recording))
    power = FeatureGroup("emg", low or None, None, "log_power", smoothing=_SMOOTHING, order=2)
    front_end = design_front_end(
        channels,
        signal.info.rate,
        [power],
        step_rate=_STEP_RATE,
        guard=ArtefactLimits(jump=None, hold=0.05),
    )
    t, values, valid = extract(front_end, signal)
    if not valid.any():
        return []
    # Low quantiles estimate the resting level even if the muscle is often active.
    lower, rest = np.quantile(values[valid], (0.1, 0.4), axis=0)
    rises, spread = values - rest, np.maximum(rest - lower, 1e-6)
    active = np.flatnonzero(valid & (rises > np.maximum(_ONSET * spread, _LEAST_RISE)).any(axis=1))
    bursts = []
    stretches = np.split(active, np.flatnonzero(np.diff(active) > 1) + 1) if len(active) else []
    last_end = -np.inf
    for rows in stretches:
        peaks = rises[rows].max(axis=0)
        strongest = int(peaks.argmax())
        if t[rows[-1]] - t[rows[0]] >= _SHORTEST and peaks[strongest] > _PEAK * spread[strongest]:
            if t[rows[0]] - last_end > _PAUSE:
                bursts.append((float(t[rows[0]]), strongest))
            last_end = t[rows[-1]]
    return bursts


def _muscles(recipe: Recipe, recordings: Sequence[Recording]) -> tuple[str, ...]:
    shared = shared_channels(recordings, "emg")
    bad = marked_bad_channels(recordings, shared)
    return recipe.emg.channels or tuple(name for name in shared if name not in bad)
