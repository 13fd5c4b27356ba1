"""Checking a recording for what no single reader can see."""

from collections.abc import Iterator, Sequence

import numpy as np

from rtdecode.data import Marker, Recording, Signal
from rtdecode.devices.checks import constant_eeg, counter_problem, scale_problem, trigger_problem

_PROBE_SECONDS = 2.0
_PROBE_VALUES = 2**20
_TRIGGER_VALUES = 2**23  # that are searched for codes in a channel that seems to rest
_MARGIN_SECONDS = 1.0
_FAR_SECONDS = 30.0
_FEW_MARKERS = 3


def recording_problems(recording: Recording) -> Iterator[str]:
    """Yield a note if the EEG's scale is implausible, or if some of its channels are no EEG."""
    main = recording.main
    info, middle = main.info, main.n_samples // 2
    n_samples = min(max(128, int(_PROBE_SECONDS * info.rate)), _PROBE_VALUES // len(info.channels))
    probe = main.read(middle, middle + n_samples)
    yield from filter(None, (scale_problem(probe, info), counter_problem(probe, info)))
    if columns := constant_eeg(probe, info):
        values = main.read(0, _TRIGGER_VALUES // len(info.channels))
        for column in columns:
            if problem := trigger_problem(info.channels[column], values[:, column], info.name):
                yield problem


def outside_problem(what: str, markers: Sequence[Marker], signal: Signal) -> str | None:
    """Return a note if most markers lie outside a signal. A few at its edges are ordinary.

    Parameters
    ----------
    what : str
        Names the markers, as in `markers of 'Cues'`.
    markers : sequence of Marker
        On the signal's clock.
    signal : Signal
        The signal that they should lie in.

    Returns
    -------
    note : str | None
    """
    times = np.array([marker.time for marker in markers])
    beyond = times - np.clip(times, signal.start, signal.end)
    beyond = beyond[np.abs(beyond) > _MARGIN_SECONDS]
    if 2 * len(beyond) <= len(times):
        return None
    nearest = beyond[np.argmin(np.abs(beyond))]
    if len(beyond) < _FEW_MARKERS and abs(nearest) < _FAR_SECONDS:
        return None
    return (
        f"{len(beyond)} of the {len(times)} {what} lie outside {signal.info.name}, the nearest "
        f"{abs(nearest):,.0f} s {'after its end' if nearest > 0 else 'before its start'}. They "
        "may be on another time base, or from another run."
    )
