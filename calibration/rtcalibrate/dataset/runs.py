"""Stretches of recordings with their class markers, and how they are split into folds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from rtdecode._utils.names import marker_key
from rtdecode.data import Recording
from rtdecode.io.marked_bad import bad_spans
from rtdecode.signal.extractor import Features

TOLERANCE = 1e-6  # s: a sample this close to a marker is on it

Split = tuple[tuple["Run", ...], tuple["Run", ...]]


@dataclass(frozen=True, eq=False)
class Run:
    """A stretch of a recording, with its labelled events.

    Attributes
    ----------
    recording : Recording
        The whole recording.
    start, stop : float
        The stretch, in seconds on the recording's clock.
    onsets, ends : ndarray, shape (n_events,)
        In seconds. An event holds for its marker's duration if it has one, and at most until the
        next.
    labels : ndarray of int, shape (n_events,)
        The class of each event.
    previous : int
        The label of the last event before `start`, or -1.
    is_self_paced : bool
        Whether events begin before their markers, so that blocks must be cut between markers.
    bad : ndarray, shape (n_spans, 2)
        The recording's spans that are annotated as bad, in seconds. They are neither fitted nor
        scored.
    cuts : ndarray, shape (n_cuts,)
        If not empty, the only times at which blocks may begin, such as a speller's selections.
    """

    recording: Recording
    start: float
    stop: float
    onsets: np.ndarray
    ends: np.ndarray
    labels: np.ndarray
    previous: int = -1
    is_self_paced: bool = False
    bad: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))
    cuts: np.ndarray = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def whole(
        cls, recording: Recording, classes: Sequence[str], markers: Mapping[str, Sequence[str]]
    ) -> "Run":
        """A run over a whole recording, labelled with the index of each marker's class."""
        label_of = {key: classes.index(name) for name, keys in markers.items() for key in keys}
        main = recording.main
        start = float(main.times(0, 1)[0]) if main.n_samples else main.start
        stop = main.end + 1 / main.info.rate
        events = [m for m in recording.markers if marker_key(m.text) in label_of and m.time < stop]
        onsets = np.array([marker.time for marker in events], dtype=float)
        labels = np.array([label_of[marker_key(marker.text)] for marker in events], dtype=np.int64)
        durations = np.array([marker.duration for marker in events], dtype=float)
        following = np.append(onsets[1:], stop)[: len(events)]
        # Many formats give a point event the length of one sample, or of a trigger pulse.
        lasts = durations > max(0.1, 2 / main.info.rate)
        ends = np.where(lasts, np.minimum(onsets + durations, following), following)
        return cls(recording, start, stop, onsets, ends, labels, bad=bad_spans(recording, label_of))

    @property
    def name(self) -> str:
        return self.recording.name

    def between(self, start: float, stop: float) -> "Run":
        """The part of this run from `start` to `stop`, in seconds."""
        earlier = (self.onsets < start) & (start > self.start)
        inside = ~earlier & (self.onsets < stop)
        return replace(
            self,
            start=start,
            stop=stop,
            onsets=self.onsets[inside],
            ends=np.minimum(self.ends[inside], stop),
            labels=self.labels[inside],
            previous=int(self.labels[earlier][-1]) if earlier.any() else self.previous,
            cuts=self.cuts[(start <= self.cuts) & (self.cuts < stop)],
        )

    def rows(self, times: np.ndarray) -> slice:
        """The part of rising `times` that lies in this run."""
        return slice(*np.searchsorted(times, (self.start - TOLERANCE, self.stop - TOLERANCE)))

    def crop(self, features: Features) -> Features:
        """The steps of its whole recording that lie in this run, as views."""
        return features.rows(self.rows(features.t))


def split_runs(runs: Sequence[Run], max_folds: int) -> list[Split]:
    """Split runs for cross-validation.

    Whole runs are held out if every fold then trains on every class, and else parts of them: see
    `split_blocks`.

    Parameters
    ----------
    runs : sequence of Run
        The labelled data.
    max_folds : int
        The most folds.

    Returns
    -------
    splits : list of (tuple of Run, tuple of Run)
        The training and test runs of each fold. Folds that would lose a class are left out, so
        there may be none.
    """
    n_folds = min(max_folds, len(runs))
    whole = _splits(_grouped(runs, n_folds))
    classes = _marked(runs)
    if n_folds > 1 and all(_marked(train) == classes for train, _ in whole):
        return whole
    return split_blocks(runs, max_folds)


def split_forward(runs: Sequence[Run], max_folds: int) -> list[Split]:
    """Each group of whole runs but the first is tested, with the runs before it for training."""
    splits = _splits(_grouped(runs, min(max_folds, len(runs))))
    forward = [(tuple(runs[: runs.index(test[0])]), test) for _, test in splits]
    return [(train, test) for train, test in forward if _marked(train) == _marked(runs)]


def split_blocks(runs: Sequence[Run], n_folds: int) -> list[Split]:
    """Fold n holds out the nth block of every run.

    If the classes were recorded one after another, a block may hold all of one. Fold n then holds
    out the nth part of each class's repetitions.
    """
    kept = [_keeping_every_class(splits, runs) for splits in _ways_to_cut(runs, n_folds)]
    return max(kept, key=lambda way: way[1])[0]


def holds_out_repetitions(runs: Sequence[Run], n_folds: int) -> bool:
    """Whether `split_blocks` holds out repetitions, since blocks would lose a class."""
    shares = [_keeping_every_class(splits, runs)[1] for splits in _ways_to_cut(runs, n_folds)]
    return shares[0] < max(shares)


def _ways_to_cut(runs: Sequence[Run], n_folds: int) -> list[list[Split]]:
    """In order of preference, since fewer cuts leave fewer neighbours of the test in training."""
    labels = np.concatenate([run.labels for run in runs])
    commonest = int(np.bincount(labels, minlength=1).argmax())
    return [
        _splits([block for run in runs for block in _blocks(run, n_folds)]),
        _splits(_repetitions(runs, n_folds, between=commonest)),
        _splits(_repetitions(runs, n_folds, between=None)),
    ]


def _keeping_every_class(splits: list[Split], runs: Sequence[Run]) -> tuple[list[Split], float]:
    """The splits that train on every class, and their share of all."""
    kept = [(train, test) for train, test in splits if train and _marked(train) == _marked(runs)]
    return kept, len(kept) / max(len(splits), 1)


def _grouped(runs: Sequence[Run], n_folds: int) -> list[tuple[Run, int]]:
    return [(run, index * n_folds // len(runs)) for index, run in enumerate(runs)]


def _blocks(run: Run, n_blocks: int) -> list[tuple[Run, int]]:
    """Cut a run into blocks with equally many markers. No cut falls within an event."""
    if len(run.cuts) > 1:
        places = np.unique(np.arange(n_blocks) * len(run.cuts) // n_blocks)[1:]
        spans = pairwise([run.start, *run.cuts[places], run.stop])
        return [(run.between(*span), fold) for fold, span in enumerate(spans)]
    firsts = np.unique(np.arange(1, n_blocks) * len(run.onsets) // n_blocks)
    firsts = firsts[firsts > 0]
    blocks = _cut_before(run, firsts[run.onsets[firsts] > run.start])
    return [(block, fold) for fold, block in enumerate(blocks)]


def _repetitions(runs: Sequence[Run], n_folds: int, between: int | None) -> list[tuple[Run, int]]:
    """Deal each class's events to the folds in order of time, and cut where the fold changes.

    An event of the class `between`, such as rest, goes with the event after it. A held-out stretch
    then has the change from rest to action in it.
    """
    labels = np.concatenate([run.labels for run in runs])
    folds = np.zeros(len(labels), dtype=np.int64)
    for label in np.unique(labels):
        (events,) = np.nonzero(labels == label)
        folds[events] = np.arange(len(events)) * n_folds // len(events)
    if len(others := np.flatnonzero(labels != between)):
        following = np.searchsorted(others, np.arange(len(labels))).clip(max=len(others) - 1)
        folds = folds[others[following]]

    assigned: list[tuple[Run, int]] = []
    ends = np.cumsum([len(run.labels) for run in runs])
    for run, own in zip(runs, np.split(folds, ends[:-1]), strict=True):
        firsts = np.flatnonzero(np.diff(own)) + 1
        firsts = firsts[run.onsets[firsts] > np.maximum(run.onsets[firsts - 1], run.start)]
        block_folds = own[[0, *firsts]].tolist() if len(own) else [0]
        assigned += zip(_cut_before(run, firsts), block_folds, strict=True)
    return assigned


def _cut_before(run: Run, events: np.ndarray) -> list[Run]:
    cuts = run.onsets[events]
    if run.is_self_paced:
        cuts = (cuts + run.onsets[events - 1]) / 2
    return [run.between(start, stop) for start, stop in pairwise([run.start, *cuts, run.stop])]


def _splits(assigned: list[tuple[Run, int]]) -> list[Split]:
    return [
        (
            tuple(run for run, fold in assigned if fold != held),
            tuple(run for run, fold in assigned if fold == held),
        )
        for held in sorted({fold for _, fold in assigned})
    ]


def _marked(runs: Sequence[Run]) -> set[int]:
    return {int(label) for run in runs for label in run.labels}
