"""A model's decoder, tied to the inlets that feed it."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import marker_key
from rtdecode.data import SignalInfo
from rtdecode.decoder import calls
from rtdecode.decoder.adaptive import AdaptiveEngine
from rtdecode.decoder.decoder import Decoder
from rtdecode.decoder.speller.markers import parse_marker
from rtdecode.decoder.steps import Steps
from rtdecode.gaze.channels import has_gaze
from rtdecode.gaze.settings import GazeSettings
from rtdecode.gaze.tracker import GazeTracker
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.model import Model
from rtdecode.service.fit import FitMonitor
from rtdecode.signal.extractor import SignalQuality, check_fit
from rtdecode.streams.inlets import Inlet, SignalInlet
from rtdecode.streams.requirements import StreamRequirement

_PRIMING_CHUNK = 0.1  # s
_MAX_UNKNOWN_MARKERS = 5  # before a warning that none of them opens a trial
_MAX_EARLY_CALLS = 10_000

Journal = Callable[[calls.Call, Inlet | None], None]

log = logging.getLogger(__name__)


class _ModelRequirement(StreamRequirement):
    """Equal for the same input of any model, so that a swap keeps the streams."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ModelRequirement) and other.what == self.what

    def __hash__(self) -> int:
        return hash(self.what)


def stream_requirements(model: Model) -> list[StreamRequirement]:
    requirements: list[StreamRequirement] = [
        _ModelRequirement(
            f"model's {model_input.name} channels", partial(check_fit, model_input.front_end)
        )
        for model_input in model.inputs
    ]
    if model.gaze:
        requirements.append(_ModelRequirement("gaze position", partial(_check_gaze, model.gaze)))
    return requirements


class LiveDecoder:
    """A model's decoder, and the inlets that are attached to it. Making it compiles the model.

    Attributes
    ----------
    requirements : list of StreamRequirement
        One per input of the model, the main one first, and one for gaze if it is used.
    stream_indices : dict of Inlet to int
        The `stream` argument of `Decoder.push` for each attached inlet.
    fit_monitor : FitMonitor
        Whether the model fits the signal.
    newest : float
        The timestamp of the last sample that was pushed.
    """

    def __init__(
        self, model: Model, extra_outputs: ExtraOutputs | None = None, adapt: bool = False
    ) -> None:
        self.model = model
        self.classes = model.classes
        self.identity = model.identity
        self.requirements = stream_requirements(model)
        self.uses_markers = bool(model.trials or model.gaze or adapt)
        self.decoder = Decoder(model, [], look=extra_outputs, adapt=adapt)
        self.fit_monitor = FitMonitor(self.decoder)
        self.stream_indices: dict[SignalInlet, int] = {}
        self._lost_before = self._jumps_before = 0
        self.newest = -math.inf
        self._may_hold_steps = False
        self._journal: Journal | None = None
        self._last_push: tuple[int, int] | None = None  # that the journal has yet to get
        # The calls before the first sample, for a journal that starts after them; then None.
        self._early: list[tuple[calls.Call, Inlet | None]] | None = []
        # The markers so far, or None once one has opened a trial. A gaze model makes its own.
        self._unknown_markers: list[str] | None = [] if model.trials and not model.gaze else None

    def keep_journal(self, journal: Journal | None) -> None:
        """Pass every call of the decoder to `journal`, so that `decode` can repeat them."""
        self.journal_push()
        if journal and not self._journal:
            is_whole, adapts = self._early is not None, self.decoder.adaptation is not None
            journal(calls.Begin(self.identity, is_whole, adapts, self.model.gaze), None)
            for entry in self._early or ():
                journal(*entry)
            # Even a journal that cannot be repeated says at which rates the decoder ran.
            for inlet, index in () if is_whole else self.stream_indices.items():
                journal(calls.Attach(index, float(inlet.info.rate)), inlet)
        self._journal = journal

    def push(self, chunk: np.ndarray, stamps: np.ndarray, stream: int) -> Steps:
        """Decode a chunk, and leave `journal_push` to the caller. The result is not a copy."""
        self._early, self._may_hold_steps, self.newest = None, True, stamps.item(-1)
        if self._journal:
            self._last_push = stream, len(stamps)
        return self.decoder.push_in_place(chunk, stamps, stream)

    def journal_push(self) -> None:
        """Pass the last push to the journal, which can wait until its posterior has been sent."""
        if self._last_push and self._journal:
            self._journal(calls.Push(*self._last_push), None)
            self._last_push = None

    def flush_if_stalled(self) -> list[Steps]:
        """Return the steps that still wait, if no stream is left to bring what they wait for."""
        is_flowing = (
            inlet.received and inlet.info.rate and not inlet.stalled
            for inlet in self.stream_indices
        )
        if not self._may_hold_steps or any(is_flowing):
            return []
        self._may_hold_steps = False
        self._note(calls.Flush())
        return [self.decoder.flush()]

    def prepare_adaptation(self) -> None:
        """Spare a later step the learning from a cue. No result changes, so it needs no journal."""
        if isinstance(self.decoder.engine, AdaptiveEngine):
            self.decoder.engine.prepare()

    def reject(self, start: float, stop: float) -> None:
        self._note(calls.Reject(float(start), float(stop)))
        self.decoder.reject(start, stop)

    def reset(self) -> None:
        self._note(calls.Reset())
        self.decoder.reset()

    def set_prior(self, prior: list[float]) -> None:
        self.decoder.set_prior(prior)
        self._note(calls.Prior(prior))

    def mark(self, time: float, text: str) -> None:
        if math.isfinite(time):
            self._note(calls.Mark(float(time), str(text)))
        self._may_hold_steps = True
        self.decoder.mark(time, text)
        if self._unknown_markers is not None and self.model.trials:
            is_for_speller = self.model.speller and parse_marker(text).kind
            if is_for_speller or self.model.trials.opens(marker_key(text)):
                self._unknown_markers = None
            elif len(self._unknown_markers) < _MAX_UNKNOWN_MARKERS:
                self._unknown_markers.append(text)

    def problems(self) -> Iterator[str]:
        if (
            self.model.trials
            and self._unknown_markers
            and len(self._unknown_markers) == _MAX_UNKNOWN_MARKERS
        ):
            received = listing(dict.fromkeys(self._unknown_markers))
            yield (
                f"No marker so far ({received}) opens a trial. "
                f"Send this model's ({listing(self.model.trials.openers)}), or calibrate on these."
            )
        yield from self.decoder.marker_problems
        if problem := self.decoder.adaptation_problem():
            yield problem

    def attach(self, signals: Sequence[SignalInlet]) -> list[Steps]:
        """Attach the inlets that the model needs, and detach lost ones. Return what that frees."""
        freed = []
        wanted = [inlet for inlet in signals if inlet.requirements.intersection(self.requirements)]
        for gone in [inlet for inlet in self.stream_indices if inlet not in wanted]:
            before = self.health()
            self._note(calls.Detach(self.stream_indices[gone]))
            freed.append(self.decoder.attach(self.stream_indices.pop(gone), None))
            self._carry_counts(before)
            self.fit_monitor.restart()
        added = [inlet for inlet in wanted if inlet not in self.stream_indices]
        for inlet in added:
            stream_index = min(
                set(range(len(self.stream_indices) + 1)) - set(self.stream_indices.values())
            )
            try:
                freed.append(self.decoder.attach(stream_index, inlet.info))
            except UserError:
                if not self.stream_indices:
                    raise
                continue  # A stream attached earlier holds these channels as well.
            self.stream_indices[inlet] = stream_index
            self._note(calls.Attach(stream_index, float(inlet.info.rate)), inlet)
        for note in self.decoder.notes if added else ():
            log.info(note)
        return freed

    def take_over(self, signals: Sequence[SignalInlet], previous: "LiveDecoder | None") -> None:
        """Attach to running inlets and settle on their recent past, or raise UserError."""
        chosen = {
            requirement: _inlet_for(requirement, signals, requirement is self.requirements[0])
            for requirement in self.requirements
        }
        for requirement, inlet in chosen.items():
            if inlet:
                inlet.requirements = inlet.requirements | {requirement}
        self.attach(signals)
        self._prime([inlet for inlet in signals if inlet in self.stream_indices])
        if previous:
            self._carry_counts(previous.health())

    def health(self) -> SignalQuality:
        """The decoder's signal quality, with counts that run on across reconnections and swaps."""
        now = self.decoder.health()
        return replace(
            now,
            lost_samples=now.lost_samples + self._lost_before,
            clock_jumps=now.clock_jumps + self._jumps_before,
        )

    def _note(self, call: calls.Call, inlet: Inlet | None = None) -> None:
        if self._journal:
            self.journal_push()
            self._journal(call, inlet)
        if self._early is not None:
            self._early.append((call, inlet))
            if len(self._early) > _MAX_EARLY_CALLS:
                self._early = None

    def _carry_counts(self, before: SignalQuality) -> None:
        now = self.decoder.health()
        self._lost_before = before.lost_samples - now.lost_samples
        self._jumps_before = before.clock_jumps - now.clock_jumps

    def _prime(self, inlets: Sequence[SignalInlet]) -> None:
        """Push the inlets' recent samples, so that the filters have settled at the switch."""
        chunks = []
        for inlet in inlets:
            samples, stamps = inlet.history()
            chunk_size = max(1, round(_PRIMING_CHUNK * inlet.info.rate))
            # Start at a step boundary, so that the steps stay on the same grid after the swap.
            samples_per_step = max(1, round(inlet.info.rate / self.model.step_rate))
            # Order the chunks by counted samples, since the timestamps may jump.
            for start in range(
                (len(stamps) - inlet.received) % samples_per_step, len(stamps), chunk_size
            ):
                rows = slice(start, start + chunk_size)
                age = (len(stamps) - start) / (inlet.info.rate or np.inf)
                chunks.append((-age, samples[rows], stamps[rows], self.stream_indices[inlet]))
        for _, samples, stamps, stream_index in sorted(chunks, key=lambda chunk: chunk[0]):
            self.push(samples, stamps, stream_index)
            self.journal_push()


def _inlet_for(
    requirement: StreamRequirement, signals: Sequence[SignalInlet], is_main: bool
) -> SignalInlet | None:
    serving = [inlet for inlet in signals if requirement in inlet.requirements]
    objections = {inlet: requirement.objection(inlet.info) for inlet in serving or signals}
    fitting = next((inlet for inlet, objection in objections.items() if not objection), None)
    if objections and not fitting and (serving or is_main):
        raise UserError(next(iter(objections.values())))
    return fitting


def _check_gaze(settings: GazeSettings, info: SignalInfo) -> None:
    if not has_gaze(info):
        raise UserError(f"{info.name} holds no gaze position.")
    GazeTracker(settings, info)
