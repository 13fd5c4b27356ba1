"""The rhythm tracker: chunks in, and a band's amplitude and phase out."""

import math
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import bind, variables
from rtdecode.data import SignalInfo
from rtdecode.signal.clock import make_clock
from rtdecode.signal.rhythm.fitting import Fitter, RhythmFit
from rtdecode.signal.rhythm.interval import half_width, half_widths
from rtdecode.signal.rhythm.kernel import N_COLUMNS, TrackerState, process
from rtdecode.signal.rhythm.layout import (
    MAX_COMPONENTS,
    MIN_FIT_STEPS,
    NEIGHBOUR_LAGS,
    OWN_LAGS,
    plan_layout,
)
from rtdecode.signal.rhythm.rows import make_row_state
from rtdecode.signal.rhythm.settings import RhythmSettings, TriggerSettings
from rtdecode.signal.rhythm.triggers import SURE_SHARE, make_trigger_state

_REFIT_EVERY = 20.0  # s
_RETRY_EVERY = 5.0  # s, until a first fit succeeds
_TIME_TO_FIT = 1.0  # s of signal from the start of a fit to its use
_FIRST_SCALE = 1.15  # EEG is less stationary than the model, until the intervals are calibrated.

_FITTING = ThreadPoolExecutor(1, "rhythm fit")


class Rows(NamedTuple):
    """A tracker's results. Every field has shape (n_rows,), and no row uses a later sample.

    Attributes
    ----------
    time : ndarray
        The time of the row's newest sample, in seconds.
    amplitude, phase : ndarray
        At `time` less the delay: in µV, and in degrees from -180 to 180, with 0 at the peak.
    phase_error : ndarray
        Half the width of the phase's 90% interval, in degrees.
    valid : ndarray of bool
        False during the baseline, gaps and artefacts, and for a moment after them.
    trigger : ndarray
        The time for which the row schedules a trigger. Like the next three, NaN if there is none.
    target, code, trigger_error : ndarray
        The phase that it aims at, the number of its condition, and the forecast's phase error.
    signal : ndarray
        The tracked signal in µV, after the layout's filters. NaN in the baseline and in gaps.
    """

    time: np.ndarray
    amplitude: np.ndarray
    phase: np.ndarray
    phase_error: np.ndarray
    valid: np.ndarray
    trigger: np.ndarray
    target: np.ndarray
    code: np.ndarray
    trigger_error: np.ndarray
    signal: np.ndarray

    @classmethod
    def join(cls, parts: Iterable["Rows"]) -> "Rows":
        """Concatenate the results of several chunks, at least one."""
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


_NO_ROWS = Rows._make(np.empty(0, bool if name == "valid" else float) for name in Rows._fields)


class RhythmTracker:
    """Estimate a band's present amplitude and phase from the past alone.

    Fits run on another thread, and come into use a fixed number of rows after they began. The
    results therefore depend neither on the chunk size nor on the machine's speed.

    Parameters
    ----------
    settings : RhythmSettings
        What to track.
    info : SignalInfo
        The stream. `UserError` is raised if its rate or its channels do not suit.
    trigger : TriggerSettings | None
        When to schedule triggers, if at all.

    Attributes
    ----------
    layout : RhythmLayout
        Its rates and channels.
    fit : RhythmFit | None
        The parameters in use, or None until a baseline has been fitted.
    problem : str | None
        Why the latest fit failed, if it did.
    """

    def __init__(
        self, settings: RhythmSettings, info: SignalInfo, trigger: TriggerSettings | None = None
    ) -> None:
        self.layout = layout = plan_layout(settings, info)
        self.fit: RhythmFit | None = None
        self.problem: str | None = None
        self._n_columns, self._trigger = len(info.channels), trigger
        offsets: tuple[float, ...] = (-settings.delay,)
        if trigger:
            trigger.check_lead(settings)
            offsets += (trigger.lead, trigger.lead + 1 / layout.row_rate)
        n_taps = layout.n_taps(-settings.delay)
        self._fitter = Fitter(layout, offsets, n_taps)
        self._true_offset = -settings.delay - layout.hindsight / layout.row_rate

        self._wait = max(1, round(min(_TIME_TO_FIT, settings.fit / 10) * layout.row_rate))
        self._period = max(round(_REFIT_EVERY * layout.row_rate), 3 * MIN_FIT_STEPS * layout.stride)
        # The first row at or after `fit` seconds is the first that is valid.
        n_baseline = math.ceil(settings.fit * layout.rate - 1e-6) // layout.factor
        self._window = max(n_baseline, self._period + OWN_LAGS * layout.stride)
        self._next_event, self._last_fitted = n_baseline - self._wait, 0
        self._running: Future[RhythmFit | str] | None = None

        self._state = self._make_state(trigger, len(offsets), n_taps)
        self._n_rows = self._state.rows.vars["n_rows"]
        example = np.zeros((1, 1))
        self._process = bind(process, self._state, example, example[0], 0, 0, example)

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user should know: a fit that failed, no rhythm, or channels left out."""
        outcome = "keeps its earlier fit" if self.fit else "cannot be fitted"
        failed = [f"The rhythm tracker {outcome}. {self.problem}"] if self.problem else []
        notes = (*failed, *self.layout.notes, *(self.fit.notes if self.fit else ()))
        if not (self._trigger and self.fit and self.fit.spectrum.peak is None):
            return notes
        if self._trigger.needs_peak:
            return (*notes, "Without a peak in the band, no trigger is sent (needs_peak).")
        return (
            *notes,
            "Triggers go on without a peak in the band, locked to whatever activity it holds. "
            "To withhold them, set needs_peak = true in [trigger].",
        )

    @property
    def lost_samples(self) -> int:
        return int(self._state.clock["n_lost"][0])

    def push(self, chunk: np.ndarray, stamps: np.ndarray) -> Rows:
        """Track one chunk.

        Parameters
        ----------
        chunk : ndarray, shape (n_samples, n_channels)
            Samples in µV, in the channel order of the stream's `SignalInfo`.
        stamps : ndarray, shape (n_samples,)
            Their timestamps in seconds.

        Returns
        -------
        rows : Rows
            One per `layout.factor` samples, possibly none.
        """
        chunk = np.ascontiguousarray(chunk, np.float64)
        stamps = np.ascontiguousarray(stamps, np.float64)
        if chunk.shape != (len(stamps), self._n_columns):
            raise ValueError(f"Expected one stamp and {self._n_columns} channels per sample.")
        out = np.empty((len(chunk), N_COLUMNS))
        sample, n_rows = self._process(chunk, stamps, 0, self._next_event, out)
        while sample < len(chunk):
            self._start_or_finish_fit()
            sample, n_new = self._process(chunk, stamps, sample, self._next_event, out[n_rows:])
            n_rows += n_new
        if not n_rows:
            return _NO_ROWS
        columns = list(out[:n_rows].T)
        columns[4] = columns[4].astype(bool)
        return Rows._make(columns)

    def _start_or_finish_fit(self) -> None:
        now = self._next_event
        if self._running is None:
            self._running = _FITTING.submit(self._fit_rows, now, now - self._last_fitted)
            self._last_fitted, self._next_event = now, now + self._wait
            return
        # This waits only when the samples come much faster than in real time.
        result, self._running = self._running.result(), None
        self.problem = result if isinstance(result, str) else None
        if isinstance(result, RhythmFit):
            self._use(result)
        if self.fit is None:
            self._next_event += round(_RETRY_EVERY * self.layout.row_rate)
        else:
            self._next_event += self._period - self._wait if self.layout.settings.refit else 2**62

    def _fit_rows(self, stop: int, n_new: int) -> RhythmFit | str:
        # The ring is longer than the window by the wait, so the kernel writes elsewhere meanwhile.
        return self._fitter.fit(self._kept_rows(max(0, stop - self._window), stop), n_new)

    def _kept_rows(self, start: int, stop: int) -> np.ndarray:
        return self._state.rows.rows.take(np.arange(start, stop), axis=0, mode="wrap")

    def _use(self, fit: RhythmFit) -> None:
        state, previous, self.fit = self._state, self.fit, fit
        n_signals = len(fit.projections)
        state.limits[:, :n_signals] = fit.limits
        state.predictor[:] = fit.predictor
        state.own_taps[:, :, 0], state.own_taps[:, :, 1] = fit.own_taps.real, fit.own_taps.imag
        taps = np.zeros(
            (len(state.neighbour_taps), NEIGHBOUR_LAGS, len(state.limits.T) - 1), complex
        )
        taps[:, :, : n_signals - 1] = fit.neighbour_taps
        state.neighbour_taps[:, 0] = taps.real.reshape(len(taps), -1)
        state.neighbour_taps[:, 1] = taps.imag.reshape(len(taps), -1)
        state.variances[:] = fit.variances
        state.vars["innovation"], state.vars["power"] = fit.innovation, fit.power
        state.vars["uses_neighbours"] = fit.uses_neighbours
        state.vars["largest"] = min(fit.limits[0, 0], 1e12)
        if previous is None or previous.projections is not fit.projections:
            self._use_projections(fit)
        if self._trigger and self._trigger.needs_peak and fit.spectrum.peak is None:
            state.triggers.vars["adapts"], state.triggers.vars["limit"] = False, -math.inf
        if previous is None and state.triggers.vars["adapts"][0] and len(state.triggers.targets):
            # The squared magnitude of a complex normal forecast is exponential.
            signal_to_noise = max(fit.power / fit.variances[1, 1] - 1, 0.0) / _FIRST_SCALE
            ratio = math.sqrt(-math.log(SURE_SHARE) * signal_to_noise)
            state.triggers.vars["limit"] = half_width.py_func(state.table, ratio)  # type: ignore[attr-defined]

    def _use_projections(self, fit: RhythmFit) -> None:
        """Fill the tracked signal's history from the kept rows, as if it had always been in use."""
        state, layout, now = self._state, self.layout, int(self._n_rows[0])
        state.projections[:] = 0.0
        state.projections[: len(fit.projections)] = fit.projections
        state.observed[:] = state.earlier[:] = np.nan
        n_history = state.own.shape[1] // 2
        numbers = np.arange(max(0, now - n_history * layout.stride), now)
        used = fit.projections[0] != 0
        signal = self._kept_rows(numbers[0], now)[:, used] @ fit.projections[0, used]
        is_bad = ~(np.abs(signal) <= fit.limits[0, 0])
        steps, lines = np.divmod(numbers, layout.stride)
        for copy in (n_history - 1, 2 * n_history - 1):
            state.own[lines, copy - steps % n_history] = np.where(is_bad, 0.0, signal)
        true_taps = layout.band_taps(fit.edges, self._true_offset, np.arange(n_history))
        state.true_taps[:] = true_taps.real, true_taps.imag
        hold = state.vars["hold"][0]
        state.vars["hold_remaining"] = hold * is_bad[-hold:].any()
        state.vars["neighbours_wait"] = state.vars["neighbours_span"]
        state.vars["is_fitted"] = True

    def _make_state(
        self, trigger: TriggerSettings | None, n_offsets: int, n_taps: int
    ) -> TrackerState:
        layout = self.layout
        stride, n_channels = layout.stride, len(layout.picks)
        low, high = layout.settings.edges()
        n_components = min(MAX_COMPONENTS, n_channels - 1) * layout.settings.neighbours
        n_history = layout.n_taps(self._true_offset) + 1
        n_kept = max(self._window + self._wait, n_history * stride) + 1
        given = trigger or TriggerSettings()
        return TrackerState(
            variables(
                row_period=1 / layout.row_rate,
                n_samples=0,
                to_skip=-1,  # missing samples before the next one, or -1 until its stamp is read
                longest_gap=n_history * stride * layout.factor,  # A longer one changes nothing.
                is_fitted=False,
                # Until the model's state, and the band filter's main lobe, hold only good rows.
                hold=max(OWN_LAGS * stride, round(layout.row_rate / (high - low))),
                hold_remaining=0,
                forgetting=(high - low) / layout.row_rate,
                uses_neighbours=False,
                neighbours_span=NEIGHBOUR_LAGS * stride,
                neighbours_wait=0,
                innovation=1.0,
                power=0.0,
                largest=0.0,
                noise=1.0,  # the recent innovations' variance, over the fitted one
                scale=_FIRST_SCALE,
                filled=0.0,  # the recent share of rows that were forecast
            ),
            make_clock(layout.rate),
            make_row_state(
                layout.picks, layout.row_rate, layout.factor, stride, layout.leak, n_kept
            ),
            make_trigger_state(
                given.phases if trigger else (),
                given.control,
                given.seed,
                lead=given.lead,
                interval=given.interval,
                blank=given.blank,
                max_error=given.max_error,
                row_period=1 / layout.row_rate,
            ),
            half_widths(),
            projections=np.zeros((1 + n_components, n_channels)),
            limits=np.full((2, 1 + n_components), np.inf),
            present=np.zeros(n_channels),
            observed=np.zeros((stride, 1 + n_components)),
            own=np.zeros((stride, 2 * n_history)),
            neighbours=np.zeros((stride, 2 * NEIGHBOUR_LAGS * n_components)),
            predictor=np.zeros(OWN_LAGS),
            own_taps=np.zeros((2, n_offsets, 2, n_taps)),
            neighbour_taps=np.zeros((n_offsets, 2, NEIGHBOUR_LAGS * n_components)),
            variances=np.ones((2, n_offsets)),
            true_taps=np.zeros((2, n_history)),
            earlier=np.full((layout.hindsight, 2), np.nan),
        )


def warm_up() -> None:
    """Compile the kernel and start the fitting thread, before a stream has to wait for them."""
    settings = RhythmSettings(band=(8, 12), channels=("a",), fit=2)
    samples = np.random.default_rng(0).standard_normal((400, 2))
    RhythmTracker(settings, SignalInfo("warm-up", 160, ("a", "b"))).push(
        samples, np.arange(400) / 160
    )
