"""Checking that a signal's samples are what its header says."""

import numpy as np

from rtdecode._utils.errors import listing
from rtdecode.data import SignalInfo
from rtdecode.devices.rates import GROSS_ERROR, check_rate

_MIN_SAMPLES = 100
_MAX_CODES = 32
_PROBE_SAMPLES = 256
_MAX_PROBE_VALUES = 2**18
_PAUSE_SECONDS = 4
_SETTLING_SECONDS = 10
_WATCH_SECONDS = 120  # for which a constant channel is watched for trigger codes
_RATE_SECONDS = (3.0, 6.0, 12.0, 30.0)  # at the declared rate, after which it is checked
_SLIGHT_ERROR_SECONDS = 12.0  # Any sooner, a few lost packets look like a slightly lower rate.
_NEVER = 2**62


def scale_problem(samples: np.ndarray, info: SignalInfo) -> str | None:
    """Check whether the EEG's amplitude is plausible, since a wrong unit is a common mistake.

    Parameters
    ----------
    samples : ndarray, shape (n_samples, n_channels)
        In µV.
    info : SignalInfo
        Says which channels are EEG.

    Returns
    -------
    warning : str | None
        A message with a remedy, if the median standard deviation is below 0.2 µV or above 3 mV.
    """
    columns = [index for index, kind in enumerate(info.kinds) if kind == "eeg"]
    eeg = np.asarray(samples[:, columns], np.float64)
    eeg = eeg[:, (np.abs(eeg) < 1e100).all(axis=0)]
    if len(eeg) < 8:
        return None
    deviations = eeg.std(axis=0)[np.ptp(eeg, axis=0) > 0]
    deviation = float(np.median(deviations)) if len(deviations) else 1.0
    if deviation < 0.2:
        remedy = "unit=V" if deviation < 1e-3 else "unit=mV"
    elif deviation > 3000:
        remedy = "unit=uV, or scale=MICROVOLTS_A_COUNT"
    else:
        return None
    return (
        f"The EEG of {info.name} varies by {deviation:.2g} µV, an implausible scale. "
        f"If its unit is stated wrongly, pass --device {remedy}."
    )


def constant_eeg(samples: np.ndarray, info: SignalInfo) -> list[int]:
    """Return the EEG columns that mostly rest at one whole number, while most others vary."""
    columns = [index for index, kind in enumerate(info.kinds) if kind == "eeg"]
    if len(samples) < _MIN_SAMPLES:
        return []
    resting = [
        column
        for column in columns
        if (samples[:, column] == np.rint(samples[:, column])).all()
        and np.mean(samples[1:, column] == samples[:-1, column]) > 0.9
    ]
    return resting if 2 * len(resting) < len(columns) else []


def trigger_problem(name: str, values: np.ndarray, source: str) -> str | None:
    """Return a warning if an EEG channel keeps stepping between a few whole numbers."""
    levels = np.unique(values)
    n_changes = np.count_nonzero(values[1:] != values[:-1])
    if not 3 <= n_changes <= len(values) / 5 or len(levels) > _MAX_CODES:
        return None
    if (levels != np.rint(levels)).any():
        return None
    return (
        f"The channel {name} of {source} is declared as EEG, but steps between a few codes. Pass "
        f"--device kind.{name}=trigger to get them as markers, or kind.{name}=misc."
    )


def counter_problem(samples: np.ndarray, info: SignalInfo) -> str | None:
    """Return a warning if a few EEG channels only count up, given consecutive samples."""
    columns = [index for index, kind in enumerate(info.kinds) if kind == "eeg"]
    if len(samples) < _MIN_SAMPLES:
        return None
    with np.errstate(all="ignore"):
        eeg = np.asarray(samples[:, columns], np.float64)
        steps = np.diff(eeg, axis=0)
        is_counter = np.mean(steps == 1, axis=0) > 0.9
        # In single precision a clock rises in coarse steps, and Unix time hardly at all.
        is_clock = (steps >= 0).all(axis=0) & (((steps > 0).sum(axis=0) > 3) | (eeg[0] > 1e9))
    names = [info.channels[columns[index]] for index in np.flatnonzero(is_counter | is_clock)]
    if not names or 2 * len(names) >= len(columns):
        return None
    return (
        f"{info.name} declares {listing(names)} as EEG, but the values only count up, as a counter "
        f"or a clock does. Pass --device kind.{names[0]}=misc."
    )


def _is_settling(samples: np.ndarray, info: SignalInfo) -> bool:
    """Return whether the EEG dies away, as when an amplifier's filters have just started."""
    eeg = np.asarray(samples[:, [kind == "eeg" for kind in info.kinds]], np.float64)
    with np.errstate(all="ignore"):
        early, late = (half.std(axis=0) for half in np.array_split(eeg, 2))
        return bool(2 * np.count_nonzero(late < 0.7 * early) > len(late))


class StreamChecks:
    """Checks a live signal's scale, rate and channels on its first seconds, and then costs nothing.

    Parameters
    ----------
    info : SignalInfo
        The signal's layout.
    checks_rate : bool
        Whether to compare its rate with its timestamps.

    Attributes
    ----------
    rate : float
        The declared rate in Hz, or the true one once the timestamps have proved it wrong.
    """

    def __init__(self, info: SignalInfo, checks_rate: bool) -> None:
        self._info = info
        self.rate = info.rate
        self._rate = info.rate or _PROBE_SAMPLES
        self._n_samples = 0
        self._problems: dict[str, str | None] = {}
        self._probe: list[np.ndarray] = []
        self._probe_start = 0
        self._probe_size = max(
            _MIN_SAMPLES, min(round(self._rate), _MAX_PROBE_VALUES // len(info.channels))
        )
        self._watched: dict[int, list[float]] | None = None  # column: its values at each change
        self._stamps: list[np.ndarray] = []
        self._rate_checks = [self._rate * s for s in _RATE_SECONDS] if checks_rate else []

    def push(self, samples: np.ndarray, stamps: np.ndarray) -> None:
        """Take the next chunk, in µV and of shape (n_samples, n_channels), with its timestamps."""
        self._n_samples += len(samples)
        if self._n_samples > self._probe_start:
            self._check_probe(samples)
        if self._watched:
            self._watch(samples)
        if self._rate_checks and len(stamps):
            self._check_rate(stamps)

    def warnings(self) -> list[str]:
        """Return the problems found so far, each with its remedy."""
        return [problem for problem in self._problems.values() if problem]

    def _check_probe(self, samples: np.ndarray) -> None:
        """Check the first second, and another every few seconds while the scale looks wrong."""
        self._probe.append(samples[: self._probe_size].copy())
        if self._n_samples - self._probe_start < self._probe_size:
            return
        probe, self._probe = np.vstack(self._probe), []
        if _is_settling(probe, self._info) and self._n_samples < _SETTLING_SECONDS * self._rate:
            self._probe_start = self._n_samples
            return
        self._problems["scale"] = scale_problem(probe, self._info)
        is_wrong = self._problems["scale"] is not None
        self._probe_start = (
            self._n_samples + int(_PAUSE_SECONDS * self._rate) if is_wrong else _NEVER
        )
        if self._watched is None:
            self._problems["counter"] = counter_problem(probe, self._info)
            self._watched = {c: [float(probe[0, c])] for c in constant_eeg(probe, self._info)}

    def _watch(self, samples: np.ndarray) -> None:
        assert self._watched is not None
        for column, levels in list(self._watched.items()):
            values = samples[:, column]
            if (values != levels[-1]).any():
                levels += values[np.diff(values, prepend=levels[-1]) != 0].tolist()
                name, held = self._info.channels[column], np.repeat(levels, 10)
                self._problems[name] = trigger_problem(name, held, self._info.name)
                if len(levels) > 4 * _MAX_CODES:
                    del self._watched[column]
        if self._n_samples > _WATCH_SECONDS * self._rate:
            self._watched = {}

    def _check_rate(self, stamps: np.ndarray) -> None:
        self._stamps.append(stamps.copy())
        # A stream that is slower than it declares is judged by its timestamps, not by its count.
        elapsed = (stamps[-1] - self._stamps[0][0]) * self._rate
        is_due = max(self._n_samples, elapsed) >= self._rate_checks[0]
        if is_due and self._n_samples >= _MIN_SAMPLES:
            is_early = self._rate_checks.pop(0) < _SLIGHT_ERROR_SECONDS * self._rate
            self._stamps = [np.concatenate(self._stamps)]
            self._judge_rate(self._stamps[0], is_early)
            if not self._rate_checks:
                self._stamps = []

    def _judge_rate(self, stamps: np.ndarray, is_early: bool) -> None:
        mismatch = check_rate(self._info.name, self._info.rate, stamps)
        if mismatch and mismatch.rate:
            if not is_early or abs(mismatch.rate / self._info.rate - 1) >= GROSS_ERROR:
                self.rate = mismatch.rate
                self._problems["rate"] = f"{mismatch.message} That rate is used from now on."
        elif self.rate == self._info.rate or not (mismatch or is_early):
            self.rate = self._info.rate
            self._problems["rate"] = mismatch.message if mismatch else None
