"""Telling noise from EEG, in which neighbouring channels are always alike.

Each channel is compared with the one that it was most like in calibration. With few channels one
window says little, so the evidence is summed over windows, as in a CUSUM test.
"""

from typing import NamedTuple

import numpy as np

from rtdecode._jit.binding import variables
from rtdecode._jit.decorators import jit_inline
from rtdecode.signal.frontend import FrontEnd
from rtdecode.signal.resampler import antialias
from rtdecode.signal.sos import magnitude_response

_THRESHOLD, _MOST_EVIDENCE = 6.0, 10.0  # nats
_PAIR_VARIANCE = 0.1  # of the correlation of two independent channels over one window
_WHITE_MARGIN = 0.15  # above the autocorrelation of white noise
_NOT_WHITE = 2.0  # nats that any other window takes from the evidence for white noise
# What is left of the calibration's correlation in the poorest signal that still counts as EEG.
_LEFT_IF_WHITE, _MOST_IF_WHITE = 0.6, 0.3  # as a share, and at most
_LEFT_OTHERWISE = 0.15


class NoiseState(NamedTuple):
    vars: np.ndarray
    partners: np.ndarray  # the channel that each was most like


def make_noise_state(
    front_end: FrontEnd, correlations: np.ndarray, is_exact: bool, accept_noise: bool
) -> NoiseState:
    """Allocate the state of `is_noise`.

    Parameters
    ----------
    front_end : FrontEnd
        What cleans the channels.
    correlations : ndarray, shape (n_channels, n_channels)
        Those of the calibration.
    is_exact : bool
        Whether they were measured as `is_noise` measures them. If not, only white noise is found.
    accept_noise : bool
        Expect no correlation, so that nothing counts as noise.
    """
    others = correlations - 2 * np.eye(len(correlations))
    partners = others.argmax(axis=1)
    typical = 0.0 if accept_noise else max(float(others.max(axis=1).mean()), 0.0)
    n_pairs = len({frozenset(pair) for pair in enumerate(partners.tolist())})
    return NoiseState(
        variables(
            precision=n_pairs / _PAIR_VARIANCE,
            white_limit=white_autocorrelation(front_end) + _WHITE_MARGIN,
            least_if_white=min(_LEFT_IF_WHITE * typical, _MOST_IF_WHITE),
            least_otherwise=_LEFT_OTHERWISE * typical * is_exact,
            white_evidence=0.0,
            evidence=0.0,  # for noise of any colour
        ),
        partners,
    )


def white_autocorrelation(front_end: FrontEnd) -> float:
    """Return the correlation of successive samples of white noise, once resampled and cleaned."""
    frequencies = (np.arange(1024) + 0.5) / 2048 * min(front_end.rate, front_end.work_rate)
    power = np.ones(len(frequencies))
    for sections, rate in (
        (antialias(front_end.rate, front_end.work_rate), front_end.rate),
        (front_end.cleaning, front_end.work_rate),
    ):
        power *= magnitude_response(sections, frequencies, rate) ** 2
    cosines = np.cos(2 * np.pi * frequencies / front_end.work_rate)
    return float(power @ cosines / max(power.sum(), 1e-300))


@jit_inline
def reset_noise(state: NoiseState) -> None:
    """Forget the evidence."""
    state.vars[0].white_evidence = state.vars[0].evidence = 0.0


@jit_inline
def is_noise(state: NoiseState, covariance: np.ndarray, autocorrelation: float) -> bool:
    """Take in one window, of whose covariance the lower triangle is read.

    The mean correlation c of the partners is Gaussian around 0 in noise, and around at least h in
    EEG. So the window adds the log likelihood ratio `precision h (h / 2 - c)` to the evidence.
    """
    scalars, correlation = state.vars[0], 0.0
    for channel in range(len(state.partners)):
        partner = state.partners[channel]
        scale = max(covariance[channel, channel] * covariance[partner, partner], 1e-300)
        shared = covariance[max(channel, partner), min(channel, partner)]
        correlation += min(max(shared / np.sqrt(scale), -1.0), 1.0) / len(state.partners)
    white, least = -_NOT_WHITE, scalars.least_if_white
    if autocorrelation < scalars.white_limit:
        white = scalars.precision * least * (least / 2 - correlation)
    scalars.white_evidence = min(max(scalars.white_evidence + white, 0.0), _MOST_EVIDENCE)
    least = scalars.least_otherwise
    evidence = scalars.evidence + scalars.precision * least * (least / 2 - correlation)
    scalars.evidence = min(max(evidence, 0.0), _MOST_EVIDENCE)
    return bool(max(scalars.white_evidence, scalars.evidence) > _THRESHOLD)
