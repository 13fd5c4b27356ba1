"""What opens a trial, which steps belong to it, and what its neighbours add to them."""

from collections.abc import Sequence

import numpy as np

from rtdecode._utils.names import matches
from rtdecode._utils.parameters import Parameters
from rtdecode.inference.speller import Speller
from rtdecode.inference.templates import Templates
from rtdecode.signal.frontend import FrontEnd
from rtdecode.signal.history import LOOK_BACK


class Response(Parameters, frozen=True, kw_only=True):
    """The mean response to some markers, which is subtracted where trials overlap.

    Attributes
    ----------
    markers : tuple of str
        The marker keys that evoke it.
    values : ndarray, shape (n_steps, n_features)
        Its value at each step of the front end, from the marker on.
    """

    markers: tuple[str, ...]
    values: np.ndarray

    def __post_init__(self) -> None:
        self.freeze("values", (None, None))


class Trials(Parameters, frozen=True, kw_only=True):
    """How a trial-locked model cuts trials from the steps of its front end.

    Attributes
    ----------
    openers : tuple of str
        The marker keys that open a trial. Which of them did so is no evidence of its class.
    start : float
        Seconds from the marker to the trial's first step.
    stride : int
        The trial takes every `stride`-th step of the front end.
    steps : int
        How many steps it takes at most.
    templates : Templates | None
        The model of each class's response. If None, each trial restarts the model's `network`.
    stop_at : float | None
        The trial ends early once a class reaches this probability.
    responses : tuple of Response
        The responses to all markers so far are subtracted first, which undoes overlap.
    speller : Speller | None
        If given, each `flash` marker opens a trial, and the flashes decide between items.
    patterns : tuple of str
        Marker keys with `*` for any text, whose matches open a trial too.
    """

    ADDED_IN = {"speller": 2, "patterns": 2}  # noqa: RUF012

    openers: tuple[str, ...]
    start: float
    stride: int
    steps: int
    templates: Templates | None = None
    stop_at: float | None = None
    responses: tuple[Response, ...] = ()
    speller: Speller | None = None
    patterns: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.require(self.openers, "needs a marker that opens a trial")
        self.require(-LOOK_BACK / 2 <= self.start <= 600, "start must be -5 to 600 s")
        self.require(1 <= self.stride <= 10**6, "stride is out of range")
        self.require(1 <= self.steps <= 10**7, "steps is out of range")
        self.require(self.stop_at is None or 0 < self.stop_at <= 1, "stop_at must be 0 to 1")
        self.require(
            self.templates is None or self.templates.means.shape[1] == self.steps,
            "templates must have a mean for each step",
        )

    def opens(self, key: str) -> bool:
        """Return whether a marker key opens a trial."""
        return key in self.openers or fits_any(self.patterns, key)

    def with_openers(self, openers: Sequence[str]) -> "Trials":
        """Return a copy that these marker keys open. They evoke what the present openers do."""
        replaced, responses = {*self.openers, *openers}, []
        for response in self.responses:
            others = [key for key in response.markers if key not in replaced]
            own = openers if self.openers[0] in response.markers else ()
            responses.append(response.replace(markers=(*others, *own)))
        return self.replace(openers=tuple(openers), responses=tuple(responses))

    def evokes(self, key: str, response: Response) -> bool:
        """Return whether a marker key evokes one of the `responses`."""
        if key in response.markers:
            return True
        # A response holds all class markers or none, and a pattern's new match is one of them.
        return self.openers[0] in response.markers and fits_any(self.patterns, key)


def fits_any(patterns: Sequence[str], key: str) -> bool:
    """Return whether a marker key matches a stored pattern. MNE's `BAD_` annotations match none."""
    is_match = any(matches(pattern, key) for pattern in patterns)
    return is_match and not key.startswith(("BAD_", "BAD ", "EDGE "))


def _time_tolerance(front_end: FrontEnd) -> float:
    # A marker that falls exactly on a sample must select that sample, whatever the rounding.
    return 0.25 / max(front_end.rate, front_end.work_rate)


def first_rows(front_end: FrontEnd, t: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Find the step at which each trial starts, in the same way live and in calibration.

    Parameters
    ----------
    front_end : FrontEnd
        The front end that gave the steps.
    t : ndarray, shape (n_steps,)
        Step times in seconds, ascending.
    times : ndarray, shape (n_trials,)
        Start times in seconds.

    Returns
    -------
    rows : ndarray of int, shape (n_trials,)
        The first step that is not before each start, or `n_steps` if there is none.
    """
    return np.searchsorted(t, times - _time_tolerance(front_end))


def expected_responses(
    front_end: FrontEnd,
    responses: Sequence[Response],
    onsets: Sequence[Sequence[float] | np.ndarray],
    t: np.ndarray,
) -> np.ndarray:
    """Sum the responses to all markers, at given times.

    Parameters
    ----------
    front_end : FrontEnd
        The front end at whose step rate the responses are sampled.
    responses : sequence of Response
        At least one.
    onsets : sequence of sequence of float
        For each response, the times of its markers in seconds.
    t : ndarray, shape (n_steps,)
        Step times in seconds, ascending.

    Returns
    -------
    expected : ndarray, shape (n_steps, n_features)
    """
    expected = np.zeros((len(t), responses[0].values.shape[1]))
    for response, times in zip(responses, onsets, strict=True):
        n_steps = len(response.values)
        starts = np.asarray(times, dtype=float) - _time_tolerance(front_end)
        firsts = np.searchsorted(t, starts)
        stops = np.searchsorted(t, starts + n_steps / front_end.step_rate)
        for index in np.flatnonzero(stops > firsts):
            rows = slice(firsts[index], stops[index])
            lags = ((t[rows] - starts[index]) * front_end.step_rate).astype(int)
            expected[rows] += response.values[np.minimum(lags, n_steps - 1)]
    return expected
