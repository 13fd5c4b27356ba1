"""Signals, markers and recordings in memory, whether they come from a file or from LSL."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode._utils.limits import MAX_CHANNELS, MAX_RATE, check_limit
from rtdecode._utils.names import channel_key, find_channels


@dataclass(frozen=True)
class SignalInfo:
    """The layout of one signal: its name, rate and channels.

    Parameters
    ----------
    name : str
        What messages call the signal.
    rate : float
        The nominal sampling rate in Hz, or 0 if it is irregular.
    channels : tuple of str
        The channel names, in the order of the samples' columns.
    kinds : tuple of str
        One per channel: eeg, emg, eog, gaze, pupil, trigger or misc. By default, all are eeg.
    meta : mapping
        What else is known about the device.

    Notes
    -----
    Voltages are in µV. A gaze signal has `left_x`, `left_y`, `left_pupil` and the same for `right`,
    for the eyes that it tracks. Positions are in pixels, and NaN where the eye is lost. If known,
    `pixels_per_degree_x` and `pixels_per_degree_y` are channels or keys of `meta`.

    Examples
    --------
    >>> info = SignalInfo("amplifier", 256.0, ("C3", "Cz", "C4"))
    >>> info.kinds
    ('eeg', 'eeg', 'eeg')
    """

    name: str
    rate: float
    channels: tuple[str, ...]
    kinds: tuple[str, ...] = ()
    meta: Mapping[str, object] = field(default_factory=dict, compare=False)

    def __post_init__(self) -> None:
        check_limit(f"channels in {self.name}", len(self.channels), MAX_CHANNELS)
        if not 0 <= self.rate <= MAX_RATE:
            raise UserError(
                f"{self.name} has a rate of {self.rate:g} Hz. Give one up to {MAX_RATE:,.0f} Hz."
            )
        object.__setattr__(self, "channels", tuple(self.channels))
        object.__setattr__(self, "kinds", tuple(self.kinds) or ("eeg",) * len(self.channels))

    @property
    def labels(self) -> tuple[str, ...]:
        """The device's label for each channel, which is its name unless it was renamed."""
        labels = self.meta.get("labels")
        is_given = isinstance(labels, Sequence) and len(labels) == len(self.channels)
        return tuple(labels) if is_given else self.channels  # type: ignore[arg-type]

    @property
    def bad_channels(self) -> tuple[str, ...]:
        """The channels that the recording marks as bad, as `meta["bad_channels"]` lists them."""
        marked = self.meta.get("bad_channels")
        return tuple(n for n in self.channels if isinstance(marked, Sequence) and n in marked)

    def find(self, wanted: Sequence[str]) -> list[int]:
        """Find channels by name, or else by the device's `meta["labels"]`.

        Parameters
        ----------
        wanted : sequence of str
            Channel names. `UserError` is raised if one is missing.

        Returns
        -------
        picks : list of int
            The index of each in `channels`.
        """
        known = set(map(channel_key, self.channels))
        by_label = dict(zip(map(channel_key, self.labels), self.channels, strict=True))
        wanted = [
            name if channel_key(name) in known else by_label.get(channel_key(name), name)
            for name in wanted
        ]
        return find_channels(wanted, self.channels, self.name)

    def channels_of(self, kind: str) -> tuple[str, ...]:
        """Return the names of the channels of one kind, such as "eeg"."""
        return tuple(
            name
            for name, channel_kind in zip(self.channels, self.kinds, strict=True)
            if channel_kind == kind
        )


class Marker(NamedTuple):
    """An event in a recording.

    Attributes
    ----------
    time : float
        Its onset, in seconds.
    text : str
        Its label, as the source spelt it.
    duration : float
        Its length in seconds, or 0 if it has none.
    """

    time: float
    text: str
    duration: float = 0.0

    @property
    def is_bad_span(self) -> bool:
        """Whether it marks a stretch of bad data, as `BAD_blink` and `Bad Interval` do.

        MNE takes any text that starts with `bad`. Here `badger` is a stimulus.
        """
        return self.duration > 0 and bool(re.match(r"(?i:bad)(?![a-z])", self.text.strip()))


@dataclass(frozen=True, eq=False)
class Signal:
    """One stream of a recording. Times are in seconds from the main signal's first sample.

    Attributes
    ----------
    info : SignalInfo
        Its name, rate and channels.
    n_samples : int
        Its length.
    reader : callable
        `reader(start, stop)` gives those samples, shape (n_samples, n_channels).
    stamps : ndarray, shape (n_samples,) | None
        The time of each sample, with jitter and gaps, if the file has them.
    start : float
        The time of the first sample. Without `stamps`, the others follow at the nominal rate.
    restarts : tuple of int
        The samples with which the stream came back after it was lost. Filters restart there.
    """

    info: SignalInfo
    n_samples: int
    reader: Callable[[int, int], np.ndarray]
    stamps: np.ndarray | None = None
    start: float = 0.0
    restarts: tuple[int, ...] = ()

    @classmethod
    def from_array(
        cls,
        info: SignalInfo,
        samples: np.ndarray,
        stamps: np.ndarray | None = None,
        start: float = 0.0,
    ) -> "Signal":
        """Wrap samples of shape (n_samples, n_channels), without copying them."""
        return cls(info, len(samples), lambda first, stop: samples[first:stop], stamps, start)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Read a range of samples.

        Parameters
        ----------
        start : int
            The index of the first sample.
        stop : int | None
            The index after the last sample. If None, up to the end.

        Returns
        -------
        samples : ndarray of float64, shape (n_samples, n_channels)
            Voltages are in µV.
        """
        samples = self.reader(start, self._clip(stop))
        with np.errstate(invalid="ignore"):  # A damaged file may hold a signalling NaN.
            return np.ascontiguousarray(samples, dtype=np.float64)

    def times(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Return the times of a range of samples.

        Parameters
        ----------
        start : int
            The index of the first sample.
        stop : int | None
            The index after the last sample. If None, up to the end.

        Returns
        -------
        times : ndarray, shape (n_samples,)
            In seconds from the main signal's first sample.
        """
        if self.stamps is not None:
            return self.stamps[start:stop]
        return self.start + np.arange(start, self._clip(stop)) / self.info.rate

    def chunks(self, values: int = 2**20) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Read the whole signal in chunks, so that a long one need not fit in memory.

        Parameters
        ----------
        values : int
            About how many numbers, samples times channels, a chunk holds.

        Yields
        ------
        samples : ndarray, shape (n_samples, n_channels)
            As from `read`.
        times : ndarray, shape (n_samples,)
            As from `times`.
        """
        length = max(1, values // max(1, len(self.info.channels)))
        for start in range(0, self.n_samples, length):
            yield self.read(start, start + length), self.times(start, start + length)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return float(self.times(self.n_samples - 1)[0]) if self.n_samples else self.start

    def _clip(self, stop: int | None) -> int:
        return self.n_samples if stop is None else min(stop, self.n_samples)


class Connection(NamedTuple):
    """One connection to a stream: the samples `start` to `stop` of one of a recording's signals."""

    info: SignalInfo
    signal: int
    start: int
    stop: int


class Journal(NamedTuple):
    """What the service that made a recording asked of its decoder, in order.

    Attributes
    ----------
    batches : sequence of bytes
        The calls, as `decoder/calls.py` encodes them.
    connections : mapping of int to Connection
        What the calls refer to, by XDF's stream id.
    markers, sizes : tuple
        The recording's markers and the lengths of its signals, by which to tell if it was changed.
    """

    batches: Sequence[bytes]
    connections: Mapping[int, Connection]
    markers: tuple[Marker, ...]
    sizes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Recording:
    """The signals and markers of one recording, as `read_recording` returns them.

    Attributes
    ----------
    signals : tuple of Signal
        The main signal comes first.
    markers : tuple of Marker
        In order of time.
    path : Path | None
        The file, if there is one.
    notes : tuple of str
        What was repaired or assumed while reading.
    other_streams : tuple of dict
        Descriptions of the file's streams that are not among the signals.
    origin : float
        The timestamp that became time 0, in seconds.
    journal : Journal | None
        In a service's recording, what lets `decode` repeat the order in which everything arrived.
    """

    signals: tuple[Signal, ...]
    markers: tuple[Marker, ...] = ()
    path: Path | None = None
    notes: tuple[str, ...] = ()
    other_streams: tuple[dict[str, object], ...] = ()
    origin: float = 0.0
    journal: Journal | None = field(default=None, repr=False)

    @property
    def main(self) -> Signal:
        """The first signal."""
        return self.signals[0]

    @property
    def name(self) -> str:
        """The file's name, or else the main signal's."""
        return self.path.name if self.path else self.main.info.name
