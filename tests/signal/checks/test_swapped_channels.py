import itertools

import numba
import numpy as np
import pytest

from rtdecode.signal.checks.channels import log_distances
from rtdecode.signal.checks.swaps import find_swap, make_swap_state

PAIRS = list(itertools.combinations(range(8), 2))


@numba.njit
def search(state, recent):
    return find_swap(state, recent)


def found_pair(typical, recent):
    state = make_swap_state(typical)
    return tuple(state.pair) if search(state, np.tril(recent)) else None


def cap(rng):
    """The covariance of two rows of four electrodes."""
    places = np.array(list(itertools.product(range(2), range(4)))) + rng.normal(0, 0.1, (8, 2))
    return np.exp(-((places[:, None] - places) ** 2).sum(axis=2) / 16)


def exchanged(matrix, pair):
    order = np.arange(len(matrix))
    order[list(pair)] = pair[::-1]
    return matrix[np.ix_(order, order)]


def unexplained(change):
    """The squared change that is left by least squares with one effect per channel."""
    design = np.eye(8)[PAIRS].sum(axis=1)
    return 2 * np.linalg.lstsq(design, np.array([change[pair] for pair in PAIRS]))[1].item()


@pytest.mark.parametrize("seed", range(3))
def test_it_finds_what_trying_every_exchange_finds(seed):
    rng = np.random.default_rng(seed)
    typical, outcomes = log_distances(cap(rng)), set()
    for pair in PAIRS:
        noise = np.triu(rng.normal(0, rng.uniform(0, 0.8), (8, 8)), 1)
        recent = exchanged(typical, pair) + noise + noise.T
        error = unexplained(recent - typical)
        left, best = min((unexplained(exchanged(recent, each) - typical), each) for each in PAIRS)
        expected = best if left < 0.6 * error and error > 0.2**2 * 8 * 7 else None
        assert found_pair(typical, recent) == expected
        outcomes.add(expected and expected == pair)
    assert {None, True} <= outcomes


def test_a_swap_is_found_at_any_gain_and_a_noisy_electrode_is_none():
    covariance = cap(np.random.default_rng(0))
    typical = log_distances(covariance)
    assert found_pair(typical, log_distances(9 * exchanged(covariance, (0, 3)))) == (0, 3)
    for noisy in np.eye(8):
        assert found_pair(typical, log_distances(covariance + np.diag(noisy))) is None


def test_four_channels_are_too_few():
    typical = log_distances(cap(np.random.default_rng(0))[:4, :4])
    assert found_pair(typical, exchanged(typical, (0, 2))) is None
