"""A recording in memory: its signals, read in pieces, and its markers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rtdecode.signal.info import Marker, SignalInfo


@dataclass(frozen=True, eq=False)
class Signal:
    """One stream of a recording. Times are seconds from the main signal's first sample.

    `reader(start, stop)` gives those samples, shape (samples, channels). `stamps` holds the time
    of each sample if the file has them, jitter and gaps included; otherwise samples are regular
    from `start`.
    """

    info: SignalInfo
    n_samples: int
    reader: Callable[[int, int], np.ndarray]
    stamps: np.ndarray | None = None
    start: float = 0.0

    @classmethod
    def from_array(
        cls,
        info: SignalInfo,
        samples: np.ndarray,
        stamps: np.ndarray | None = None,
        start: float = 0.0,
    ) -> "Signal":
        return cls(info, len(samples), lambda first, stop: samples[first:stop], stamps, start)

    def read(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        """Samples as C-ordered float64, shape (samples, channels)."""
        samples = self.reader(start, self._clip(stop))
        with np.errstate(invalid="ignore"):  # A damaged file may hold a signalling NaN.
            return np.ascontiguousarray(samples, dtype=np.float64)

    def times(self, start: int = 0, stop: int | None = None) -> np.ndarray:
        if self.stamps is not None:
            return self.stamps[start:stop]
        return self.start + np.arange(start, self._clip(stop)) / self.info.rate

    def pieces(self, values: int = 2**20) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """The whole signal as (samples, times), about `values` numbers at a time."""
        length = max(1, values // max(1, len(self.info.channels)))
        for start in range(0, self.n_samples, length):
            yield self.read(start, start + length), self.times(start, start + length)

    @property
    def end(self) -> float:
        """The time of the last sample."""
        return float(self.times(self.n_samples - 1)[0]) if self.n_samples else self.start

    def _clip(self, stop: int | None) -> int:
        return self.n_samples if stop is None else min(stop, self.n_samples)


@dataclass(frozen=True, eq=False)
class Recording:
    """Signals with the main one first, and markers in order of time.

    `notes` tell the user what was repaired or assumed while reading. `other_streams` describes
    the file's streams that are not among the signals. `origin` is the stamp that became time 0.
    """

    signals: tuple[Signal, ...]
    markers: tuple[Marker, ...] = ()
    path: Path | None = None
    notes: tuple[str, ...] = ()
    other_streams: tuple[dict[str, object], ...] = ()
    origin: float = 0.0

    @property
    def main(self) -> Signal:
        return self.signals[0]

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.main.info.name
