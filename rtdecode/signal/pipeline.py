"""The compiled path from raw samples to features, one sample at a time."""

from typing import Any, NamedTuple

import numpy as np

from rtdecode._jit import BLOCK
from rtdecode._jit.arguments import (
    AnyObject,
    address_of,
    find_floats,
    known_objects,
    read_float32,
    read_float64,
)
from rtdecode._jit.binding import Box, variables
from rtdecode._jit.decorators import jit, jit_compact, jit_inline
from rtdecode._jit.simd import aligned_zeros, padded
from rtdecode.signal.artefacts import (
    ArtefactState,
    detect_artefacts,
    make_artefact_state,
    repair_sample,
)
from rtdecode.signal.checks.channels import (
    ChannelState,
    Reference,
    check_channels,
    make_channel_state,
)
from rtdecode.signal.clock import make_clock, update_clock
from rtdecode.signal.features.blocks import FilteredRows, make_filtered_rows
from rtdecode.signal.features.measures import (
    MeasureState,
    make_measure_state,
    measure_sample,
    read_features,
)
from rtdecode.signal.frontend import FrontEnd
from rtdecode.signal.resampler import (
    Resampler,
    has_output,
    make_resampler,
    pull_output,
    push_sample,
)
from rtdecode.signal.sos import SosFilter, filter_sample, make_sos_filter, start_from

MAX_UPSAMPLING = 16
LONGEST_FILL = 2.0  # seconds: after a longer gap the filters restart
UNFINISHED, UNREADABLE = -1, -2
_BRIDGES_IN_A_ROW = 4


class Pipeline(NamedTuple):
    vars: np.ndarray
    known: np.ndarray
    picks: np.ndarray
    picked: np.ndarray
    clock: np.ndarray
    artefacts: ArtefactState
    resampler: Resampler
    cleaning: SosFilter
    cleaned: np.ndarray
    channels: ChannelState
    measures: MeasureState
    block_rows: FilteredRows  # output, for the feature blocks
    t: np.ndarray  # output, like the next three
    values: np.ndarray
    valid: np.ndarray
    mismatch: np.ndarray


def make_pipeline(
    front_end: FrontEnd,
    rate: float,
    n_stream_channels: int,
    picks: list[int],
    outputs: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    reference: Reference | None,
    accept_noise: bool,
) -> Pipeline:
    """Allocate the state for a stream of `rate` Hz, of which the channels `picks` are read."""
    n_channels = len(picks)
    return Pipeline(
        variables(
            step_every=front_end.step_every,
            settle=round(front_end.settle * front_end.work_rate),
            bridge=round(front_end.guard.bridge * rate),
            most_bridged=float(front_end.guard.most_bridged),
            longest_fill=round(LONGEST_FILL * rate),
            bridge_credit=_BRIDGES_IN_A_ROW * front_end.guard.bridge * rate,  # in samples
            is_first=True,
            is_timed=False,  # The next sample's stamp has been read.
            n_to_fill=0,
            is_bridged=False,
            n_processed=0,  # samples at the work rate since the start
            is_step_valid=True,
            n_stream_channels=n_stream_channels,
            n_steps=0,  # written by the last call
            next_row=0,  # the first sample that it did not use
            is_before_gap=False,  # whether a gap longer than `LONGEST_FILL` lies before that
        ),
        known_objects(),
        np.array(picks, dtype=np.uint32),
        np.zeros(n_channels),
        make_clock(rate),
        make_artefact_state(front_end, rate),
        make_resampler(rate, front_end.work_rate, n_channels),
        make_sos_filter(front_end.cleaning, n_channels),
        aligned_zeros(padded(n_channels)),
        make_channel_state(front_end, reference, accept_noise),
        make_measure_state(
            front_end.all_spatial,
            front_end.all_bands,
            front_end.measures,
            front_end.smoothing,
            front_end.work_rate,
        ),
        make_filtered_rows(front_end.blocks),
        *outputs,
    )


@jit
def run_pipeline(box: Box, chunk: AnyObject, stamps: AnyObject, first: int) -> int:
    """Process `chunk[first:]`, until it runs out, an output is full or a long gap comes.

    Returns
    -------
    n_steps : int
        The number of steps written to `t`, `values` and `valid`. It is `UNFINISHED` if samples are
        left, and `vars` then tells how far the call came. It is `UNREADABLE`, and nothing is done,
        unless `find_floats` accepts the chunk, of at most `BLOCK` samples, and `stamps` is None or
        as many float64.
    """
    state, known = box.state.vars[0], box.state.known[0]
    samples, stop, is_single = find_floats(known, address_of(chunk), state.n_stream_channels)
    times, n_stamps, are_stamps_single = find_floats(known, address_of(stamps), np.int64(0))
    has_stamps = (n_stamps == stop) & ~are_stamps_single
    if (stop < 0) | (stop > BLOCK) | ~(has_stamps | (address_of(stamps) == known.none)):
        return UNREADABLE
    state.n_steps, state.next_row, state.is_before_gap = 0, first, False
    _run(box.state, samples, is_single, times, stop)
    return state.n_steps if state.next_row == stop else UNFINISHED


@jit_inline
def _run(pipeline: Pipeline, samples: int, is_single: bool, stamps: int, stop: int) -> None:
    """`samples` and `stamps` are addresses, the latter 0 if there are none."""
    state, clock, picked = pipeline.vars[0], pipeline.clock[0], pipeline.picked
    n_buffered, picks = pipeline.block_rows.n_samples, pipeline.picks
    n_buffered[0] = 0
    while state.next_row < stop and max(state.n_steps, n_buffered[0]) + MAX_UPSAMPLING < BLOCK:
        if not state.is_timed:
            state.is_timed = True
            stamp = read_float64(stamps, state.next_row) if stamps else np.nan
            state.n_to_fill = update_clock(clock, stamp)
            state.is_bridged = _may_bridge(state)
            if state.n_to_fill > state.longest_fill:
                state.n_to_fill, state.is_first, state.is_before_gap = 0, True, True
                return
        time = clock.time - state.n_to_fill * clock.period
        if state.n_to_fill:
            state.n_to_fill -= 1
            if not state.is_bridged:
                for channel in range(len(picked)):
                    picked[channel] = np.nan
        else:
            start = state.next_row * state.n_stream_channels
            for channel in range(len(picks)):
                at = start + picks[channel]
                picked[channel] = (
                    read_float32(samples, at) if is_single else read_float64(samples, at)
                )
            state.is_timed = False
            state.next_row += 1

        if state.is_first:
            state.n_processed = 0
        repair_sample(pipeline.artefacts, picked, state.is_first)
        push_sample(pipeline.resampler, pipeline.artefacts.repaired, state.is_first)
        state.is_first = False
        while has_output(pipeline.resampler):
            offset = pull_output(pipeline.resampler, pipeline.cleaned)
            _process_sample(pipeline, time + offset * clock.period)


@jit_inline
def _may_bridge(state: Any) -> bool:
    """Return whether the gap before this sample is short and rare enough to stay valid."""
    if state.most_bridged >= 1:
        return bool(state.n_to_fill <= state.bridge)
    credit = min(state.bridge_credit + state.most_bridged, _BRIDGES_IN_A_ROW * state.bridge)
    may_bridge = bool(state.n_to_fill <= min(state.bridge, credit))
    state.bridge_credit = max(credit - state.n_to_fill, 0.0)
    return may_bridge


@jit_inline
def _process_sample(pipeline: Pipeline, time: float) -> None:
    """Clean and measure one sample at the work rate, and write the step that it ends, if any."""
    state, cleaned = pipeline.vars[0], pipeline.cleaned
    step, is_first = state.n_steps, state.n_processed == 0
    if is_first:
        start_from(pipeline.cleaning, cleaned)
    filter_sample(pipeline.cleaning, cleaned)
    is_valid = detect_artefacts(pipeline.artefacts, cleaned)
    is_valid &= check_channels(pipeline.channels, cleaned, is_valid, is_first)
    measure_sample(pipeline.measures, cleaned, is_valid, is_first)
    state.is_step_valid = state.is_step_valid and is_valid
    state.n_processed += 1
    ends_step = state.n_processed % state.step_every == 0
    if pipeline.block_rows.samples.shape[1]:
        _buffer_block_rows(pipeline, is_first, is_valid, step if ends_step else -1)
    if not ends_step:
        return
    pipeline.t[step] = time
    has_settled = state.n_processed > state.settle and not pipeline.channels.vars[0].is_unchecked
    pipeline.valid[step] = state.is_step_valid and has_settled
    pipeline.mismatch[step] = pipeline.channels.vars[0].mismatch
    read_features(pipeline.measures, pipeline.values, step)
    state.is_step_valid = True
    state.n_steps += 1


@jit_compact
def _buffer_block_rows(pipeline: Pipeline, is_first: bool, is_valid: bool, step: int) -> None:
    rows, measures = pipeline.block_rows, pipeline.measures
    sample, first_row = rows.n_samples[0], len(measures.kinds)
    for row in range(rows.samples.shape[1]):
        rows.samples[sample, row] = measures.amplitude[first_row + row]
    rows.is_first[sample], rows.is_valid[sample], rows.step[sample] = is_first, is_valid, step
    rows.n_samples[0] = sample + 1
