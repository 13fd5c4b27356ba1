"""Decoding a recording, into memory or into a table."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

from rtdecode._utils.errors import UserError
from rtdecode._utils.files import check_output, protect_other_files
from rtdecode.api.arguments import open_model
from rtdecode.api.decoded import DecodedSteps
from rtdecode.api.progress import ProgressBar, no_progress_bar
from rtdecode.data import Recording
from rtdecode.decoder.decoder import Decoder
from rtdecode.decoder.offline import decode_chunks, decoder_for
from rtdecode.decoder.selection import Selection
from rtdecode.decoder.served import as_served
from rtdecode.decoder.steps import Steps
from rtdecode.decoder.table import write_selections, write_steps
from rtdecode.inference.extra_outputs import ExtraOutputs
from rtdecode.io import read_recording
from rtdecode.model import Model

log = logging.getLogger(__name__)


def decode(
    model: Model | str | PathLike[str],
    recording: Any,
    *,
    ahead: float | None = None,
    lag: float | None = None,
    best_path: bool = False,
    smooth: bool = False,
    adapt: bool = False,
    events: Any = None,
    stream: str | None = None,
    device: Any = None,
    progress: Callable[[float], None] | None = None,
) -> DecodedSteps:
    """Decode a recording as the live service would.

    Parameters
    ----------
    model : Model | path-like
        The model, or its file.
    recording : path-like | mne.io.Raw | mne.Epochs | pandas.DataFrame | Recording
        Whatever `read_recording` takes.
    ahead, lag, best_path
        As for `ExtraOutputs`.
    smooth : bool
        Add full smoothing and the Viterbi path to the table. They are not causal.
    adapt : bool
        Learn from each finished cue, as `--adapt`.
    events, stream, device
        As for `read_recording`.
    progress : callable | None
        Called with the share of the work done, from 0 to 1.

    Returns
    -------
    steps : DecodedSteps
        One row per step. `to_data_frame()` and `to_raw()` convert it.

    Examples
    --------
    >>> steps = rtdecode.decode("me.rtm", raw)
    >>> steps.to_data_frame().plot(x="time", y="p_left")
    """
    model, extra_outputs = open_model(model), ExtraOutputs(ahead, lag, best_path, evidence=smooth)
    recording = read_recording(recording, events=events, stream=stream, device=device)
    model = as_served(model, recording, adapt)
    decoder = decoder_for(model, recording, extra_outputs, adapt=adapt)
    steps = Steps.join(list(decode_chunks(decoder, recording, progress)))
    for problem in decoder.health().problems():
        log.warning("%s: %s", recording.name, problem)
    return DecodedSteps(
        **{field.name: getattr(steps, field.name) for field in fields(Steps)},
        recording=recording,
        notes=tuple(_notes(decoder)),
        model=model,
        extra_outputs=extra_outputs,
    )


def decode_to_csv(
    model: Model | Path,
    recording: Recording | Path,
    output: Path,
    *,
    ahead: float | None = None,
    lag: float | None = None,
    best_path: bool = False,
    smooth: bool = False,
    adapt: bool = False,
    selections: Path | None = None,
    events: Sequence[str] | None = None,
    stream: str | None = None,
    device: Sequence[str] | None = None,
    overwrite: bool = False,
    progress_bar: ProgressBar = no_progress_bar,
) -> list[str]:
    """Decode a recording as `decode` does, but write the steps as they come, in bounded memory.

    Parameters
    ----------
    model : Model | Path
        The model, or its file.
    recording : Recording | Path
        The recording, or its file.
    output : Path
        The CSV file to write.
    ahead, lag, best_path
        As for `ExtraOutputs`.
    smooth : bool
        Add full smoothing and the Viterbi path, which are not causal.
    adapt : bool
        Learn from each finished cue.
    selections : Path | None
        For a speller, a CSV file to write with one row per selection.
    events, stream, device
        As for `read_recording`, if `recording` is a file.
    overwrite : bool
        Replace `output` and `selections` even if they are not such tables.
    progress_bar : ProgressBar
        Follows the decoding.

    Returns
    -------
    notes : list of str
        What was wrong with the signal, such as lost samples, and how many cues were learnt.
    """
    inputs = [path for path in (model, recording) if isinstance(path, Path)]
    check_output(output, inputs)
    protect_other_files(output, b"time,p_", overwrite)
    if selections:
        if selections.resolve() == output.resolve():
            raise UserError(f"-o and --selections both name {output}. Give each its own file.")
        check_output(selections, inputs)
        protect_other_files(selections, b"onset,time,item,", overwrite)
    extra_outputs = ExtraOutputs(ahead, lag, best_path, evidence=smooth)
    model = open_model(model)
    if selections and not model.speller:
        raise UserError("--selections needs a model of the recipe speller. Leave it out.")
    if not isinstance(recording, Recording):
        recording = read_recording(recording, events=events, stream=stream, device=device)
    model = as_served(model, recording, adapt)
    decoder = decoder_for(model, recording, extra_outputs, adapt=adapt)
    finals: list[Selection] = []
    with progress_bar(f"Decoding {recording.name}") as progress:
        chunks = _keeping_finals(decode_chunks(decoder, recording, progress), finals)
        write_steps(output, model, chunks, extra_outputs)
    if selections:
        write_selections(selections, finals)
    return _notes(decoder)


def _notes(decoder: Decoder) -> list[str]:
    notes = decoder.health().problems()
    if (adaptation := decoder.adaptation) and adaptation.cues:
        notes.append(f"Cues learnt: {adaptation.cues} of {adaptation.cues + adaptation.skipped}.")
    return notes


def _keeping_finals(chunks: Iterable[Steps], finals: list[Selection]) -> Iterator[Steps]:
    for steps in chunks:
        finals += [selection for selection in steps.selections if selection.final]
        yield steps
