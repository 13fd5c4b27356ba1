"""Which stream feeds which input of a model."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode._utils.errors import UserError
from rtdecode.data import SignalInfo
from rtdecode.gaze.channels import has_gaze
from rtdecode.gaze.tracker import GazeTracker, GazeUpdate
from rtdecode.model import Model
from rtdecode.signal.aligner import FeatureAligner, newest_rows
from rtdecode.signal.checks.channels import ChannelReference, ChannelSummary
from rtdecode.signal.extractor import FeatureExtractor, Features, SignalQuality
from rtdecode.signal.history import LOOK_BACK, History
from rtdecode.signal.resampler import same_rate

_EYE_EVENT_DELAY = 0.03  # seconds within which the tracker reports a saccade or a fixation
_IRREGULAR_GAZE_RATE = 120.0  # Hz, assumed only to judge how long a chunk is

log = logging.getLogger(__name__)


class InputRouter:
    """Gives each input of a model a stream, and writes their features to the engine's `block`.

    The first input's channels are compared with the calibration's, and the result of each step goes
    to `mismatch`.

    Attributes
    ----------
    direct : FeatureExtractor | None
        With one input and no gaze, its extractor, which writes straight to `block`.
    direct_stream : int
        The stream that `direct` reads.
    aligner : FeatureAligner | None
        Otherwise, what joins the inputs' features.
    """

    def __init__(
        self, model: Model, block: Features, mismatch: np.ndarray, max_wait: float
    ) -> None:
        self._model, self._block, self._mismatch = model, block, mismatch
        self._reference = model.channel_reference or model.armband_reference
        first = model.inputs[0].front_end
        if self._reference is None and first.guard.precision is not None:
            self._reference = ChannelReference.from_precision(first.guard.precision)
        self._mismatches = History(first.step_rate, 1)  # until the aligner gives out their steps
        self._streams: list[SignalInfo | None] = []
        self._extractors: dict[int, tuple[int, FeatureExtractor]] = {}  # input: stream, extractor
        self._tracker: GazeTracker | None = None
        self._gaze_stream: int | None = None
        self._late_streams: set[int] = set()  # those that the user has been told of
        self.direct: FeatureExtractor | None = None
        self.direct_stream = 0
        self.aligner: FeatureAligner | None = None
        if len(model.inputs) > 1 or model.gaze:
            front_ends = [model_input.front_end for model_input in model.inputs]
            self.aligner = FeatureAligner(
                front_ends, len(front_ends) + 1, max_wait + self._gaze_lead
            )
        for model_input in model.inputs:
            FeatureExtractor(model_input.front_end)  # Compiles before any stream is there.
        if model.gaze:
            self._tracker = GazeTracker.without_stream(model.gaze)

    def connect(self, streams: Sequence[SignalInfo | None]) -> None:
        new = {index: info for index, info in enumerate(streams) if info}
        self._route(new, replaced=None)
        self._streams = list(streams)

    def attach(self, stream: int, info: SignalInfo | None) -> None:
        self._route({stream: info} if info else {}, replaced=stream)
        self._streams += [None] * (stream + 1 - len(self._streams))
        self._streams[stream] = info
        self._late_streams.discard(stream)

    def mark(self, time: float, text: str) -> None:
        if self._tracker:
            self._tracker.mark(time, text)

    def track_gaze(
        self, chunk: np.ndarray, stamps: np.ndarray | None, stream: int
    ) -> GazeUpdate | None:
        if stream != self._gaze_stream or not (self._tracker and self.aligner and len(chunk)):
            return None
        if stamps is None:
            raise UserError("Gaze samples need their stamps. Pass them to `push`.")
        update, source = self._tracker.push(chunk, stamps), len(self._model.inputs)
        seconds = len(chunk) / (self._tracker.info.rate or _IRREGULAR_GAZE_RATE)
        self._begin_chunk(stream, source, float(stamps[0]) - self._gaze_lead, seconds)
        self.aligner.reach(source, float(stamps[-1]) - self._gaze_lead)
        return update

    def extract(self, chunk: np.ndarray, stamps: np.ndarray | None, stream: int) -> Iterator[bool]:
        """Pass a chunk to the aligner in blocks. After each, yield whether a long gap follows."""
        if not 0 <= stream < len(self._streams) or self._streams[stream] is None:
            raise UserError(f"The decoder has no stream {stream}. Describe it with `attach` first.")
        if self.aligner is None:
            return
        # The first input goes last, so that its steps find the others' features in place.
        fed = [
            (index, extractor)
            for index, (source, extractor) in sorted(self._extractors.items())
            if source == stream
        ]
        for index, extractor in fed if len(chunk) else ():
            time = extractor.next_time if stamps is None or not len(stamps) else float(stamps[0])
            self._begin_chunk(stream, index, time, len(chunk) / extractor.info.rate)
        for start in range(0, len(chunk), BLOCK):
            rows = slice(start, start + BLOCK)
            for index, extractor in reversed(fed):
                block_stamps = None if stamps is None else stamps[rows]
                for n_steps, is_before_gap in extractor.blocks(chunk[rows], block_stamps):
                    if n_steps:
                        self.aligner.histories[index].append(extractor.out, n_steps)
                    if n_steps and index == 0:
                        mismatches = extractor.out._replace(values=extractor.mismatch[:, None])
                        self._mismatches.append(mismatches, n_steps)
                    if is_before_gap and index == 0:
                        yield True
                self.aligner.reach(index, extractor.next_time)
            yield False

    def align_mismatch(self, n_steps: int) -> None:
        """Fill `mismatch` for the steps that the aligner has written to `block`."""
        t, values, _ = self._mismatches.rows
        self._mismatch[:n_steps] = 0.0
        if len(t):
            period = 1 / self._model.inputs[0].front_end.step_rate
            rows, is_recent = newest_rows(t, self._block.t[:n_steps], period)
            self._mismatch[:n_steps] = values[rows, 0] * is_recent

    def channel_summary(self) -> ChannelSummary | None:
        return self._extractors[0][1].channel_summary() if 0 in self._extractors else None

    def health(self) -> SignalQuality:
        parts = [(stream, extractor.health()) for stream, extractor in self._extractors.values()]
        by_stream = dict(parts).values()  # Inputs that share a stream share its losses.
        return SignalQuality(
            lost_samples=sum(part.lost_samples for part in by_stream),
            clock_jumps=sum(part.clock_jumps for part in by_stream),
            bad_channels=tuple(name for _, part in parts for name in part.bad_channels),
            dead_channels=tuple(name for _, part in parts for name in part.dead_channels),
            levels={name: level for _, part in parts for name, level in part.levels.items()},
        )

    @property
    def streams_in_use(self) -> list[int]:
        fed = {stream for stream, _ in self._extractors.values()}
        return sorted(fed if self._gaze_stream is None else fed | {self._gaze_stream})

    @property
    def added_delay(self) -> float:
        return max(
            (extractor.added_delay for _, extractor in self._extractors.values()), default=0.0
        )

    def notes(self) -> list[str]:
        notes = []
        for index, model_input in enumerate(self._model.inputs):
            if index not in self._extractors:
                notes.append(
                    f"No stream has the model's {model_input.name} channels; they are left out."
                )
                continue
            extractor, fitted = self._extractors[index][1], model_input.front_end.rate
            is_unreferenced = (
                model_input.name == "eeg" and extractor.info.meta.get("reference") == "none"
            )
            if is_unreferenced and not np.allclose(
                model_input.front_end.all_spatial.sum(axis=1), 0, atol=1e-6
            ):
                notes.append(
                    f"{extractor.info.name} has no reference, and the model applies none. "
                    "Calibrate with --set signal.reference=average (overrides= in Python)."
                )
            if not same_rate(extractor.info.rate, fitted):
                notes.append(
                    f"{extractor.info.name} is resampled: its rate is {extractor.info.rate:g} Hz "
                    f"and the model's {fitted:g} Hz. This changes the delay by "
                    f"{1000 * extractor.added_delay:+.1f} ms."
                )
        if self._model.gaze and self._gaze_stream is None:
            notes.append("No stream holds gaze, so there are no eye events.")
        return notes

    @property
    def _gaze_lead(self) -> float:
        """How far gaze must be past a step for all eye events that touch it to be known."""
        gaze = self._model.gaze
        if gaze is None:
            return 0.0
        blink = gaze.blink_margin[0] + gaze.min_blink if gaze.reject_blinks else 0.0
        return max(_EYE_EVENT_DELAY + gaze.settle, blink + 0.01)

    def _begin_chunk(self, stream: int, source: int, start: float, seconds: float) -> None:
        """Make room for a long chunk to wait in, and say so if a chunk comes too late."""
        assert self.aligner is not None
        if seconds > LOOK_BACK / 4:
            for history in (*self.aligner.histories, self._mismatches):
                history.reserve(2 * seconds + LOOK_BACK)
        if self.aligner.begin_chunk(source, start, seconds) and stream not in self._late_streams:
            self._late_streams.add(stream)
            log.warning(
                "'%s' came too late for some steps, which were decoded without it. Check its "
                "connection and its timestamps. In Python, push the streams in turn, or raise "
                "max_wait.",
                getattr(self._streams[stream], "name", stream),
            )

    def _route(self, new: dict[int, SignalInfo], replaced: int | None) -> None:
        """Give each input that lacks a stream the first of `new` that has its channels.

        The inputs of the stream `replaced` lose it first. If this raises, nothing has changed.
        """
        kept = {index: route for index, route in self._extractors.items() if route[0] != replaced}
        gaze_stream = None if self._gaze_stream == replaced else self._gaze_stream
        added, errors = {}, []
        for index, model_input in enumerate(self._model.inputs):
            for stream, info in new.items() if index not in kept else ():
                try:
                    info.find(model_input.front_end.channels)
                except UserError as error:
                    errors.append(error)
                    continue
                added[index] = stream, self._make_extractor(index, info)
                break
        gaze_streams = [
            stream for stream, info in new.items() if self._model.gaze and has_gaze(info)
        ]
        if errors and not added and (replaced is None or not gaze_streams):
            raise errors[0]
        if self._tracker and gaze_streams and gaze_stream is None:
            self._tracker.attach(new[gaze_stream := gaze_streams[0]])

        self._extractors, self._gaze_stream = kept | added, gaze_stream
        if self.aligner:
            for index in range(len(self._model.inputs)):
                self.aligner.expect(index, index in self._extractors)
            self.aligner.expect(len(self._model.inputs), gaze_stream is not None)
        else:
            self.direct_stream, self.direct = self._extractors.get(0, (0, None))

    def _make_extractor(self, index: int, info: SignalInfo) -> FeatureExtractor:
        front_end, reference = self._model.inputs[index].front_end, self._reference
        if self.aligner:
            return FeatureExtractor(front_end, info, reference=None if index else reference)
        out = self._block._replace(valid=self._block.valid.reshape(-1))
        return FeatureExtractor(front_end, info, out, reference, self._mismatch)
