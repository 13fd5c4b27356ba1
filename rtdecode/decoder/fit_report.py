"""Naming the likely cause of a low `fit`, and its remedy. This is not part of the hot path."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from rtdecode.model import Model
from rtdecode.signal.checks.channels import ChannelSummary, Fault

POOR_FIT = 0.85  # Below this, the user is told.

_LEAST_GAIN = np.log(1.8)
_POOR_SHARE, _POOR_SECONDS = 0.3, 60.0  # of a recording, either of which is worth a warning


class FitReport(NamedTuple):
    """How like the calibration the signal is now.

    Attributes
    ----------
    fit : float
        The newest value, from 0 to 1.
    cause : str | None
        If it is low: `bridged`, `noise`, `swapped`, `rotated`, `gain` or `changed`; or `invalid` if
        most steps are not valid for another reason.
    problem : str | None
        The cause and its remedy, for the user. None for `invalid`, which the signal check explains.
    """

    fit: float
    cause: str | None = None
    problem: str | None = None


def diagnose(
    model: Model, fit: float, valid_share: float, channels: ChannelSummary | None
) -> FitReport:
    """Find the likely cause of a low fit.

    Parameters
    ----------
    model : Model
        The model in use.
    fit, valid_share : float
        The newest `fit`, and the recent share of valid steps.
    channels : ChannelSummary | None
        The first input's channels, if it has a stream.

    Returns
    -------
    report : FitReport
    """
    if channels and channels.fault == Fault.BRIDGED:
        problem = (
            "The electrodes look bridged: every channel carries the same signal, so it is not "
            "decoded. Dry the gel or sweat between them, and check the reference and the ground."
        )
        return FitReport(fit, "bridged", problem)
    if channels and channels.fault == Fault.NOISE:
        problem = (
            "The signal looks like noise, not EEG, so it is not decoded. Check that the cap is on "
            "and plugged in, and that the amplifier is not sending a test signal."
        )
        return FitReport(fit, "noise", problem)
    if fit >= POOR_FIT:
        return FitReport(fit)
    if valid_share < 0.5:
        return FitReport(fit, "invalid")
    if channels and channels.order:
        is_rotated = (channels.order[1] - channels.order[0]) % len(channels.order) == 1
        how = "rotated" if is_rotated else "reversed"
        place = next(place for place, channel in enumerate(channels.order) if place != channel)
        now, before = model.channels[channels.order[place]], model.channels[place]
        problem = (
            f"The armband looks {how}: {now} sits where {before} did in calibration. Put it back, "
            "give cues with --adapt, or calibrate again."
        )
        return FitReport(fit, "rotated", problem)
    if channels and len(channels.typical):
        if channels.swapped:
            first, second = (model.channels[index].rstrip(".") for index in channels.swapped)
            problem = (
                f"{first} and {second} look swapped. Check their leads and the order of the "
                "channel names, or calibrate again."
            )
            return FitReport(fit, "swapped", problem)
        changes = (channels.recent - channels.typical)[np.tril_indices(len(channels.typical), -1)]
        if abs(gain := changes.mean() / 2) > max(_LEAST_GAIN, changes.std()):
            problem = (
                f"The signal is much {'larger' if gain > 0 else 'smaller'} than in calibration. "
                "Check the amplifier's gain and who wears the cap, correct its size with --device "
                "scale=X (device= in Python), or calibrate again."
            )
            return FitReport(fit, "gain", problem)
    example = (
        "the electrodes sit differently, such as an armband that was put back on"
        if model.inputs[0].name == "emg"
        else "it comes from another day, another fitting of the sensors or another person"
    )
    remedy = "Calibrate again" if model.trials else "Give cues with --adapt, or calibrate again"
    problem = f"The signal is unlike the calibration's, as when {example}. {remedy}."
    return FitReport(fit, "changed", problem)


class FitTally:
    """Adds up a recording's reports, to say once at its end what was wrong."""

    def __init__(self) -> None:
        self._seconds = 0.0
        self._by_problem: Counter[str] = Counter()
        self._causes: dict[str, str | None] = {}

    def add(self, report: FitReport, seconds: float) -> None:
        """Count a report for this many seconds of signal."""
        self._seconds += seconds
        if report.problem:
            self._by_problem[report.problem] += seconds  # type: ignore[assignment]
            self._causes[report.problem] = report.cause

    @property
    def is_not_eeg(self) -> bool:
        """Whether a bridge or noise explains most of the recording."""
        faults = (p for p, cause in self._causes.items() if cause in ("bridged", "noise"))
        return 2 * sum(self._by_problem[problem] for problem in faults) > self._seconds

    def warning(self, name: str) -> str | None:
        """Return the sentences for the recording `name`, if it fitted poorly for long enough."""
        poor = sum(self._by_problem.values())
        if not poor or poor < min(_POOR_SHARE * self._seconds, _POOR_SECONDS):
            return None
        ((problem, _),) = self._by_problem.most_common(1)
        return f"The model fits {poor / self._seconds:.0%} of {name} poorly. {problem}"
