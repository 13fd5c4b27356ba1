"""What the eyes did during a recording, from EOG channels or from a gaze stream."""

from collections.abc import Sequence

import numpy as np
from scipy import signal as scipy_signal

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import channel_key
from rtdecode.data import Recording, Signal
from rtdecode.gaze.channels import tracked_eyes
from rtdecode.signal.design import band_sections

_LONGEST_BLINK = 0.6  # s; longer gaps are lost tracking, not blinks


def eye_signals(
    recording: Recording,
    times: np.ndarray,
    rate: float,
    eog: Sequence[str] = (),
    highpass: float | None = 1.0,
    causal: bool = False,
) -> np.ndarray:
    """Resample the EOG, or else the gaze, at the EEG's sample times.

    Parameters
    ----------
    recording : Recording
    times : ndarray, shape (n_samples,)
        In seconds.
    rate : float
        The rate of `times`, in Hz.
    eog : sequence of str
        Channel names, where `A-B` is a difference. If empty, the channels of kind EOG, or else
        gaze: x, y, and whether the eye is closed.
    highpass : float | None
        In Hz. Give the EEG's edge, so that the two can be correlated.
    causal : bool
        Whether to filter forwards only.

    Returns
    -------
    signals : ndarray, shape (n_samples, n_signals)
        NaN where nothing was recorded.
    """
    names = eog or [name for s in recording.signals for name in s.info.channels_of("eog")]
    traces = _named_channels(recording, names) if names else _gaze(recording)
    if not traces:
        raise UserError(
            f"{recording.name} has neither EOG channels nor gaze, so ocular sources cannot be "
            "marked. Name channels near the eyes with --eog (in a recipe, spatial.eog), such as "
            "Fp1,Fp2,F7-F8."
        )
    values = np.zeros((len(times), len(traces)))
    recorded = np.ones(len(times), dtype=bool)
    for column, (stamps, trace) in zip(values.T, traces, strict=True):
        known = np.isfinite(trace)
        if known.any():
            stamps = np.maximum.accumulate(stamps[known])
            column[:] = np.interp(times, stamps, trace[known])
            edges = np.concatenate([[-np.inf], stamps, [np.inf]])
            recorded &= np.diff(edges)[np.searchsorted(stamps, times)] <= _LONGEST_BLINK
    if highpass and len(times) > 1:
        sections = band_sections(highpass, None, rate, order=2)
        values -= values[0]
        if causal:
            values = scipy_signal.sosfilt(sections, values, axis=0)
        else:
            values = scipy_signal.sosfiltfilt(sections, values, axis=0, padlen=0)
    values[~recorded] = np.nan
    return values


def _named_channels(
    recording: Recording, names: Sequence[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    locations = {
        channel_key(name): (signal, index)
        for signal in reversed(recording.signals)
        for index, name in enumerate(signal.info.channels)
    }
    traces = []
    for name in names:
        parts = [name] if channel_key(name) in locations else name.split("-")
        members = [locations[key] for key in map(channel_key, parts) if key in locations]
        if len(members) < len(parts) or len(parts) > 2 or members[0][0] is not members[-1][0]:
            present = [channel for signal in recording.signals for channel in signal.info.channels]
            raise UserError(
                f"{recording.name} has no EOG channel '{name}'. Name a channel, or two of one "
                f"stream as A-B, from: {listing(present, 70)}."
            )
        signal = members[0][0]
        columns = _columns(signal, [index for _, index in members])
        traces.append((signal.times(), columns @ [1.0, -1.0][: len(members)]))
    return traces


def _gaze(recording: Recording) -> list[tuple[np.ndarray, np.ndarray]]:
    for signal in recording.signals:
        names = signal.info.channels
        eyes = tracked_eyes(signal.info)
        if eyes and signal.n_samples:
            both = [_columns(signal, [names.index(f"{e}_{axis}") for axis in "xy"]) for e in eyes]
            position = max(both, key=lambda eye: int(np.isfinite(eye).sum()))
            is_closed = ~np.isfinite(position).all(axis=1)
            return [(signal.times(), trace) for trace in (*position.T, is_closed.astype(float))]
    return []


def _columns(signal: Signal, picks: list[int]) -> np.ndarray:
    columns = np.concatenate([chunk[:, picks] for chunk, _ in signal.chunks()])
    return np.where(np.isfinite(columns), columns, np.nan)
