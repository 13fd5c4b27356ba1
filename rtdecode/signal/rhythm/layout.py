"""What follows from a tracker's settings and its stream alone: rates, channels and band filter."""

import math
from dataclasses import dataclass

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode.data import SignalInfo
from rtdecode.signal.rhythm.settings import ALPHA_RANGE, RhythmSettings

# The model takes about 16 steps per cycle in every band, so these lags are two cycles and one.
OWN_LAGS = 32
NEIGHBOUR_LAGS = 16
MAX_COMPONENTS = 16
MIN_FIT_STEPS = 3 * OWN_LAGS

_STEPS_PER_CYCLE = 16
_LOWEST_ROW_RATE = 100.0
_HIGH_PASS = 1 / 16  # of the band's lower edge
_HIGHEST_EDGE = 0.45  # of the sampling rate


@dataclass(frozen=True, eq=False)
class RhythmLayout:
    """How a stream's samples become rows, and rows become the model's steps.

    Attributes
    ----------
    settings : RhythmSettings
    rate : float
        The stream's sampling rate in Hz.
    factor : int
        Samples per row.
    stride : int
        Rows per step of the model. The model runs at every row, on every `stride`-th earlier one.
    leak : float
        The pole of the high-pass filter, per row.
    picks : ndarray of int, shape (n_channels,)
        The stream's columns that are read.
    names : tuple of str
        Their names.
    tracked, reference : ndarray of bool, shape (n_channels,)
        Which of them are the settings' `channels` and `reference`.
    notes : tuple of str
        What became of the channels that the stream marks as bad.
    """

    settings: RhythmSettings
    rate: float
    factor: int
    stride: int
    leak: float
    picks: np.ndarray
    names: tuple[str, ...]
    tracked: np.ndarray
    reference: np.ndarray
    notes: tuple[str, ...]

    @property
    def row_rate(self) -> float:
        return self.rate / self.factor

    @property
    def step_rate(self) -> float:
        return self.row_rate / self.stride

    @property
    def smoothing_delay(self) -> float:
        """The seconds by which the two triangular low-pass filters delay the signal."""
        return (self.factor - 1) / self.rate + (self.stride - 1) / self.row_rate

    @property
    def hindsight(self) -> int:
        """The rows after which the true value of an estimate is known."""
        return math.ceil((self.settings.half_length + self.smoothing_delay) * self.row_rate)

    def n_taps(self, offset: float) -> int:
        """Return the steps of history that the band filter needs for the moment `offset` s away."""
        return max(OWN_LAGS, math.ceil((self.settings.half_length - offset) * self.step_rate) + 1)

    def band_taps(self, edges: tuple[float, float], offset: float, ages: np.ndarray) -> np.ndarray:
        """Return the complex weights that give the band's analytic signal from the model's steps.

        They are a Hamming-windowed sinc, shifted to the band's centre. They undo the delay of the
        low-pass filters, and the gain and phase that all the filters have at that centre.

        Parameters
        ----------
        edges : (float, float)
            The band in Hz.
        offset : float
            The moment wanted, in seconds after the newest row.
        ages : ndarray, shape (n_taps,)
            How many steps before the newest row each weight applies. The future is negative.
        """
        centre = sum(edges) / 2
        times = ages / self.step_rate + offset + self.smoothing_delay
        # Samples of a finer grid give the filter's gain whatever the ages asked for.
        grid = np.linspace(-1, 1, 2001) * self.settings.half_length
        area = np.trapezoid(_envelope(grid, edges, self.settings.half_length), grid)
        turn = np.exp(-2j * np.pi * centre / self.row_rate)
        gain = (1 - turn) / (1 - self.leak * turn)
        for width, rate in ((self.factor, self.rate), (self.stride, self.row_rate)):
            gain *= (np.sinc(centre * width / rate) / np.sinc(centre / rate)) ** 2
        carrier = np.exp(2j * np.pi * centre * times) * 2 / (area * self.step_rate * gain)
        return _envelope(times, edges, self.settings.half_length) * carrier


def _envelope(times: np.ndarray, edges: tuple[float, float], half_length: float) -> np.ndarray:
    window = (0.54 + 0.46 * np.cos(np.pi * times / half_length)) * (np.abs(times) <= half_length)
    return window * np.sinc((edges[1] - edges[0]) * times)


def plan_layout(settings: RhythmSettings, info: SignalInfo) -> RhythmLayout:
    """Lay a tracker out for a stream, or raise `UserError` with why the stream does not suit it."""
    highest = settings.edges(ALPHA_RANGE[1])[1]
    if highest > _HIGHEST_EDGE * info.rate:
        raise UserError(
            f"{info.name} has a rate of {info.rate:g} Hz, too low for a band that reaches "
            f"{highest:g} Hz. Keep the band below {_HIGHEST_EDGE * info.rate:g} Hz, or raise the "
            "rate."
        )
    tracked = set(info.find(settings.channels))
    bad = {info.channels.index(name) for name in info.bad_channels}
    eeg = {index for index, kind in enumerate(info.kinds) if kind == "eeg"} - bad
    if isinstance(settings.reference, str):
        reference = eeg if settings.reference == "average" else set()
    else:
        reference = set(info.find(settings.reference))
    if settings.reference == "average" and len(eeg) < 2:
        raise UserError(f"{info.name} has too few EEG channels for an average reference.")
    if reference == tracked and not settings.ssd:
        raise UserError("The channels less their reference leave nothing. Give another reference.")
    picks = np.array(sorted(tracked | reference | (eeg if settings.neighbours else set())))
    notes = {
        "Left out, since the recording marks them as bad": bad - tracked - reference,
        "Used as asked, although the recording marks them as bad": bad & (tracked | reference),
    }

    low, high = settings.edges()
    wanted_rate = _STEPS_PER_CYCLE * (low + high) / 2
    factor = max(1, int(info.rate / max(_LOWEST_ROW_RATE, wanted_rate)))
    layout = RhythmLayout(
        settings,
        info.rate,
        factor,
        stride=max(1, round(info.rate / factor / wanted_rate)),
        leak=math.exp(-2 * math.pi * _HIGH_PASS * low * factor / info.rate),
        picks=picks,
        names=tuple(info.channels[index] for index in picks),
        tracked=np.isin(picks, list(tracked)),
        reference=np.isin(picks, list(reference)),
        notes=tuple(
            f"{text}: {listing(info.channels[index] for index in sorted(indices))}."
            for text, indices in notes.items()
            if indices
        ),
    )
    shortest = 1.25 * (MIN_FIT_STEPS + OWN_LAGS) / layout.step_rate
    if settings.fit < shortest:
        raise UserError(
            f"A fit of {settings.fit:g} s holds too few cycles of {low:g} to {high:g} Hz. "
            f"Give at least {math.ceil(shortest)} s."
        )
    return layout
