"""Tests over participants. Arrays have one row per participant."""

from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from mne.stats import f_mway_rm
from scipy import linalg, stats

ALPHA = 0.05


class Effect(NamedTuple):
    """`p` has Greenhouse and Geisser's correction: both degrees of freedom times `epsilon`."""

    name: str
    f: float
    df1: int
    df2: int
    epsilon: float
    p_uncorrected: float
    p: float
    partial_eta_squared: float


class Contrast(NamedTuple):
    """The first condition minus the second, with its 95% interval."""

    first: int
    second: int
    electrode: int
    difference: float
    low: float
    high: float
    t: float
    df: int
    p: float
    p_holm: float


def repeated_measures_anova(values: np.ndarray, factors: Sequence[str]) -> list[Effect]:
    """Test every main effect and interaction, with the correction of Greenhouse and Geisser (1959).

    For the covariance S of an effect's orthonormal contrasts, ε = tr(S)² / (df1 tr(S²)).

    Parameters
    ----------
    values : ndarray, shape (n_participants, n_levels_1, n_levels_2, ...)
        Participants with a missing value are dropped.
    factors : sequence of str
        The factors' names. Those with one level are skipped.

    Returns
    -------
    effects : list of Effect
    """
    varied = [(name, n) for name, n in zip(factors, values.shape[1:], strict=True) if n > 1]
    table = drop_incomplete(values).reshape(-1, int(np.prod(values.shape[1:])))
    if len(table) < 2 or not varied:
        return []
    effects = []
    for order in range(1, len(varied) + 1):
        for chosen in combinations(range(len(varied)), order):
            basis = np.ones((1, 1))
            for factor, (_, n) in enumerate(varied):
                basis = np.kron(basis, linalg.helmert(n) if factor in chosen else np.ones((1, n)))
            # MNE's own correction does not centre the scores, so a real effect would distort it.
            covariance = np.atleast_2d(np.cov(basis @ table.T))
            if np.trace(covariance) <= 1e-20 * np.mean(table**2):
                continue
            df1, df2 = len(basis), len(basis) * (len(table) - 1)
            epsilon = float(np.trace(covariance) ** 2 / (df1 * np.sum(covariance**2)))
            letters = ":".join("ABC"[factor] for factor in chosen)
            f, plain = map(float, np.ravel(f_mway_rm(table, [n for _, n in varied], letters)))
            p = float(stats.f.sf(f, epsilon * df1, epsilon * df2))
            name = " × ".join(varied[factor][0] for factor in chosen)
            effects.append(Effect(name, f, df1, df2, epsilon, plain, p, f * df1 / (f * df1 + df2)))
    return effects


def paired_contrasts(values: np.ndarray) -> list[Contrast]:
    """Run a paired t-test for each pair of conditions at each electrode.

    `values` has shape (n_participants, n_conditions, n_electrodes). Holm's correction runs over all
    the tests.
    """
    values = drop_incomplete(values)
    rows = []
    for second, first in combinations(range(values.shape[1] if len(values) > 1 else 0), 2):
        for electrode in range(values.shape[2]):
            a, b = values[:, first, electrode], values[:, second, electrode]
            if np.std(a - b) <= 1e-10 * np.abs(a - b).max():
                continue
            test = stats.ttest_rel(a, b)
            low, high = test.confidence_interval()
            sizes = map(float, (np.mean(a - b), low, high, test.statistic))
            rows.append((first, second, electrode, *sizes, int(test.df), float(test.pvalue)))
    corrected = holm(np.array([row[-1] for row in rows])).tolist()
    return [Contrast._make((*row, p)) for row, p in zip(rows, corrected, strict=True)]


def holm(p: np.ndarray) -> np.ndarray:
    """Correct by Holm's (1979) step-down method: the running maximum of (m - i) p_(i), i from 0."""
    order = np.argsort(p)
    corrected = np.empty(len(p))
    corrected[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(corrected, 1.0)


def mean_and_error(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the first axis and its standard error, of the values that are not NaN."""
    known = np.isfinite(values)
    n_known = known.sum(axis=0)
    with np.errstate(invalid="ignore", divide="ignore"):
        mean = np.where(known, values, 0).sum(axis=0) / n_known
        squares = np.where(known, (values - mean) ** 2, 0).sum(axis=0)
        return mean, np.sqrt(squares / (n_known * (n_known - 1.0)))


def drop_incomplete(values: np.ndarray) -> np.ndarray:
    """The participants who have every value."""
    return values[np.isfinite(values).all(axis=tuple(range(1, values.ndim)))]


def resample(
    first: Sequence[np.ndarray],
    second: Sequence[np.ndarray],
    n_trials: int,
    group_sizes: Sequence[int],
    n_experiments: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Estimate the power to find the observed difference, by the bootstrap.

    An experiment draws participants, and then trials from each, with replacement. It succeeds if
    its paired t-test gives p < 0.05 in the observed direction.

    Parameters
    ----------
    first, second : sequence of ndarray, shape (n_recorded_trials, n_measures)
        Each participant's trials in the two conditions.
    n_trials : int
        The trials to draw per participant and condition.
    group_sizes : sequence of int
        In increasing order.
    n_experiments : int
    rng : Generator

    Returns
    -------
    power : ndarray, shape (n_group_sizes, n_measures)
    """
    pairs = list(zip(first, second, strict=True))
    direction = np.sign(np.mean([a.mean(axis=0) - b.mean(axis=0) for a, b in pairs], axis=0))
    total, squares = np.zeros((2, n_experiments, len(direction)))
    shares = []
    for size in range(1, max(group_sizes) + 1):
        drawn = rng.integers(len(pairs), size=n_experiments)
        for participant, pair in enumerate(pairs):
            where = np.flatnonzero(drawn == participant)
            a, b = (
                rng.multinomial(n_trials, np.full(len(values), 1 / len(values)), len(where))
                @ values
                / n_trials
                for values in pair
            )
            total[where] += a - b
            squares[where] += (a - b) ** 2
        if size in group_sizes:
            mean = total / size
            error = np.sqrt(np.maximum(squares / size - mean**2, 0) / (size - 1))
            significant = direction * mean > stats.t.isf(ALPHA / 2, size - 1) * error
            shares.append(np.where(np.isnan(direction), np.nan, significant.mean(axis=0)))
    return np.array(shares)
