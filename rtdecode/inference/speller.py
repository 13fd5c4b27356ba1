"""A speller's stored parameters. `speller_filter.py` has the model's equation, and runs it."""

import numpy as np

from rtdecode._utils.limits import MAX_ITEMS
from rtdecode._utils.parameters import Parameters


class Speller(Parameters, frozen=True, kw_only=True):
    """The responses to flashes, the noise around them, and when a selection ends.

    Parameters
    ----------
    whitener : ndarray, shape (n_taps, n_innovations, n_features)
        The innovations are `sum_k whitener[k] @ features[t - k]`.
    responses : ndarray, shape (2, n_lags, n_innovations)
        What every flash adds to them, and what a flash of the wanted item adds besides.
    response_rate : float
        Lags per second. Values between lags are interpolated.
    latency : float
        Both responses are zero for this many seconds.
    share : float
        The share of the calibration's flashes that lit the wanted item.
    tails : float
        The degrees of freedom by which a noisy step counts for less. 0 is Gaussian noise of a
        fixed level.
    sharpness : float
        The factor on all log likelihoods.
    stop_at : float
        A selection ends once an item is this probable. 0 never ends early.
    pause : float
        A selection ends after this many seconds without a flash.
    items : tuple of str
        The calibration's items, which are assumed until the flashes show others.
    group_size : int
        The most items that one of its flashes lit.
    """

    whitener: np.ndarray
    responses: np.ndarray
    response_rate: float
    latency: float
    share: float
    tails: float
    sharpness: float
    stop_at: float
    pause: float
    items: tuple[str, ...]
    group_size: int

    def __post_init__(self) -> None:
        self.freeze("whitener", (None, None, None))
        self.freeze("responses", (2, None, self.whitener.shape[1]))
        self.require(self.whitener.size and self.responses.shape[1] > 1, "needs a response")
        self.require(1 <= self.response_rate <= 1e5, "response_rate is out of range")
        self.require(0 <= self.latency < self.length <= 5, "a response must last up to 5 s")
        silent = self.responses[:, : int(np.ceil(self.latency * self.response_rate)) + 1]
        self.require(not silent.any(), "responses must be zero until the latency")
        self.require(0 < self.share < 1, "share must be between 0 and 1")
        self.require(0 <= self.tails <= 1e6, "tails must be 0 to 1e6")
        self.require(0 <= self.sharpness <= 1000, "bad sharpness")
        self.require(0 <= self.stop_at <= 1, "stop_at must be 0 to 1")
        self.require(self.length <= self.pause <= 1e6, "pause must outlast a response")
        self.require(len(set(self.items)) == len(self.items) <= MAX_ITEMS, "bad items")
        self.require(1 <= self.group_size <= MAX_ITEMS, "group_size is out of range")

    @property
    def length(self) -> float:
        """The length of a response, in seconds."""
        return (self.responses.shape[1] - 1) / self.response_rate

    def separation(self, step_rate: float) -> float:
        """Return d′ between one flash of the wanted item and one of another."""
        energy = (self.responses[1] ** 2).sum() * step_rate / self.response_rate
        return float(np.sqrt(self.sharpness * energy))
