"""Noticing samples pushed in the wrong unit. Files and live streams have their own check."""

import logging

import numpy as np

from rtdecode.data import SignalInfo
from rtdecode.devices.checks import scale_problem

logger = logging.getLogger(__name__)

_SECONDS_EXAMINED = 1.0


class ScaleCheck:
    """Warns once if the first second in which a stream's EEG moves cannot be in µV."""

    def __init__(self, info: SignalInfo) -> None:
        self._info = info
        self._is_eeg = np.array(info.kinds) == "eeg"
        self._n_wanted = max(8, round(_SECONDS_EXAMINED * info.rate))
        self._rows = np.empty((0, len(info.channels)))
        self.is_done = not self._is_eeg.any()

    def push(self, chunk: np.ndarray) -> None:
        """Examine samples of shape (n_samples, n_channels)."""
        start = 0
        while start < len(chunk) and not self.is_done:
            stop = start + self._n_wanted - len(self._rows)
            self._rows = np.concatenate([self._rows, np.asarray(chunk[start:stop], float)])
            start = stop
            if len(self._rows) == self._n_wanted:
                self._judge(self._rows)
                self._rows = self._rows[:0]

    def _judge(self, rows: np.ndarray) -> None:
        eeg = rows[:, self._is_eeg]
        # Zeros or NaN before the signal starts say nothing about its unit.
        self.is_done = bool((np.isfinite(eeg).all(axis=0) & (eeg != eeg[0]).any(axis=0)).any())
        if self.is_done and scale_problem(rows, self._info):
            logger.warning(
                "The EEG pushed for %s has an implausible scale. A Decoder takes µV, so multiply "
                "volts, as MNE gives them, by 1e6.",
                self._info.name,
            )
