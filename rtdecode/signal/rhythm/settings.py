"""The `[rhythm]` and `[trigger]` tables of a settings file."""

import math
from typing import Literal

import msgspec

from rtdecode._utils.errors import UserError

USUAL_ALPHA = 10.0  # Hz; it stands in for a peak that is not found
ALPHA_RANGE = (7.0, 14.0)  # Hz, in which a person's alpha peak is sought

_LOWEST_EDGE = 0.1  # Hz
_NARROWEST = 0.2  # Hz
_MAX_PHASES = 254  # Each condition has a code of one byte, and 0 is the idle level.
_MAX_LEAD_CYCLES = 3


def _require(holds: object, problem: str) -> None:
    if not holds:
        raise UserError(problem)


class RhythmSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The rhythm to track.

    Parameters
    ----------
    band : (float, float)
        Its edges in Hz.
    channels : list of str
        Their mean is tracked.
    reference : "none" | "average" | list of str
        The mean of these channels is subtracted. Four neighbours make a Laplacian.
    ssd : bool
        In place of the mean of `channels`, track the mixture of them in which the band stands out
        most (spatio-spectral decomposition). It is in µV at the channel where it is strongest.
    relative_to : "peak" | float
        Read `band` as offsets from this frequency. `"peak"` is the alpha peak of the baseline,
        between 7 and 14 Hz, or 10 Hz if it has none.
    fit : float
        The seconds of baseline on which the tracker first fits itself. They are not valid.
    delay : float
        Estimate the rhythm as it was this many seconds ago, which is more accurate.
    neighbours : bool
        Let the stream's other EEG channels help to predict the rhythm.
    refit : bool
        Follow slow changes by fitting again every 20 s.
    artefact : float
        The limit on the tracked signal, in µV. By default it is 8 robust standard deviations of
        the recent signal, and at least 150 µV. `inf` switches the search for artefacts off.
    """

    band: tuple[float, float]
    channels: tuple[str, ...]
    reference: Literal["none", "average"] | tuple[str, ...] = "none"
    ssd: bool = False
    relative_to: Literal["peak"] | float | None = None
    fit: float = 30.0
    delay: float = 0.0
    neighbours: bool = True
    refit: bool = True
    artefact: float | None = None

    def __post_init__(self) -> None:
        low, high = self.edges(ALPHA_RANGE[0])
        _require(
            low >= _LOWEST_EDGE and _NARROWEST <= high - low + 1e-9 < math.inf,
            f"{low:g} to {high:g} Hz is no band to track. Give two frequencies from "
            f"{_LOWEST_EDGE:g} Hz up, the lower first, and at least {_NARROWEST:g} Hz apart.",
        )
        _require(self.channels, "Name the channels of the rhythm, such as Oz.")
        _require(
            not self.ssd or len(self.channels) > 1,
            "SSD mixes channels. Name at least two, or do without it.",
        )
        _require(1 <= self.fit <= 600, f"The fit is {self.fit:g} s. Give 1 to 600 seconds.")
        _require(
            0 <= self.delay <= self.half_length,
            f"The delay is {self.delay:g} s. Give 0 to {self.half_length:g} s, by when this band's "
            "estimate is exact.",
        )
        _require(
            self.artefact is None or self.artefact > 0,
            "Give an artefact limit above 0 µV, or inf for none.",
        )

    def edges(self, peak: float = USUAL_ALPHA) -> tuple[float, float]:
        """Return the band in Hz, for a person with this alpha peak."""
        origin = peak if self.relative_to == "peak" else self.relative_to or 0.0
        return origin + self.band[0], origin + self.band[1]

    @property
    def half_length(self) -> float:
        """Half the length in seconds of the zero-phase filter that defines the rhythm."""
        low, high = self.edges(ALPHA_RANGE[0])
        return max(1.0, 1 / low, 1 / (high - low))


class TriggerSettings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Triggers locked to the phase of `[rhythm]`.

    Parameters
    ----------
    phases : list of float
        The target phases in degrees: 0 is the peak, 90 the falling flank and 180 the trough.
        Several take turns in random order, equally often. Their codes are 1, 2 and so on.
    control : bool
        Add a condition that aims at a new random phase each time. It has the last code.
    lead : float
        The least time from the newest sample to the target phase, in seconds. It must cover the
        time that a sample takes to reach the service, and `output_delay`.
    output_delay : float
        The seconds from sending a trigger to its stimulus, by the stream's timestamps. Triggers
        are sent this much earlier.
    max_error : float
        The required certainty: the largest `phase_error` of the forecast, in degrees. By default
        it adapts, between 30 and 90, to admit the surest 15% of the time.
    interval : float
        The least time between two triggers, in seconds.
    blank : float
        The seconds of signal that each stimulus spoils. They give no evidence.
    seed : int
        Selects the random order and the control's phases.
    lsl : str
        The name of an LSL marker stream that sends each code when it is due. With `--lsl-out NAME`
        it is `NAME-triggers` by default.
    serial : str
        The port of a trigger box, such as `COM3`. It gets each code as one byte, and then 0.
    baud : int
        The port's baud rate.
    pulse : float
        The seconds from a code to its 0. With 0, no 0 is sent.
    needs_peak : bool
        Send no trigger unless the baseline's spectrum has a peak in the band.
    """

    phases: tuple[float, ...] = (0.0,)
    control: bool = False
    lead: float = 0.025
    output_delay: float = 0.0
    max_error: float | None = None
    interval: float = 0.25
    blank: float = 0.0
    seed: int = 0
    lsl: str = ""
    serial: str = ""
    baud: int = 115200
    pulse: float = 0.01
    needs_peak: bool = False

    def __post_init__(self) -> None:
        _require(self.phases or self.control, "Give the trigger a phase, such as 0 for the peak.")
        _require(len(self.phases) <= _MAX_PHASES, f"Give at most {_MAX_PHASES} target phases.")
        _require(
            all(abs(phase) <= 360 for phase in self.phases),
            "Give target phases from -360 to 360 degrees.",
        )
        _require(self.lead >= 0, f"The lead is {self.lead:g} s. Give 0 or more seconds.")
        _require(
            0 <= self.output_delay <= self.lead,
            f"The output delay is {self.output_delay:g} s. Give 0 up to the lead, which includes "
            f"it and is {self.lead:g} s.",
        )
        _require(
            self.max_error is None or 0 < self.max_error <= 180,
            "Give a largest phase error above 0 and up to 180 degrees.",
        )
        _require(0 <= self.interval <= 3600, "Give an interval from 0 to 3600 seconds.")
        _require(0 <= self.blank <= 10, "Give a blank from 0 to 10 seconds.")
        _require(self.seed >= 0, "Give a seed of 0 or more.")
        _require(self.baud > 0, "Give a baud rate above 0.")
        _require(0 <= self.pulse <= 1, "Give a pulse from 0 to 1 second.")
        _require(
            not self.serial or self.pulse < self.interval,
            f"A pulse of {self.pulse:g} s would run into the next trigger. Give a longer interval.",
        )

    def check_lead(self, rhythm: RhythmSettings) -> None:
        """Raise `UserError` if the rhythm's phase cannot be foreseen that far."""
        low, high = rhythm.edges()
        # A band forgets its phase in about the inverse of its width.
        longest = min(1 / (high - low), 2 * _MAX_LEAD_CYCLES / (low + high))
        _require(
            self.lead <= longest,
            f"A lead of {self.lead:g} s is too long for a rhythm of {low:g} to {high:g} Hz, whose "
            f"phase cannot be foreseen beyond {longest:.3g} s. Give a shorter lead, in seconds.",
        )
