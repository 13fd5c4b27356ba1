"""The channels and spans of a recording that its user has marked as bad, as in MNE and BIDS."""

import re
from collections.abc import Container, Iterable
from dataclasses import replace

import numpy as np

from rtdecode._utils.names import channel_key, marker_key
from rtdecode.data import Marker, Recording, Signal

_BAD_POINT = re.compile(r"BAD[_ ]|(?i:bad boundary)")
_EDGE = re.compile(r"EDGE(?![A-Za-z])")


def is_bad_annotation(marker: Marker) -> bool:
    """Return whether a marker annotates a span or an instant of bad data.

    A `bad` that has no duration is a stimulus.
    """
    return marker.is_bad_span or bool(_BAD_POINT.match(marker.text.strip()))


def is_event(marker: Marker) -> bool:
    """Return whether a marker tells of an event, and not of bad data or of MNE's joins of files."""
    return not is_bad_annotation(marker) and not _EDGE.match(marker.text)


def bad_spans(recording: Recording, keep: Container[str] = ()) -> np.ndarray:
    """Find the times that are annotated as bad.

    Parameters
    ----------
    recording : Recording
        Holds the annotations.
    keep : container of str
        Marker keys that are in use as classes, and so mark nothing as bad.

    Returns
    -------
    spans : ndarray, shape (n_spans, 2)
        Starts and stops in seconds, in order and apart. Each covers at least one sample.
    """
    rate = recording.main.info.rate
    shortest = 1 / rate if rate else 0.0
    return merge_spans(
        (marker.time, marker.time + max(marker.duration, shortest))
        for marker in recording.markers
        if is_bad_annotation(marker) and marker_key(marker.text) not in keep
    )


def merge_spans(spans: Iterable[Iterable[float]]) -> np.ndarray:
    """Return the union of (start, stop) pairs, shape (n_spans, 2), in order and apart."""
    merged: list[list[float]] = []
    for start, stop in sorted(map(tuple, spans)):
        if merged and start <= merged[-1][1]:
            merged[-1][1] = max(merged[-1][1], stop)
        else:
            merged.append([start, stop])
    return np.array(merged, dtype=float).reshape(-1, 2)


def in_spans(times: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return whether each time lies in one of `merge_spans`' spans, counting only their starts."""
    return np.searchsorted(spans.ravel(), times + 1e-6) % 2 == 1


def seconds_in_spans(starts: np.ndarray, stops: np.ndarray, spans: np.ndarray) -> np.ndarray:
    """Return how much of each stretch, from `starts` to `stops`, lies in `merge_spans`' spans."""
    if not len(spans):
        return np.zeros(np.shape(starts))
    so_far = np.cumsum(np.diff(spans, axis=1, prepend=spans[:, :1]))
    return np.interp(stops, spans.ravel(), so_far) - np.interp(starts, spans.ravel(), so_far)


def without_spans(signal: Signal, spans: np.ndarray) -> Signal:
    """Return the signal with its samples in `merge_spans`' spans missing (NaN)."""
    if not len(spans):
        return signal

    def read(start: int, stop: int) -> np.ndarray:
        is_bad = in_spans(signal.times(start, stop), spans)
        return np.where(is_bad[:, None], np.nan, signal.read(start, stop))

    return replace(signal, reader=read)


def marked_bad_channels(recordings: Iterable[Recording], channels: Iterable[str]) -> list[str]:
    """Return those of `channels` that any of the recordings lists as bad."""
    marked = {
        channel_key(str(name))
        for recording in recordings
        for signal in recording.signals
        for names in [signal.info.meta.get("bad_channels")]
        if isinstance(names, tuple | list)
        for name in names
    }
    return [name for name in channels if channel_key(name) in marked]
