"""The state of each electrode, judged from a second of raw signal and without a model.

This only names faults. What makes a step not valid is in `artefacts.py`.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from rtdecode._utils.errors import listing
from rtdecode._utils.spectrum import Periodogram
from rtdecode.data import Signal, SignalInfo

ElectrodeState = Literal["good", "missing", "dead", "hum", "noisy", "bridged"]

WINDOW = 1.0  # seconds per check
PERSISTENCE = 3  # checks in a row that must agree, since a blink or a movement is shorter
MIN_RATE = 32.0  # Hz
LEAST_MOVEMENT = 1.0  # µV: a `floor` for `ArtefactLimits` where there is no calibration

# Each is an RMS in µV.
DEAD_BELOW = 0.5
HUM_ABOVE = 50.0
NOISY_ABOVE = 200.0
_FAST_NOISE_ABOVE = 35.0  # above 20 Hz, and five times that of most channels
BRIDGED_BELOW = 0.5  # of the difference between two channels
_BRIDGED_SHARE = 0.05  # of the channels' own RMS, which the difference must stay below as well
_SURVEY_PLACES = 9

_FAULTS: dict[ElectrodeState, tuple[str, str]] = {
    "missing": ("No values at", "Check the electrode's lead and the amplifier's program."),
    "dead": ("No signal at", "Check that it is plugged in, unless it is the reference."),
    "hum": ("Mains hum ({mains:g} Hz) at", "Improve the contact with the skin, or add gel."),
    "noisy": ("Noise at", "Improve the contact with the skin, and fasten the lead."),
    "bridged": ("The same signal at", "Remove the gel or sweat that bridges them."),
}
_FAULTS_OF_MOST: dict[ElectrodeState, str] = {
    "missing": "Most electrodes send no values. Check the amplifier and its program.",
    "dead": (
        "The signal is silent: most electrodes are flat. Check that the amplifier is switched on "
        "and that the cap is plugged in."
    ),
    "hum": (
        "Most electrodes carry strong mains hum ({mains:g} Hz). Check the ground and reference "
        "electrodes, and move mains cables and chargers away."
    ),
    "noisy": "Most electrodes are noisy. Check the ground and reference electrodes.",
    "bridged": (
        "Most electrodes carry the same signal. Check the reference electrode, and remove gel or "
        "sweat that bridges them."
    ),
}


@dataclass(frozen=True)
class ElectrodeCheck:
    """The state of some electrodes.

    Attributes
    ----------
    states : dict of str to str
        For each channel: `good`, `missing`, `dead`, `hum`, `noisy` or `bridged`.
    rms, hum : dict of str to float
        Each channel's RMS above 1 Hz without the hum, and the RMS of the hum, in µV.
    mains : float
        The frequency of the hum, 50 or 60 Hz.
    """

    states: Mapping[str, ElectrodeState]
    rms: Mapping[str, float]
    hum: Mapping[str, float]
    mains: float

    def state_of_most(self, channels: Sequence[str] | None = None) -> ElectrodeState | None:
        """Return the state of more than half of these channels, or of all, if they share one."""
        states = [state for _, state in self._states_of(channels)]
        return next((state for state in set(states) if 2 * states.count(state) > len(states)), None)

    def explains_most(self, channels: Sequence[str] | None = None) -> bool:
        """Return whether most of these channels share a fault that no wrong unit would cause."""
        return self.state_of_most(channels) not in ("good", "noisy", None)

    def remedy(self, channel: str) -> str | None:
        """Return what to do about one electrode, or None if it is good."""
        state = self.states[channel]
        return None if state == "good" else _FAULTS[state][1]

    def problems(self, channels: Sequence[str] | None = None) -> list[str]:
        """Return one message per kind of fault among these channels, or all, with its remedy."""
        states, problems = self._states_of(channels), []
        of_most = self.state_of_most(channels) if len(states) > 2 else None
        for fault, (finding, remedy) in _FAULTS.items():
            if fault == of_most:
                problems.append(_FAULTS_OF_MOST[fault].format(mains=self.mains))
            elif names := [name for name, state in states if state == fault]:
                problems.append(f"{finding.format(mains=self.mains)} {listing(names)}. {remedy}")
        return problems

    def _states_of(self, channels: Sequence[str] | None) -> list[tuple[str, ElectrodeState]]:
        return [item for item in self.states.items() if channels is None or item[0] in channels]


def has_electrodes(info: SignalInfo) -> bool:
    """Return whether a signal has EEG channels at a rate that `check_electrodes` can judge."""
    return "eeg" in info.kinds and info.rate >= MIN_RATE


def check_electrodes(samples: np.ndarray, info: SignalInfo) -> ElectrodeCheck:
    """Judge the EEG channels in about `WINDOW` seconds of signal.

    Parameters
    ----------
    samples : ndarray, shape (n_samples, n_channels)
        Unfiltered, in µV, in the channel order of `info`.
    info : SignalInfo
        It must pass `has_electrodes`.

    Returns
    -------
    check : ElectrodeCheck

    Notes
    -----
    A channel whose values vary, but whose EEG is too small by a constant factor, is not called
    dead if most channels are like it. That is a wrong unit, which the device profile reports.
    """
    names = info.channels_of("eeg")
    eeg = np.array(samples[:, [kind == "eeg" for kind in info.kinds]], np.float64)
    is_number = np.abs(eeg) < 1e12
    is_missing = is_number.mean(axis=0) < 0.5
    eeg[~is_number] = 0.0
    eeg -= is_number * eeg.sum(axis=0) / np.maximum(is_number.sum(axis=0), 1)

    spectrum = Periodogram(eeg, info.rate)
    mains = spectrum.mains()
    rms, hum = spectrum.rms_without_hum(mains), spectrum.hum(mains)
    is_dead = np.hypot(rms, hum) < DEAD_BELOW
    if 2 * is_dead.sum() > len(names):
        is_dead &= (np.ptp(eeg, axis=0) == 0) | spectrum.is_amplifier_noise()
    is_live = ~(is_missing | is_dead)
    if info.meta.get("reference") == "none" and is_live.sum() > 2:
        # What all channels share, much of it hum, goes with the reference that is applied later.
        spectrum = Periodogram(eeg - np.median(eeg[:, is_live], axis=1, keepdims=True), info.rate)
        rms = np.where(is_live, spectrum.rms_without_hum(mains), rms)
        hum = np.where(is_live, spectrum.hum(mains), hum)

    fast = spectrum.rms_without_hum(mains, lowest=20.0)
    usual = np.median(fast[is_live]) if is_live.any() else 0.0
    faults = {
        "missing": is_missing,
        "dead": is_dead,
        "hum": (hum > HUM_ABOVE) & (hum > 0.7 * rms),  # Broad noise has power at the mains too.
        "noisy": (rms > NOISY_ABOVE) | (fast > max(_FAST_NOISE_ABOVE, 5 * usual)),
        "bridged": _is_bridged(eeg, rms, is_live),
    }
    states = np.select(list(faults.values()), list(faults), "good").tolist()
    levels, hums = (dict(zip(names, row, strict=True)) for row in (rms.tolist(), hum.tolist()))
    return ElectrodeCheck(dict(zip(names, states, strict=True)), levels, hums, mains)


def lasting(checks: Sequence[ElectrodeCheck], before: ElectrodeCheck | None) -> ElectrodeCheck:
    """Return the last of some checks, with only the changes of state that have lasted.

    Parameters
    ----------
    checks : sequence of ElectrodeCheck
        Consecutive checks of one signal. The last `PERSISTENCE` must agree on a new state.
    before : ElectrodeCheck | None
        The previous result. If None, every electrode was good.
    """
    newest, recent = checks[-1], checks[-PERSISTENCE:]
    states: dict[str, ElectrodeState] = {}
    for name, state in newest.states.items():
        has_lasted = [check.states[name] for check in recent] == [state] * PERSISTENCE
        states[name] = state if has_lasted else before.states[name] if before else "good"
    return ElectrodeCheck(states, newest.rms, newest.hum, newest.mains)


def survey_electrodes(signal: Signal, channels: Sequence[str] | None = None) -> list[str]:
    """Check a recorded signal at a few evenly spaced places.

    Parameters
    ----------
    signal : Signal
        Any signal. One without EEG has no problems.
    channels : sequence of str | None
        The channels to name. If None, all.

    Returns
    -------
    problems : list of str
        Those of `ElectrodeCheck.problems` that last at two places or more, the commonest first.
    """
    found = [problem for check in survey_checks(signal) for problem in check.problems(channels)]
    repeated = [problem for problem in dict.fromkeys(found) if found.count(problem) > 1]
    return sorted(repeated, key=found.count, reverse=True)


def survey_checks(signal: Signal) -> Iterator[ElectrodeCheck]:
    """Yield the lasting states at each of the places that `survey_electrodes` looks at."""
    length = round(WINDOW * signal.info.rate)
    if not has_electrodes(signal.info) or signal.n_samples < PERSISTENCE * length:
        return
    for start in np.linspace(0, signal.n_samples - PERSISTENCE * length, _SURVEY_PLACES, dtype=int):
        windows = np.split(signal.read(start, start + PERSISTENCE * length), PERSISTENCE)
        yield lasting([check_electrodes(window, signal.info) for window in windows], None)


def _is_bridged(eeg: np.ndarray, rms: np.ndarray, is_live: np.ndarray) -> np.ndarray:
    """Find channels at almost no electrical distance, var(x - y), from another live channel."""
    covariance = eeg.T @ eeg / len(eeg)
    variance = np.diag(covariance)
    distance = variance[:, None] + variance - 2 * covariance
    limit = np.minimum(BRIDGED_BELOW, _BRIDGED_SHARE * np.minimum.outer(rms, rms)) ** 2
    is_close = (distance < limit) & np.outer(is_live, is_live)
    np.fill_diagonal(is_close, False)
    return np.asarray(is_close.any(axis=1))
