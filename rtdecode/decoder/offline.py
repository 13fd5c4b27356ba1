"""Running the live engine over a recording, chunk by chunk."""

import logging
from collections.abc import Callable, Iterator
from dataclasses import replace

from rtdecode._utils.errors import UserError, listing
from rtdecode._utils.names import marker_key
from rtdecode.data import Recording, Signal
from rtdecode.decoder import calls
from rtdecode.decoder.adaptive import AdaptiveEngine
from rtdecode.decoder.decoder import Decoder
from rtdecode.decoder.diagnosis import why_not_valid
from rtdecode.decoder.fit_report import FitTally
from rtdecode.decoder.schedule import Action, Chunk, Connect, schedule
from rtdecode.decoder.speller.markers import require_flashes
from rtdecode.decoder.steps import Steps
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.model import Model
from rtdecode.signal.extractor import FeatureExtractor, Features
from rtdecode.signal.frontend import FrontEnd

log = logging.getLogger(__name__)


def extract(front_end: FrontEnd, signal: Signal) -> Features:
    """Compute the features of a whole signal, as the live front end would.

    Parameters
    ----------
    front_end : FrontEnd
        What to compute.
    signal : Signal
        It must have the front end's channels. Another rate is resampled.

    Returns
    -------
    features : Features
        One row per step.
    """
    # Only a finished calibration says how related the channels should be.
    extractor = FeatureExtractor(front_end, signal.info, accept_noise=True)
    parts = (extractor.push(samples, times) for samples, times in signal.chunks())
    return Features.join(parts, len(front_end.names))


def decoder_for(
    model: Model, recording: Recording, look: ExtraOutputs | None = None, *, adapt: bool = False
) -> Decoder:
    """Make a decoder whose streams are a recording's signals, and log its `notes`.

    Parameters
    ----------
    model : Model
        The fitted model.
    recording : Recording
        For a trial-locked model without gaze, it must have markers that open trials.
    look : ExtraOutputs | None
        Outputs to add to `Steps.extras`.
    adapt : bool
        Learn from each finished cue, as `--adapt`.

    Returns
    -------
    decoder : Decoder
    """
    streams = [signal.info for signal in recording.signals]
    streams[0] = replace(streams[0], name=recording.name)
    decoder = Decoder(model, streams, look=look, adapt=adapt)
    if model.speller:
        require_flashes(recording)
    elif model.trials and not model.gaze:
        present = dict.fromkeys(marker_key(marker.text) for marker in recording.markers)
        if not any(map(model.trials.opens, present)):
            raise UserError(
                f"{recording.name} has none of the markers that open this model's trials "
                f"({listing(model.trials.openers)}). It has {listing(present)}. Give its events "
                "with --events (events= in Python), or calibrate with these markers."
            )
    for note in decoder.notes:
        log.warning(note)
    return decoder


def decode_recording(
    model: Model, recording: Recording, look: ExtraOutputs | None = None, *, adapt: bool = False
) -> Steps:
    """Decode a whole recording, as the live service would.

    Parameters
    ----------
    model : Model
        The fitted model.
    recording : Recording
        For a trial-locked model without gaze, it must have markers that open trials.
    look : ExtraOutputs | None
        Outputs to add to `Steps.extras`.
    adapt : bool
        Learn from each finished cue, as `--adapt`.

    Returns
    -------
    steps : Steps
    """
    decoder = decoder_for(model, recording, look, adapt=adapt)
    return Steps.join(list(decode_chunks(decoder, recording)))


def decode_chunks(
    decoder: Decoder, recording: Recording, progress: Callable[[float], None] | None = None
) -> Iterator[Steps]:
    """Push a recording's signals and markers through a decoder, in order of time.

    A recording that was made while this model was served goes in the order in which it arrived.

    Parameters
    ----------
    decoder : Decoder
        From `decoder_for`, and not yet used.
    recording : Recording
        What to decode. A warning is logged if the model fits it poorly, if most of its steps are
        not valid, or if a decoder that adapts learns nothing from it.
    progress : callable | None
        Called after each chunk with the share done, from 0 to 1.

    Yields
    ------
    steps : Steps
        The steps of one chunk. The last result may be empty.
    """
    used = decoder.streams_in_use
    actions, n_samples = schedule(decoder.model, recording, used)
    n_steps = n_valid = n_pushed = 0
    tally, n_tallied = FitTally(), 0
    duration = recording.main.n_samples / (recording.main.info.rate or 1.0)
    for action in actions:
        steps = _carry_out(action, decoder)
        if steps is not None and (len(steps) or steps.decisions or steps.selections):
            n_steps, n_valid = n_steps + len(steps), n_valid + int(steps.valid.sum())
            yield steps.copy()
        if not isinstance(action, Chunk):
            continue
        n_pushed += len(action.samples)
        if (share := (n_pushed - n_tallied) / n_samples) * duration >= 1:
            tally.add(decoder.fit_report(), share * duration)
            n_tallied = n_pushed
        if progress:
            progress(n_pushed / n_samples)
    yield decoder.finish()
    for problem in decoder.marker_problems:
        log.warning(problem)
    if warning := tally.warning(recording.name):
        log.warning(warning)
    if isinstance(engine := decoder.engine, AdaptiveEngine) and not engine.adaptation.cues:
        log.warning(engine.why_nothing_is_learnt())
    if 2 * n_valid < n_steps and not tally.is_not_eeg:
        finding = f"{1 - n_valid / n_steps:.0%} of the steps of {recording.name} are not valid."
        log.warning("%s %s", finding, why_not_valid(decoder.model, recording.signals[used[0]]))


def _carry_out(action: Action, decoder: Decoder) -> Steps | None:
    match action:
        case Chunk(samples, times, stream):
            return decoder.push_in_place(samples, times, stream)
        case Connect(stream, info):
            return decoder.attach(stream, info)
        case calls.Detach(stream):
            return _detach(decoder, stream)
        case calls.Flush():
            return decoder.flush()
        case calls.Mark(time, text):
            decoder.mark(time, text)
        case calls.Reject(start, stop):
            decoder.reject(start, stop)
        case calls.Prior(prior):
            decoder.set_prior(prior)
        case calls.Reset():
            decoder.reset()
    return None


def _detach(decoder: Decoder, stream: int) -> Steps:
    """Detach a stream, and log its faults, since `health` forgets them."""
    before = decoder.health()
    steps, after = decoder.attach(stream, None), decoder.health()
    own = replace(
        before,
        lost_samples=before.lost_samples - after.lost_samples,
        clock_jumps=before.clock_jumps - after.clock_jumps,
        dead_channels=tuple(n for n in before.dead_channels if n not in after.dead_channels),
        missed_trials=0,
    )
    for problem in own.problems():
        log.warning(problem)
    return steps
