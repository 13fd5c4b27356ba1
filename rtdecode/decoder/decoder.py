"""The engine: chunks and markers in, posteriors and surprise out. It knows no transport."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from rtdecode._jit.binding import compile_together
from rtdecode._utils.errors import UserError
from rtdecode.data import SignalInfo
from rtdecode.decoder.adaptive import Adaptation, AdaptiveEngine
from rtdecode.decoder.continuous import ContinuousEngine
from rtdecode.decoder.fit_report import FitReport, diagnose
from rtdecode.decoder.router import InputRouter
from rtdecode.decoder.scale import ScaleCheck
from rtdecode.decoder.speller.engine import SpellerEngine
from rtdecode.decoder.speller.markers import check_prior
from rtdecode.decoder.steps import Steps
from rtdecode.decoder.trials import TrialEngine
from rtdecode.gaze.events import is_eye_marker
from rtdecode.gaze.tracker import GazeUpdate
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.model import Model
from rtdecode.signal.checks.channels import ChannelSummary
from rtdecode.signal.extractor import SignalQuality

_MAX_REJECTIONS = 2**16  # that wait for their samples


class Decoder:
    """Runs a model on chunks of samples. Everything is compiled when it is made.

    The output does not depend on how the input is cut into chunks, nor on later samples.

    Parameters
    ----------
    model : Model
        The fitted model.
    streams : sequence of SignalInfo | None
        The streams that will be pushed. Each input of the model takes its channels, by name, from
        the first stream that has them, and another rate is resampled. An entry of None stands for
        a stream to `attach` later. By default, each input has a stream of exactly its channels.
    look : ExtraOutputs | None
        Outputs to add to `Steps.extras`. Only for a continuous model.
    max_wait : float
        With several streams, the longest that a step waits for the slowest, in seconds of signal
        beyond the length of their chunks. A stream that comes later than that draws a warning.
    adapt : bool
        Learn from the class markers given to `mark`. A cue is learnt 0.5 s after the next class
        marker, so its label affects no step before it has ended. Only for a continuous model.

    Examples
    --------
    >>> signal = read_recording("run.xdf").main
    >>> decoder = Decoder(load_model("me.rtm"), [signal.info])
    >>> steps = decoder.push(signal.read(0, 1024))
    >>> print(steps.t[-1], steps.p[-1], steps.valid[-1])
    """

    def __init__(
        self,
        model: Model,
        streams: Sequence[SignalInfo | None] | None = None,
        *,
        look: ExtraOutputs | None = None,
        max_wait: float = 0.25,
        adapt: bool = False,
    ) -> None:
        if look and model.trials:
            raise UserError(
                "Prediction, smoothing and best paths need a continuous model, but this one is "
                "trial-locked. Leave those options out."
            )
        if adapt and model.trials:
            raise UserError(
                "Adaptation needs a continuous model, but this one is trial-locked. Leave --adapt "
                "(adapt= in Python) out, and calibrate again with the new recording added."
            )
        self.model = model
        continuous = AdaptiveEngine if adapt else ContinuousEngine
        trial_locked = SpellerEngine if model.speller else TrialEngine
        with compile_together():
            self.engine = (
                trial_locked(model) if model.trials else continuous(model, look or ExtraOutputs())
            )
            self._router = InputRouter(model, self.engine.block, self.engine.fit.mismatch, max_wait)
        self.seen: GazeUpdate | None = None  # the eye events of the last push
        self._no_steps = Steps.empty(len(model.classes), model.trials is not None)
        self._no_steps_for_caller = self._no_steps.copy()  # Most small chunks end no step.
        self._last_channels: ChannelSummary | None = None  # of a stream that has gone
        self._rejections: list[tuple[float, float]] = []
        # Streams that are made up from the model's inputs call every channel EEG.
        not_eeg = {i for i, entry in enumerate(model.inputs) if not streams and entry.name != "eeg"}
        if streams is None:
            streams = [
                SignalInfo(
                    model_input.name, model_input.front_end.rate, model_input.front_end.channels
                )
                for model_input in model.inputs
            ]
        self._router.connect(streams)
        self._scale_checks = {
            index: ScaleCheck(info)
            for index, info in enumerate(streams)
            if info and index not in not_eeg
        }

    def attach(self, stream: int, info: SignalInfo | None) -> Steps:
        """Start afresh on a stream that has appeared, come back or gone.

        Parameters
        ----------
        stream : int
            The index under which its chunks are pushed.
        info : SignalInfo | None
            Its layout, or None if it has gone.

        Returns
        -------
        steps : Steps
            Those that were waiting for a stream that has gone, and the trials that it cuts off.

        Raises
        ------
        UserError
            If it does not fit the model. Nothing changes then.
        """
        self._last_channels = self._router.channel_summary() or self._last_channels
        self._router.attach(stream, info)
        if info:
            self._scale_checks[stream] = ScaleCheck(info)
        if self._router.aligner:
            return Steps.join([self._no_steps, *self._process_aligned(is_last=False)])
        return Steps.join([self.flush(), self.engine.interrupt()])

    def push(self, chunk: np.ndarray, stamps: np.ndarray | None = None, stream: int = 0) -> Steps:
        """Decode one chunk of samples. The result does not depend on the chunk size.

        Parameters
        ----------
        chunk : ndarray, shape (n_samples, n_channels)
            Samples in µV, in the channel order of the stream's `SignalInfo`. EEG that begins at
            an implausible scale, as in volts, draws a warning.
        stamps : ndarray, shape (n_samples,) | None
            Timestamps in seconds. If None, samples follow on at the nominal rate, from 0.
        stream : int
            Index into the `streams` given to the constructor.

        Returns
        -------
        steps : Steps
            One row per completed step, possibly none. `steps.p` has shape (n_steps, n_classes).
        """
        steps = self.push_in_place(chunk, stamps, stream)
        steps = self._no_steps_for_caller if steps is self._no_steps else steps.copy()
        check = self._scale_checks.get(stream)
        if check and not check.is_done and stream in self.streams_in_use:
            check.push(chunk)
        return steps

    def push_in_place(
        self, chunk: np.ndarray, stamps: np.ndarray | None = None, stream: int = 0
    ) -> Steps:
        """Decode as `push` does, without copying the result. The next call may overwrite it."""
        direct = self._router.direct
        if direct is None or stream != self._router.direct_stream:
            return self._push_aligned(chunk, stamps, stream)
        n_steps = direct.push_small(chunk, stamps)
        if n_steps == 0:
            return self._no_steps
        if n_steps > 0 and not self._rejections:
            return self.engine.process(n_steps)
        parts = [self._no_steps]
        for n_rows, is_before_gap in (
            direct.blocks(chunk, stamps) if n_steps < 0 else [(n_steps, False)]
        ):
            if n_rows:
                parts.append(self._process_block(n_rows))
            if is_before_gap:
                parts.append(self.engine.interrupt())
        return Steps.join(parts)

    def mark(self, time: float, text: str) -> None:
        """Pass a marker, before its samples or up to 10 s after them.

        A marker can open a trial. The class that it names is never used as evidence, though a
        decoder that adapts learns from it once its cue has ended.

        Parameters
        ----------
        time : float
            Its time in seconds, on the clock of the samples' timestamps.
        text : str
            Its label.
        """
        # A recorded session repeats the eye events that the decoder finds for itself.
        if math.isfinite(time) and not (self.model.gaze and is_eye_marker(text)):
            self.engine.mark(time, text)
            self._router.mark(time, text)

    def reject(self, start: float, stop: float) -> None:
        """Take no evidence from the first input during an interval.

        Parameters
        ----------
        start, stop : float
            Times in seconds, on the clock of the samples' timestamps. Steps that have been returned
            already do not change.
        """
        self._rejections.append((start, stop))
        del self._rejections[:-_MAX_REJECTIONS]
        self.engine.reject(start, stop)

    def flush(self) -> Steps:
        """Stop waiting for now, as when every stream has stalled. Pushing can go on afterwards.

        Returns
        -------
        steps : Steps
            The steps that were waiting for a slower stream, or whose marker came after them.
        """
        parts = [self._no_steps, *self._process_aligned(is_last=True)]
        if isinstance(self.engine, TrialEngine):
            parts.append(self.engine.catch_up())
        return Steps.join(parts)

    def finish(self) -> Steps:
        """Stop waiting for slower streams, at the end of the input.

        Returns
        -------
        steps : Steps
            The steps that were still waiting, possibly none. A speller's open selections end.
        """
        parts = [self.flush()]
        if isinstance(self.engine, SpellerEngine):
            parts.append(self.engine.finish())
        return Steps.join(parts)

    def reset(self) -> None:
        """Return to the initial state, without open trials or adaptation. The front end runs on."""
        self.engine.reset()

    def set_prior(self, prior: Mapping[str, float] | Sequence[float] | None) -> None:
        """Give posteriors as if the classes had other frequencies than in calibration.

        Parameters
        ----------
        prior : mapping of str to float | sequence of float | None
            Each class's frequency, by name or in order, on any scale. None restores the fitted
            prior. A trial-locked model applies it from the next trial on. A speller takes a weight
            for each item instead, for every selection that has had no flash yet.
        """
        if isinstance(self.engine, SpellerEngine):
            self.engine.set_prior(check_prior({} if prior is None else prior))
        else:
            self.engine.set_prior(self.model.prior_factors(prior))

    def next_group(self, without: Collection[str] = ()) -> tuple[tuple[str, ...], float]:
        """Find the most informative group for a speller to flash next.

        It has no more items than the layout's largest flash, and none that was lit in the last
        0.3 s, unless all were. Between selections it is the first group of the next.

        Parameters
        ----------
        without : collection of str
            Further items to leave dark, such as those of a flash that has not been marked yet.

        Returns
        -------
        group : tuple of str
            The items to light.
        gain : float
            What their flash is expected to tell about the wanted item, in bits.
        """
        if not isinstance(self.engine, SpellerEngine):
            raise UserError("The model is no speller. Calibrate one with --recipe speller.")
        return self.engine.next_group(without)

    def health(self) -> SignalQuality:
        """Report the quality of the signal.

        Returns
        -------
        quality : SignalQuality
            Lost samples, bad channels and signal levels, over all inputs.
        """
        return replace(self._router.health(), missed_trials=self.engine.missed_trials)

    def fit_report(self) -> FitReport:
        """Say how like the calibration the signal is now, and why not.

        Returns
        -------
        report : FitReport
            The newest `fit`. If it is low, also the likely `cause`, and a `problem` to show.
        """
        return diagnose(self.model, *self.engine.fit.newest, self._router.channel_summary())

    def adapted_model(self) -> Model:
        """Export what a decoder with `adapt` has learnt.

        Returns
        -------
        model : Model
            A new model, for `save_model`. Its scores are still those of the calibration.

        Raises
        ------
        UserError
            If the decoder does not adapt, or has not learnt from a cue yet.
        """
        if not isinstance(self.engine, AdaptiveEngine):
            raise UserError("The decoder does not adapt. Start it with --adapt (adapt= in Python).")
        return self.engine.adapted_model(self._router.channel_summary() or self._last_channels)

    def adaptation_problem(self) -> str | None:
        """Say why a decoder with `adapt` has learnt nothing from the markers so far, if so."""
        return self.engine.problem() if isinstance(self.engine, AdaptiveEngine) else None

    @property
    def adaptation(self) -> Adaptation | None:
        """The numbers of `cues` learnt from and `skipped`, or None without `adapt`."""
        return self.engine.adaptation if isinstance(self.engine, AdaptiveEngine) else None

    @property
    def marker_problems(self) -> list[str]:
        """One sentence for each kind of marker that a speller could not use as it was."""
        return list(self.engine.problems.values()) if isinstance(self.engine, SpellerEngine) else []

    @property
    def delay(self) -> float:
        """Seconds of signal delay added because a stream's rate is not the fitted one."""
        return self._router.added_delay

    @property
    def streams_in_use(self) -> list[int]:
        """The indices of the streams that the model reads."""
        return self._router.streams_in_use

    @property
    def notes(self) -> list[str]:
        """What the user should know about the streams: resampling, and missing inputs."""
        return self._router.notes()

    def _push_aligned(self, chunk: np.ndarray, stamps: np.ndarray | None, stream: int) -> Steps:
        self.seen = self._router.track_gaze(chunk, stamps, stream)
        if self.seen:
            for marker in self.seen.markers:
                self.engine.mark(marker.time, marker.text)
            for start, stop in self.seen.rejections:
                self.reject(start, stop)
        parts = []
        for is_before_gap in self._router.extract(chunk, stamps, stream):
            parts += self._process_aligned(is_last=is_before_gap)
            if is_before_gap:
                parts.append(self.engine.interrupt())
        return Steps.join(parts) if len(parts) > 1 else parts[0] if parts else self._no_steps

    def _process_aligned(self, is_last: bool) -> list[Steps]:
        aligner = self._router.aligner
        blocks = aligner.blocks(self.engine.block, is_last) if aligner else ()
        parts = []
        for n_steps in blocks:
            self._router.align_mismatch(n_steps)
            parts.append(self._process_block(n_steps))
        return parts

    def _process_block(self, n_steps: int) -> Steps:
        t, _, present = self.engine.block
        last = t[:n_steps].max() if self._rejections else 0.0
        for start, stop in self._rejections:
            if start <= last:
                present[:n_steps, 0] &= (t[:n_steps] < start) | (t[:n_steps] > stop)
        self._rejections = [span for span in self._rejections if span[1] > t[n_steps - 1]]
        return self.engine.process(n_steps).copy()
