"""Gaze samples and markers in, eye events out: the same live, on files and in calibration."""

import math
from typing import NamedTuple

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.data import Marker, SignalInfo
from rtdecode.gaze import detector
from rtdecode.gaze.channels import require_eyes
from rtdecode.gaze.events import KINDS, PHASES, Detection, EyeEvent
from rtdecode.gaze.geometry import screen_axes
from rtdecode.gaze.movements import MovementClassifier
from rtdecode.gaze.regions import Region, region_at
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.velocity import EyeSample
from rtdecode.gaze.viewing import Viewings

_REJECTION_STEP = 0.05  # How often a blink that goes on extends its rejection, in seconds.


class GazeUpdate(NamedTuple):
    """What the tracker detected in a chunk.

    Attributes
    ----------
    events : list of EyeEvent
        The events that began or ended.
    markers : list of Marker
        The markers that they give.
    rejections : list of (float, float)
        The start and stop, in seconds, of EEG to reject because of blinks.
    """

    events: list[EyeEvent]
    markers: list[Marker]
    rejections: list[tuple[float, float]]


class _TrialContext(NamedTuple):
    """Where in the experiment an event began."""

    trial: int | None
    stimulus: str | None
    rank: int | None
    regions: tuple[Region, ...]


class GazeTracker:
    """Detect eye events and assign them to trials and regions, whatever the chunk size.

    Parameters
    ----------
    settings : GazeSettings
        The detector's thresholds, and the regions.
    info : SignalInfo
        The gaze stream, with channels such as `left_x`, `left_y` and optionally `left_pupil`.
    """

    def __init__(self, settings: GazeSettings, info: SignalInfo) -> None:
        self.settings = settings
        self._limits = np.array(
            [tuple(getattr(settings, name) for name in detector.LIMITS.names or ())],
            detector.LIMITS,
        )
        self._records = np.zeros(256, detector.EVENT)
        self._viewings = Viewings(settings)
        self.attach(info)

    @classmethod
    def without_stream(cls, settings: GazeSettings) -> "GazeTracker":
        """Return a compiled tracker that takes markers until `attach` gives it a stream."""
        stand_in = SignalInfo("gaze", 500.0, ("left_x", "left_y", "right_x", "right_y"))
        tracker = cls(settings.replace(pixels_per_degree=1.0), stand_in)
        tracker.finish()
        tracker.settings = settings
        return tracker

    def attach(self, info: SignalInfo) -> None:
        """Continue the present trial with a new stream."""
        eyes = require_eyes(info, self.settings.eye)
        self._axes = screen_axes(self.settings, info)
        self.info, self._eye_names = info, eyes
        position = {name: column for column, name in enumerate(info.channels)}
        self._eyes = detector.new_eyes(
            [(position[f"{e}_x"], position[f"{e}_y"], position.get(f"{e}_pupil", -1)) for e in eyes]
        )
        self._clock = detector.new_clock(info.rate)
        self._classifiers = [MovementClassifier() for _ in eyes if self.settings.find_pursuit]
        if self._classifiers:
            MovementClassifier.warm_up()
        self._leader: str | None = None if self.settings.eye == "auto" else self.settings.eye
        self._open: dict[str, tuple[EyeEvent, _TrialContext]] = {}
        self._last_tracked: dict[str, float] = {}
        self._blink: EyeEvent | None = None
        self._rejected_until = -math.inf
        self.push(np.empty((0, len(info.channels))), np.empty(0))  # Compiles before data flows.

    def reset(self) -> None:
        """Forget all samples and trials."""
        self._viewings = Viewings(self.settings)
        self.attach(self.info)

    @property
    def knows_scale(self) -> bool:
        """False while the channels that should give pixels per degree have held no value."""
        return bool(np.isfinite(self._axes["scale"]).all())

    def mark(self, time: float, text: str) -> None:
        """Take a marker. It applies to events detected from now on that began after its time."""
        self._viewings.mark(time, text)

    def push(self, chunk: np.ndarray, stamps: np.ndarray) -> GazeUpdate | None:
        """Process one chunk of gaze samples.

        Parameters
        ----------
        chunk : ndarray, shape (n_samples, n_channels)
            Positions in pixels, in the channel order of the stream's `SignalInfo`.
        stamps : ndarray, shape (n_samples,)
            Timestamps in seconds. They may jitter.

        Returns
        -------
        update : GazeUpdate | None
            None if nothing happened.
        """
        chunk = np.require(chunk, np.float64, ("C", "W"))
        stamps = np.require(stamps, np.float64, ("C", "W"))
        if stamps.ndim != 1 or chunk.shape != (len(stamps), len(self.info.channels)):
            raise UserError(
                f"Gaze samples have shape {chunk.shape} and stamps {stamps.shape}. Give "
                f"(samples, {len(self.info.channels)}) and one stamp per sample."
            )
        events: list[EyeEvent] = []
        while True:
            n_used, n_events = detector.detect(
                chunk, stamps, self._limits, self._axes, self._clock, self._eyes, self._records
            )
            if n_events:
                events += self._read_events(n_events)
            if n_used == len(chunk):
                return self._make_update(events) if events or self._blink else None
            chunk, stamps = chunk[n_used:], stamps[n_used:]

    def finish(self) -> GazeUpdate | None:
        """End the events that are open, as at the end of a file."""
        n_events = detector.close_events(self._clock, self._eyes, self._records, 0)
        events, now = self._read_events(n_events), float(self._clock["time"][0])
        for index, classifier in enumerate(self._classifiers):
            events += [self._event(index, detection) for detection in classifier.finish(now)]
        return self._make_update(events)

    def _read_events(self, n_events: int) -> list[EyeEvent]:
        events = []
        for index, kind, phase, *values, motion in self._records[:n_events].tolist():
            onset, duration, now, x, y, *_, pupil = values
            if phase == detector.SAMPLE:
                sample = EyeSample(onset, duration, x, y, pupil, *motion.tolist())
                detections = self._classifiers[index].push(sample, now)
            else:
                # Beside a classifier the detector finds only blinks, which end any other event.
                detections = self._classifiers[index].finish(now) if self._classifiers else []
                detections.append(Detection(KINDS[kind], PHASES[phase], *values))
            events += [self._event(index, detection) for detection in detections]
        return events

    def _event(self, index: int, detection: Detection) -> EyeEvent:
        eye, (kind, phase, onset, _, detected) = self._eye_names[index], detection[:5]
        duration, _, x, y, end_x, end_y, amplitude, peak, pupil = (
            value if math.isfinite(value) else None for value in detection[3:12]
        )
        if phase == "began":
            context, leading = self._count_in_trial(eye, kind, onset), self._leads(eye, detected)
        else:
            began, context = self._open.pop(eye)
            leading = began.leading
            if kind != "blink":
                self._last_tracked[eye] = detected
            if phase == "cancelled":
                context = self._uncount(began, context)
        region = None
        if kind == "fixation" and x is not None and y is not None:
            region = region_at(context.regions, x, y)
        event = EyeEvent(
            *(kind, eye, onset, duration, x, y, amplitude, context.rank, region, end_x, end_y),
            *(peak, pupil, context.trial, context.stimulus, phase, detected, leading),
            detection.probs,
        )
        if phase == "began":
            self._open[eye] = event, context
        return event

    def _count_in_trial(self, eye: str, kind: str, onset: float) -> _TrialContext:
        viewing = self._viewings.at(onset)
        regions = self._viewings.regions(viewing)
        if viewing is None:
            return _TrialContext(None, None, None, regions)
        viewing.counts[eye, kind] += 1
        rank = None if kind == "blink" else viewing.counts[eye, kind]
        return _TrialContext(viewing.number, viewing.stimulus, rank, regions)

    def _uncount(self, began: EyeEvent, context: _TrialContext) -> _TrialContext:
        viewing = self._viewings.at(began.onset)
        if viewing and viewing.number == context.trial:
            viewing.counts[began.eye, began.event] -= 1
        return context._replace(rank=None)

    def _leads(self, eye: str, now: float) -> bool:
        """Return whether this eye gives the markers. With `auto`, a long loss passes that on."""
        if self._leader is None:
            self._leader = eye
        elif self.settings.eye == "auto" and eye != self._leader:
            open_event = self._open.get(self._leader)
            hidden = open_event is None or open_event[0].event == "blink"
            if hidden and now - self._last_tracked.get(self._leader, now) > self.settings.max_blink:
                self._leader = eye
        return eye == self._leader

    def _make_update(self, events: list[EyeEvent]) -> GazeUpdate | None:
        rejections = self._rejections(events) if self.settings.reject_blinks else []
        if not events and not rejections:
            return None
        return GazeUpdate(
            events, [marker for event in events for marker in event.markers()], rejections
        )

    def _rejections(self, events: list[EyeEvent]) -> list[tuple[float, float]]:
        spans = []
        for event in events:
            if event.event != "blink" or not event.leading:
                continue
            if event.duration is not None:
                spans.append(self._rejected_span(event.onset, event.duration))
            if event.duration is None or (self._blink and self._blink.eye == event.eye):
                self._blink = event if event.duration is None else None
                self._rejected_until = -math.inf
        if self._blink:
            onset = self._blink.onset
            closed = self._eyes["last_lost"][self._eye_names.index(self._blink.eye)] - onset
            span = self._rejected_span(onset, float(closed // _REJECTION_STEP * _REJECTION_STEP))
            if span[1] > self._rejected_until:
                spans.append(span)
                self._rejected_until = span[1]
        return spans

    def _rejected_span(self, onset: float, duration: float) -> tuple[float, float]:
        before, after = self.settings.blink_margin
        return onset - before, onset + min(duration, self.settings.max_blink) + after
