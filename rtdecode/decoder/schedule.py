"""The order in which a recording's samples and markers go through a decoder."""

import heapq
import logging
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from rtdecode._utils.errors import UserError
from rtdecode.data import Connection, Journal, Recording, Signal, SignalInfo
from rtdecode.decoder import calls
from rtdecode.decoder.calls import Push
from rtdecode.decoder.served import unchanged_journal, why_not_repeatable
from rtdecode.gaze.channels import has_gaze
from rtdecode.model import Model
from rtdecode.signal.bursts import MAX_HOLD
from rtdecode.signal.extractor import check_fit

_CHUNK_ONE_STREAM = 4.0  # seconds of signal per push
_CHUNK_SEVERAL_STREAMS = 0.1  # seconds
_MARKER_LEAD = 0.1  # seconds by which a marker goes before its samples
_VALUES_PER_READ = 2**20
_MAX_UNWRITTEN = 10.0  # seconds of samples that a file which was cut off may lack
_MAX_STREAMS = 64

log = logging.getLogger(__name__)


class Connect(NamedTuple):
    """`Decoder.attach`."""

    stream: int
    info: SignalInfo


class Chunk(NamedTuple):
    """`Decoder.push`."""

    samples: np.ndarray
    times: np.ndarray
    stream: int


Action = Connect | Chunk | calls.Call


def schedule(
    model: Model, recording: Recording, streams: Sequence[int]
) -> tuple[Iterator[Action], int]:
    """Plan the decoding of a recording: as its service did it if that is known, else by time.

    Parameters
    ----------
    model : Model
        A journal counts only for the model that was served.
    recording : Recording
        What to decode.
    streams : sequence of int
        The signals that are attached to the decoder now, under their own indices.

    Returns
    -------
    actions : iterator of Action
        What to ask of the decoder.
    n_samples : int
        The samples in all their chunks.
    """
    journal = unchanged_journal(recording)
    if journal and (n_samples := _journalled_samples(model, recording, journal)):
        is_direct = len(model.inputs) == 1 and not (model.gaze or model.trials)
        served = _as_served(recording, journal, may_merge=is_direct)
        return chain(map(calls.Detach, streams), served), n_samples
    connections = {stream: _connections(model, recording, stream) for stream in streams}
    n_samples = sum(each.stop - each.start for each in chain(*connections.values()))
    return _by_time(recording, connections), n_samples


def _journalled_samples(model: Model, recording: Recording, journal: Journal) -> int:
    """Count the samples that a journal pushes. Return 0 if it does not describe this decoding."""
    try:
        begin = next(iter(calls.decode_calls(journal.batches[0])), None)
        if not isinstance(begin, calls.Begin):
            raise ValueError("it has no beginning")
        if reason := why_not_repeatable(model, journal):
            log.warning(
                "The posteriors of %s differ from those that were published, at least for a "
                "while: %s. The published ones are in its stream 'rtdecode posterior'.",
                recording.name,
                reason,
            )
        return 0 if reason or begin.model != model.identity else _count_pushes(journal)
    except (ValueError, KeyError):
        log.warning(
            "The journal in %s does not match its samples, so they are decoded in order of time. "
            "The posteriors may differ from those that were published.",
            recording.name,
        )
        return 0


def _count_pushes(journal: Journal) -> int:
    """Raise ValueError or KeyError if there is damage."""
    attached: dict[int, int] = {}
    pushed: dict[int, int] = {}
    for call in chain.from_iterable(map(calls.decode_calls, journal.batches)):
        if isinstance(call, Push):
            pushed[attached[call.stream]] += max(call.n_samples, 0)
        elif isinstance(call, calls.Attach):
            if not 0 <= call.stream < _MAX_STREAMS:
                raise ValueError("no such stream")
            attached[call.stream] = call.connection
            pushed.setdefault(call.connection, 0)
        elif isinstance(call, calls.Detach):
            del attached[call.stream]
    n_samples = 0
    for number, n_pushed in pushed.items():
        info, _, start, stop = journal.connections[number]
        if not 0 <= n_pushed - (stop - start) <= _MAX_UNWRITTEN * max(info.rate, 100.0):
            raise ValueError("samples are missing")
        n_samples += stop - start
    return n_samples


def _as_served(recording: Recording, journal: Journal, may_merge: bool) -> Iterator[Action]:
    readers: dict[int, _Reader] = {}
    attached: dict[int, _Reader] = {}
    for batch in map(calls.decode_calls, journal.batches):
        for call in _merged(batch) if may_merge else batch:
            if isinstance(call, Push):
                yield Chunk(*attached[call.stream].take(call.n_samples), call.stream)
            elif isinstance(call, calls.Attach):
                info, signal, start, stop = journal.connections[call.connection]
                reader = _Reader(recording.signals[signal], start, stop)
                attached[call.stream] = readers.setdefault(call.connection, reader)
                yield Connect(call.stream, replace(info, rate=call.rate))
            elif isinstance(call, calls.Mark):
                yield calls.Mark(call.time - recording.origin, call.text)
            elif isinstance(call, calls.Reject):
                yield calls.Reject(call.start - recording.origin, call.stop - recording.origin)
            else:
                yield call


def _merged(batch: Sequence[calls.Call]) -> list[calls.Call]:
    """Join the consecutive pushes of one stream, which is faster."""
    merged: list[calls.Call] = []
    for call in batch:
        last = merged[-1] if merged else None
        if isinstance(call, Push) and isinstance(last, Push) and call.stream == last.stream:
            merged[-1] = Push(call.stream, last.n_samples + call.n_samples)
        else:
            merged.append(call)
    return merged


def _connections(model: Model, recording: Recording, stream: int) -> list[Connection]:
    """List a signal's connections, and those in which it had other channels or another rate."""
    used = recording.signals[stream]
    chosen = {stream: used}
    for index, signal in enumerate(recording.signals):
        is_apart = all(signal.start > s.end or signal.end < s.start for s in chosen.values())
        if signal.info.name == used.info.name and is_apart:
            if problem := _misfit(model, used.info, signal.info):
                log.warning("%.1f to %.1f s are left out. %s", signal.start, signal.end, problem)
            else:
                chosen[index] = signal
    return [
        Connection(signal.info, index, start, stop)
        for index, signal in sorted(chosen.items(), key=lambda item: item[1].start)
        for start, stop in pairwise((0, *signal.restarts, signal.n_samples))
    ]


def _misfit(model: Model, used: SignalInfo, other: SignalInfo) -> str | None:
    """Say why `other` can neither feed an input of the model nor give the gaze that `used` did."""
    problems = []
    for model_input in model.inputs:
        try:
            check_fit(model_input.front_end, other)
        except UserError as error:
            problems.append(str(error))
        else:
            return None
    return None if model.gaze and has_gaze(used) and has_gaze(other) else problems[0]


def _by_time(recording: Recording, connections: dict[int, list[Connection]]) -> Iterator[Action]:
    is_alone = len(connections) == 1
    streams = [_timed(recording, stream, own, is_alone) for stream, own in connections.items()]
    marker_times, n_marked = [marker.time for marker in recording.markers], 0
    for _, action in heapq.merge(*streams, key=lambda timed: timed[0]):
        if isinstance(action, Chunk):
            n_due = bisect_right(marker_times, action.times.max() + _MARKER_LEAD)
            for marker in recording.markers[n_marked:n_due]:
                yield calls.Mark(marker.time, marker.text)
            n_marked = max(n_marked, n_due)
        yield action


def _timed(
    recording: Recording, stream: int, connections: list[Connection], is_alone: bool
) -> Iterator[tuple[float, Action]]:
    """Yield one stream's actions, each with the time at which it is due."""
    last, seconds = -np.inf, _CHUNK_ONE_STREAM if is_alone else _CHUNK_SEVERAL_STREAMS
    for info, index, start, stop in connections:
        signal = recording.signals[index]
        if (index, start) != (stream, 0) or last > -np.inf:
            yield last, calls.Detach(stream)
            yield float(signal.times(start, start + 1)[0]), Connect(stream, info)
        length = _read_length(signal)
        for first in range(start, stop, length):
            span = first, min(first + length, stop)
            samples, times = signal.read(*span), signal.times(*span)
            due = times if is_alone else _taken_at(signal, *span, stop)
            if first == start:  # The decoder's clock starts at the first stamp, however late.
                due = np.maximum(due, np.minimum(times, times[0]))
            cuts = (np.flatnonzero(np.diff(due // seconds)) + 1).tolist()
            for begin, end in pairwise((0, *cuts, len(times))):
                yield float(due[begin]), Chunk(samples[begin:end], times[begin:end], stream)
            last = float(due[-1])


def _taken_at(signal: Signal, start: int, stop: int, last_stop: int) -> np.ndarray:
    """Return when some samples were taken, which is earlier than stamps given on arrival say.

    This looks ahead, but only decides which of several streams is pushed next.
    """
    rate = signal.info.rate
    if signal.stamps is None or not rate:
        return signal.times(start, stop)
    from scipy.ndimage import minimum_filter1d  # It loads slowly, and one stream does without.

    n_ahead = 1 + round(MAX_HOLD * rate)
    times = signal.times(start, min(stop + n_ahead, last_stop))
    grid = np.arange(len(times)) / rate
    least = minimum_filter1d(times - grid, n_ahead, mode="nearest", origin=-(n_ahead // 2))
    # Anything earlier than a link can explain is the clock going back.
    return np.where(least + grid < times - MAX_HOLD, times, least + grid)[: stop - start]


class _Reader:
    """Reads a range of a signal in large blocks, and hands it out in any pieces."""

    def __init__(self, signal: Signal, start: int, stop: int) -> None:
        self._signal, self._next, self._stop = signal, start, stop
        self._held = np.zeros((0, len(signal.info.channels)))

    def take(self, n_samples: int) -> tuple[np.ndarray, np.ndarray]:
        start = self._next
        self._next = min(start + max(n_samples, 0), self._stop)
        if (n_taken := self._next - start) > len(self._held):
            length = max(n_taken, _read_length(self._signal))
            self._held = self._signal.read(start, min(start + length, self._stop))
        samples, self._held = self._held[:n_taken], self._held[n_taken:]
        return samples, self._signal.times(start, self._next)


def _read_length(signal: Signal) -> int:
    return max(1, _VALUES_PER_READ // max(1, len(signal.info.channels)))
