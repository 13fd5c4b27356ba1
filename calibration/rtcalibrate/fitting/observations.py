"""Every input's features over a run, at the first input's steps, as the decoder joins them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rtcalibrate.dataset.runs import Run
from rtcalibrate.fitting.inputs import FittedInput
from rtdecode.signal.aligner import newest_rows
from rtdecode.signal.extractor import Features
from rtdecode.signal.frontend import FrontEnd


class Observations(NamedTuple):
    """The features of every input, at the steps of the first.

    Attributes
    ----------
    t : ndarray, shape (n_steps,)
        The time of each step, in seconds.
    values : list of ndarray, shape (n_steps, n_features)
        One array per input.
    valid : list of ndarray of bool, shape (n_steps,)
        One array per input.
    """

    t: np.ndarray
    values: list[np.ndarray]
    valid: list[np.ndarray]

    def rows(self, kept: np.ndarray) -> "Observations":
        """Only the steps that the mask `kept` selects."""
        values, valid = ([part[kept] for part in parts] for parts in (self.values, self.valid))
        return Observations(self.t[kept], values, valid)

    def stacked(self) -> Features:
        """All features side by side. A step is valid if it is so in every input."""
        return Features(self.t, np.hstack(self.values), np.logical_and.reduce(self.valid))


def align_inputs(front_ends: Sequence[FrontEnd], features: Sequence[Features]) -> Observations:
    """Give each step of the first input the newest step of every other, as the decoder does."""
    first = features[0]
    observations = Observations(first.t, [first.values], [first.valid])
    for front_end, other in zip(front_ends[1:], features[1:], strict=True):
        rows, is_fresh = newest_rows(other.t, first.t, 1 / front_end.step_rate)
        observations.values.append(other.values[rows])
        observations.valid.append(other.valid[rows] & is_fresh)
    return observations


def observe(
    sources: Sequence[FittedInput], front_ends: Sequence[FrontEnd], run: Run, *, crop: bool = True
) -> Observations:
    """The aligned features of a run, or with `crop=False` of its whole recording."""
    pairs = zip(sources, front_ends, strict=True)
    features = [source.features(front_end, run) for source, front_end in pairs]
    if crop:
        features[0] = run.crop(features[0])
    return align_inputs(front_ends, features)
